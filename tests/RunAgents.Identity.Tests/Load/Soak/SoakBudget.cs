namespace RunAgents.Identity.Tests;

/// <summary>One rule's budget. Its name is in the path of its calls, and says what kind it is.</summary>
internal sealed record SoakBudget(string Name)
{
    public const int MaxAmount = 9;

    private const int CallsPerUser = 5;
    private const int MeanAmount = 5;

    public bool IsSum => Name.Contains("sum", StringComparison.Ordinal);

    public bool IsShared => Name.StartsWith("shared", StringComparison.Ordinal);

    public SoakEvent Exhaustion => (IsShared, IsSum) switch
    {
        (false, false) => SoakEvent.UsersCallsExhausted,
        (false, true) => SoakEvent.UsersSumExhausted,
        (true, false) => SoakEvent.SharedCallsExhausted,
        (true, true) => SoakEvent.SharedSumExhausted,
    };

    public static SoakBudget OfUsers(long number) => new(KindOf(number));

    public static SoakBudget Shared(long number) => new($"shared-{KindOf(number)}-{number}");

    public int Limit(SoakSize size)
    {
        var calls = IsShared ? size.CallsPerSharedBudget : CallsPerUser;
        return calls * CostOf(MeanAmount);
    }

    public int CostOf(int amount) => IsSum ? amount : 1;

    /// <summary>The same for all calls that spend from one total.</summary>
    public string KeyFor(string user) => IsShared ? Name : $"{Name} of {user}";

    private static string KindOf(long number) => long.IsEvenInteger(number) ? "calls" : "sum";
}
