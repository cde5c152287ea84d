namespace RunAgents.Identity.Http;

/// <summary>Says where a held call's approval stands, and asks for one when there is none.</summary>
internal sealed class ApprovalRequests(ApprovalStore store, SendHistory history, IServiceProvider services, TimeProvider time, ILoggerFactory loggers)
{
    private const int MaxAttempts = 10;
    private const int DecidedPerPending = 10;

    private readonly Plugin<IApprovalNotifier>? _notifier = Plugin.Find<IApprovalNotifier>(services);
    private readonly ILogger _logger = loggers.CreateLogger(EgressLog.Category);

    public static Refusal Busy() => new(RefusalCodes.StoreUnavailable, "The call's approval keeps changing. Try again.", Refusal.ShortWait);

    /// <summary>The call's approval, or the refusal that says where it stands. A call not seen before becomes a request.</summary>
    /// <exception cref="RefusalException">The store or the key ring is not available.</exception>
    public async Task<Outcome<StoredApproval>> FindOrAskAsync(HeldCall held)
    {
        var key = store.Key(held.Owner, held.Binding);
        for (var attempt = 0; attempt < MaxAttempts; attempt++)
        {
            var row = await store.FindAsync(key);
            if (store.LiveIn(row) is { } live)
            {
                return Answer(live);
            }

            if (await TryAskAsync(held, key, expired: row) is { } refusal)
            {
                return refusal;
            }
        }

        return Busy();
    }

    private static Outcome<StoredApproval> Answer(StoredApproval stored) => stored.Approval.Status switch
    {
        Approval.Approved => stored,
        Approval.Rejected => new Refusal(RefusalCodes.ApprovalRejected, "An approver rejected this call.") { ActionId = stored.Id, Reason = stored.Approval.Reason },
        _ => Waiting(stored),
    };

    private static Refusal Waiting(StoredApproval stored)
    {
        var whom = stored.Approval.Request.UserConfirms ? "the user's confirmation" : "an approver";
        return new Refusal(RefusalCodes.ApprovalRequired, $"This call waits for {whom}. Repeat it unchanged once it is approved, in the console or on the approval routes.")
        {
            ActionId = stored.Id,
        };
    }

    private static Refusal Full(string cause) => new(RefusalCodes.ApprovalLimitReached, $"{cause}, or raise RunAgents:Approvals:MaxPendingPerUser.");

    /// <summary>Null when another call made the request first.</summary>
    private async Task<Refusal?> TryAskAsync(HeldCall held, RecordKey key, StoredRecord? expired)
    {
        if (held.BeforeAsking is { } check && await check() is { } futile)
        {
            return futile;
        }

        var settings = held.Settings;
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
        if (await CheckRoomAsync(key, settings.MaxPendingPerUser) is { } overfull)
        {
            var isWithdrawn = await store.TryRemoveAsync(stored);
            if (isWithdrawn)
            {
                return overfull;
            }
        }

        await NotifyAsync(stored);
        return Waiting(stored);
    }

    // Decisions are capped too, or a user who rejects their own calls could fill the store.
    private async Task<Refusal?> CheckRoomAsync(RecordKey key, int maxPending)
    {
        var arePending = await store.ListAsync(key.Owner).Where(other => other.Row.Key != key).Select(other => other.IsPending).ToListAsync();
        var pending = arePending.Count(isPending => isPending);
        if (pending >= maxPending)
        {
            return Full($"{pending} calls of this user already wait for approval. Have them decided");
        }

        var decided = arePending.Count - pending;
        return decided >= maxPending * DecidedPerPending ? Full($"This user has {decided} rejections and unused approvals. Wait until they lapse") : null;
    }

    private async Task NotifyAsync(StoredApproval stored)
    {
        if (_notifier is null)
        {
            return;
        }

        try
        {
            var request = await history.AddToAsync(stored);
            await _notifier.RunAsync(request, static (notifier, request, limit) => notifier.NotifyAsync(request, limit));
        }
        catch (Exception e)
        {
            _logger.NotifierFailed(e, stored.Id);
        }
    }
}
