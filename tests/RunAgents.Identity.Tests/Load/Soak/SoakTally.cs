using System.Collections.Concurrent;

namespace RunAgents.Identity.Tests;

/// <summary>What should happen in a soak.</summary>
internal enum SoakEvent
{
    ToolCall,
    CallWithExchangedToken,
    CallWithGrant,
    CallWithCookie,
    CallOfRegisteredProvider,
    UserServedByBothReplicas,
    BearerTokenIssued,
    RefreshTokenSpent,
    ApprovalSpent,
    RetryHeldAnew,
    CallWithinBudget,
    CallOverBudget,
    UsersCallsExhausted,
    UsersSumExhausted,
    SharedCallsExhausted,
    SharedSumExhausted,
    ExchangeRefusedWithoutTokenEndpoint,
    GrantRefusedWithoutTokenEndpoint,
    GrantRefusedWithoutDatabase,
    BudgetOrApprovalRefusedWithoutDatabase,
    AuditRecordDue,
    AuditRecordStored,
    AuditRecordDroppedWithoutDatabase,
}

/// <summary>What must never happen.</summary>
internal enum SoakFault
{
    Mismatch,
    UnexcusedRefusal,
    SentWithoutApproval,
    ApprovalSpentTwice,
    ApprovalLost,
    RefreshTokenSpentTwice,
    BudgetOverspent,
    BudgetRefusedWithRoom,
    AuditRecordLost,
}

/// <summary>Counts events and faults, and keeps the first few examples of each fault.</summary>
internal sealed class SoakTally
{
    private const int MaxExamples = 5;

    private readonly long[] _events = new long[Enum.GetValues<SoakEvent>().Length];
    private readonly long[] _faults = new long[Enum.GetValues<SoakFault>().Length];

    public ConcurrentQueue<string> Examples { get; } = new();

    public long Faults => _faults.Sum();

    public long this[SoakEvent what] => Volatile.Read(ref _events[(int)what]);

    public long this[SoakFault what] => Volatile.Read(ref _faults[(int)what]);

    public void Add(SoakEvent what, long times = 1) => Interlocked.Add(ref _events[(int)what], times);

    public void Add(SoakFault what, string example, long times = 1)
    {
        var before = Interlocked.Add(ref _faults[(int)what], times) - times;
        if (before < MaxExamples)
        {
            Examples.Enqueue($"{what} after {this[SoakEvent.ToolCall]} calls: {example}");
        }
    }
}
