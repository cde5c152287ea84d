namespace RunAgents.Identity.Http;

/// <summary>The agent's side of approvals: holds a call, and lets it through once it is approved.</summary>
internal sealed class ApprovalDesk(ApprovalStore store, IServiceProvider services, TimeProvider time, ILoggerFactory loggers)
{
    private const int MaxAttempts = 10;
    private const int DecidedPerPending = 10;

    private readonly Plugin<IApprovalNotifier>? _notifier = Plugin.Find<IApprovalNotifier>(services);
    private readonly ILogger _logger = loggers.CreateLogger(EgressLog.Category);

    /// <summary>The call's approval, or the refusal that says where it stands. A call not seen before becomes a request.</summary>
    public async Task<Outcome<StoredApproval>> FindAsync(HeldCall held)
    {
        if (held is { Decision.UserConfirms: true, Call.User: null })
        {
            return new Refusal(RefusalCodes.UserRequired, "The rule says that the user confirms this call, and it has no user. Make it in a request, or under a ticket.");
        }

        try
        {
            var key = store.Key(held.Owner, held.Binding);
            for (var attempt = 0; attempt < MaxAttempts; attempt++)
            {
                var (row, live) = await store.FindAsync(key);
                if ((live is null ? await AskAsync(held, key, row) : Answer(live)) is { } outcome)
                {
                    return outcome;
                }
            }

            return Busy();
        }
        catch (RefusalException e)
        {
            return e.Refusal;
        }
    }

    /// <summary>Uses up a one-time approval. Of several racing calls one removes the row, and the rest are held anew.</summary>
    public async Task<Refusal?> SpendAsync(HeldCall held, StoredApproval approval)
    {
        try
        {
            return approval.Approval.Request.WindowSeconds > 0 || await store.TryRemoveAsync(approval) ? null : (await FindAsync(held)).Refusal ?? Busy();
        }
        catch (RefusalException e)
        {
            return e.Refusal;
        }
    }

    /// <summary>Restores an approval that was spent on a call which then did not go out, if the store allows.</summary>
    public Task GiveBackAsync(StoredApproval approval) => approval.Approval.Request.WindowSeconds > 0 ? Task.CompletedTask
        : store.TryWriteAsync(approval.Row.Key, approval.Approval, expected: null).ContinueWith(static write => write.Exception, TaskScheduler.Default);

    private static Refusal Busy() => new(RefusalCodes.StoreUnavailable, "The call's approval keeps changing. Try again.", Refusal.ShortWait);

    private static Outcome<StoredApproval> Answer(StoredApproval stored) => stored.Approval.Status switch
    {
        Approval.Approved => stored,
        Approval.Rejected => new Refusal(RefusalCodes.ApprovalRejected, "An approver rejected this call.") { ActionId = stored.Id, Reason = stored.Approval.Reason },
        _ => new Refusal(RefusalCodes.ApprovalRequired,
            $"This call waits for {(stored.Approval.Request.UserConfirms ? "the user's confirmation" : "an approver")}. Repeat it unchanged once it is approved on the routes of MapRunAgentsApprovals.")
        { ActionId = stored.Id },
    };

    /// <summary>Null when another call made the request first.</summary>
    private async Task<Outcome<StoredApproval>?> AskAsync(HeldCall held, RecordKey key, StoredRecord? expired)
    {
        var settings = held.Call.Settings!.Get<ApprovalSettings>();
        if (await CheckRoomAsync(key, settings.MaxPendingPerUser) is { } full)
        {
            return full;
        }

        var now = time.GetUtcNow();
        var request = held.Describe(ApprovalStore.NewId(key), now, now + settings.Lifetime);
        if (await store.TryWriteAsync(key, new Approval(request, Approval.Pending), expired) is not { } stored)
        {
            return null;
        }

        // Calls that race past the first count would otherwise take a user beyond the limit.
        if (await CheckRoomAsync(key, settings.MaxPendingPerUser) is { } overfull && await store.TryRemoveAsync(stored))
        {
            return overfull;
        }

        await NotifyAsync(request);
        return Answer(stored);
    }

    // Decisions are capped too, or a user who rejects their own calls could fill the store.
    private async Task<Refusal?> CheckRoomAsync(RecordKey key, int maxPending)
    {
        var arePending = await store.ListAsync(key.Owner).Where(other => other.Row.Key != key).Select(other => other.IsPending).ToListAsync();
        var pending = arePending.Count(isPending => isPending);
        var cause = pending >= maxPending ? $"{pending} calls of this user already wait for approval. Have them decided"
            : arePending.Count - pending >= maxPending * DecidedPerPending ? $"This user has {arePending.Count - pending} rejections and unused approvals. Wait until they lapse"
            : null;
        return cause is null ? null : new Refusal(RefusalCodes.ApprovalLimitReached, $"{cause}, or raise RunAgents:Approvals:MaxPendingPerUser.");
    }

    private async Task NotifyAsync(ApprovalRequest request)
    {
        try
        {
            await (_notifier?.RunAsync((notifier, limit) => notifier.NotifyAsync(request, limit)) ?? Task.CompletedTask);
        }
        catch (Exception e)
        {
            _logger.NotifierFailed(e, request.ActionId);
        }
    }
}
