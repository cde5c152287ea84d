namespace RunAgents.Identity.Http;

/// <summary>How much an <c>Allow</c> rule lets through in a period. Give <see cref="Calls"/>, or <see cref="Sum"/> and <see cref="Max"/>.</summary>
public sealed class BudgetOptions
{
    /// <summary>The most calls in a period, from 1.</summary>
    public int? Calls { get; set; }

    /// <summary>The value of each call that is added up, named by one source as in a condition.</summary>
    public ValueOptions? Sum { get; set; }

    /// <summary>The most that <see cref="Sum"/> may come to in a period, from 1e-9 to 1e18.</summary>
    public decimal? Max { get; set; }

    /// <summary>The period, which slides, from 1s to 366d.</summary>
    /// <value>Required.</value>
    public TimeSpan Per { get; set; }

    /// <summary>Gives the agent one budget for all its users, in place of one for each.</summary>
    public bool Shared { get; set; }

    /// <summary>What happens to a call past the budget: <c>Deny</c>, or <c>ApprovalRequired</c> to hold it.</summary>
    /// <value>By default, <c>Deny</c>.</value>
    public Permission Then { get; set; }

    internal void Read(SettingsReader reader)
    {
        Calls = reader.Read(Calls);
        reader.Section(nameof(Sum), section =>
        {
            Sum = new ValueOptions();
            Sum.Read(section);
        });
        Max = reader.Read(Max);
        Per = reader.Read(Per);
        Shared = reader.Read(Shared);
        Then = reader.Read(Then);
    }
}
