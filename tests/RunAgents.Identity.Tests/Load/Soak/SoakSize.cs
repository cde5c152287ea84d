using System.Globalization;

namespace RunAgents.Identity.Tests;

/// <summary>How large a soak is, and all that follows from that.</summary>
internal sealed record SoakSize(int Calls, int Users)
{
    public const int Slices = 10;
    public const int Replicas = 2;

    /// <summary>A long form has the same mix of calls at any size. The short one has more of the rare kinds, so that each still happens often.</summary>
    public bool IsLong => Calls >= 100_000;

    /// <summary>Well within the day that users' tokens last, also with all that the clocks skip.</summary>
    public TimeSpan TimeLimit => IsLong ? TimeSpan.FromHours(6) : TimeSpan.FromMinutes(20);

    /// <summary>The longest wait for something that should happen at once.</summary>
    public TimeSpan Patience => IsLong ? TimeSpan.FromMinutes(15) : TimeSpan.FromMinutes(2);

    public int Callers => IsLong ? 128 : 16;

    /// <summary>Each user needs several tokens, or no cache would fill.</summary>
    public int CallsPerToken => Math.Clamp(Calls / Users / 4, 3, 25);

    /// <summary>At 100,000 users this is the default size.</summary>
    public int CachedTokens => IsLong ? 2 * Users : Users;

    /// <summary>A few users get large tokens, so that their cache still stands out from the rest of the heap.</summary>
    public int PaddingKiB => IsLong ? 0 : Math.Min(10, 5000 / Users);

    public int UsersPerGrant => IsLong ? 100 : 50;

    public int TurnsPerApproval => IsLong ? 500 : 100;

    public int TurnsPerUsersBudget => IsLong ? 1250 : 125;

    /// <summary>Half count calls, and half add up amounts.</summary>
    public int SharedBudgets => IsLong ? 100 : 20;

    public int TurnsPerSharedBudget => Calls / SharedBudgets;

    public int CallsPerSharedBudget => Math.Max(10, Calls / 25_000);

    /// <summary>An outage lasts until it has refused this many calls.</summary>
    public int RefusalsPerOutage => Math.Max(5, Calls / 50_000);

    public static SoakSize FromEnvironment()
    {
        var size = new SoakSize(Read("SOAK_CALLS", shortForm: 5000, max: 10_000_000), Read("SOAK_USERS", shortForm: 500, max: 100_000));
        Assert.True(size.Calls >= 10 * size.Users, "Set SOAK_CALLS to ten times SOAK_USERS or more, or the cache of users' tokens will not fill.");
        return size;
    }

    private static int Read(string variable, int shortForm, int max)
    {
        var text = Environment.GetEnvironmentVariable(variable) ?? $"{shortForm}";
        var isNumber = int.TryParse(text, CultureInfo.InvariantCulture, out var size);
        Assert.True(isNumber && size >= shortForm && size <= max, $"Set {variable} to a number from {shortForm} to {max}.");
        return size;
    }
}
