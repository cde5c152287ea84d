namespace RunAgents.Identity.Tests;

/// <summary>Sends users' requests, judges each answer, and counts the audit records that they are due. Any number names a replica, by its remainder.</summary>
internal sealed class SoakClient(SoakRig soak)
{
    private const int BothReplicas = 0b11;

    private readonly SoakTally _tally = soak.Tally;
    private readonly int[] _servedBy = new int[soak.Size.Users];

    /// <param name="replica">Where it goes.</param>
    /// <param name="call">The call.</param>
    /// <param name="expectedCode">A 403 that the caller will judge itself.</param>
    public async Task<SoakAnswer> CallAsync(long replica, SoakCall call, string? expectedCode = null)
    {
        var marks = new Marks(soak.DatabaseOutage.Mark, soak.TokenOutage.Mark);
        var method = call.Amount is null ? HttpMethod.Get : HttpMethod.Post;
        var answer = await DecideAsync(replica, method, $"/relay{call.Path}", call.Login, call.Amount is { } amount ? new { amount } : null);
        _tally.Add(SoakEvent.ToolCall);
        if (answer.IsOk && answer.Body == call.Path)
        {
            CountServed(replica, call);
        }
        else if (answer.Status is HttpStatusCode.OK or HttpStatusCode.Conflict)
        {
            _tally.Add(SoakFault.Mismatch, $"{call.Path}: {answer}");
        }
        else if (!IsExpected(answer, expectedCode))
        {
            CountRefusal(call.Path, call.Tool, answer, marks);
        }

        return answer;
    }

    public Task<SoakAnswer[]> CallBothAsync(long first, SoakCall call, string? expectedCode = null) =>
        Task.WhenAll(CallAsync(first, call, expectedCode), CallAsync(first + 1, call, expectedCode));

    public async Task<SoakAnswer> ApproveAsync(long replica, SoakLogin approver, string actionId)
    {
        var marks = new Marks(soak.DatabaseOutage.Mark, soak.TokenOutage.Mark);
        var path = $"/runagents/approvals/{actionId}/approve";
        var answer = await DecideAsync(replica, HttpMethod.Post, path, approver);
        if (!answer.IsOk)
        {
            CountRefusal(path, SoakTool.WithApprovals, answer, marks);
        }

        return answer;
    }

    /// <summary>Sends a request that leaves one record of itself, and one of the call, consent, approval or change that it asks for.</summary>
    public Task<SoakAnswer> DecideAsync(long replica, HttpMethod method, string path, SoakLogin login, object? json = null)
    {
        _tally.Add(SoakEvent.AuditRecordDue, 2);
        return soak.Replica(replica).SendAsync(method, path, login, json);
    }

    /// <summary>Returns whether the replica knows the login's provider. That leaves one record either way.</summary>
    public async Task<bool> IsAdmittedAsync(long replica, SoakLogin login)
    {
        _tally.Add(SoakEvent.AuditRecordDue);
        var answer = await soak.Replica(replica).SendAsync(HttpMethod.Get, "/requests", login);
        Assert.True(answer.IsOk || answer.Code == RefusalCodes.TokenInvalid, $"{answer}");
        return answer.IsOk;
    }

    /// <summary>Returns whether the replica can read the database. A failure leaves a second record.</summary>
    public async Task<bool> ReachesDatabaseAsync(long replica, SoakLogin login)
    {
        var answer = await soak.Replica(replica).SendAsync(HttpMethod.Get, "/runagents/consent/grants", login);
        _tally.Add(SoakEvent.AuditRecordDue, answer.IsOk ? 1 : 2);
        return answer.IsOk;
    }

    private static bool IsExpected(SoakAnswer answer, string? code) => code is not null && answer.Status == HttpStatusCode.Forbidden && answer.Code == code;

    private void CountServed(long replica, SoakCall call)
    {
        var login = call.Login;
        if (call.Tool == SoakTool.ByConsent)
        {
            _tally.Add(SoakEvent.CallWithGrant);
        }
        else if (call.Tool == SoakTool.ByExchange)
        {
            _tally.Add(SoakEvent.CallWithExchangedToken);
        }

        if (login.IsCookie)
        {
            _tally.Add(SoakEvent.CallWithCookie);
        }
        else if (login.IsCustomer)
        {
            _tally.Add(SoakEvent.CallOfRegisteredProvider);
        }

        var bit = 1 << (int)(replica % SoakSize.Replicas);
        var before = Interlocked.Or(ref _servedBy[login.User], bit);
        if (before == (BothReplicas ^ bit))
        {
            _tally.Add(SoakEvent.UserServedByBothReplicas);
        }
    }

    private void CountRefusal(string path, string tool, SoakAnswer answer, Marks marks)
    {
        if (ExcuseFor(tool, answer, marks) is { } excuse)
        {
            _tally.Add(excuse);
        }
        else
        {
            _tally.Add(SoakFault.UnexcusedRefusal, $"{path}: {answer}");
        }
    }

    /// <summary>Only a 503 is excused, with the code for a server that this call needs and that was down during it.</summary>
    private SoakEvent? ExcuseFor(string tool, SoakAnswer answer, Marks marks)
    {
        if (answer.Status != HttpStatusCode.ServiceUnavailable)
        {
            return null;
        }

        var lackedDatabase = soak.DatabaseOutage.TouchedSince(marks.Database);
        var lackedTokens = soak.TokenOutage.TouchedSince(marks.Tokens);
        return (answer.Code, tool) switch
        {
            (RefusalCodes.StoreUnavailable, SoakTool.WithBudgets or SoakTool.WithApprovals) when lackedDatabase => SoakEvent.BudgetOrApprovalRefusedWithoutDatabase,
            (RefusalCodes.CredentialUnavailable, SoakTool.ByConsent) when lackedDatabase => SoakEvent.GrantRefusedWithoutDatabase,
            (RefusalCodes.CredentialUnavailable, SoakTool.ByConsent) when lackedTokens => SoakEvent.GrantRefusedWithoutTokenEndpoint,
            (RefusalCodes.CredentialUnavailable, _) when lackedTokens => SoakEvent.ExchangeRefusedWithoutTokenEndpoint,
            _ => null,
        };
    }

    private readonly record struct Marks(int Database, int Tokens);
}
