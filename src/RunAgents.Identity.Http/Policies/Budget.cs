using System.Globalization;

namespace RunAgents.Identity.Http;

/// <summary>The checked form of <see cref="BudgetOptions"/>.</summary>
internal sealed class Budget
{
    // With nine decimal places, sums up to this have fewer digits than a decimal holds, so adding never rounds.
    private const decimal HighestMax = 1e18m;
    private const decimal SmallestAmount = 1e-9m;
    private const int Places = 9;

    /// <summary>Stands for any amount that no budget has room for.</summary>
    public const decimal BeyondAnyMax = HighestMax + 1;

    private static readonly ExactNumber ExactHighestMax = ExactNumber.Of(HighestMax);

    /// <param name="options">The settings.</param>
    /// <param name="match">Says which calls the rule matches.</param>
    /// <param name="conditions">The rule's conditions.</param>
    /// <param name="rule">Where the rule is.</param>
    public Budget(BudgetOptions options, string match, Conditions? conditions, SettingsPath rule)
    {
        var at = rule[nameof(RuleOptions.Budget)];
        Rule = rule.ToString();
        Place = at.ToString();
        Sum = options.Sum?.ToPath(at[nameof(options.Sum)]);
        Max = ReadMax(options, at);
        Per = ReadPeriod(options, at);
        IsShared = options.Shared;
        Identity = string.Create(CultureInfo.InvariantCulture, $"{match}\n{Sum?.Key}\n{Per.Ticks} {IsShared}");

        if (options.Sum is { } sum && sum.GetType() != typeof(ValueOptions))
        {
            at[nameof(options.Sum)].Error("This only names a value, so anything more would be ignored. Use ValueOptions, and put a test in the rule's When.");
        }

        if (options.Then is not (Permission.Deny or Permission.ApprovalRequired))
        {
            at[nameof(options.Then)].Error("A call past its budget is refused or held. Use Deny or ApprovalRequired.");
        }

        if (options.Then == Permission.ApprovalRequired)
        {
            var paths = (conditions?.Paths ?? []).Append(Sum).OfType<ValuePath>();
            var grounds = new Grounds { RuleText = Identity, Condition = Place, Headers = Grounds.HeadersAmong(paths), Note = $"It is past the budget {Place}." };
            Hold = new PolicyDecision(Permission.ApprovalRequired, Rule, detail: null) { Grounds = grounds };
        }
    }

    public string Rule { get; }

    /// <summary>Where it is in the settings.</summary>
    public string Place { get; }

    /// <summary>Null for a budget of calls.</summary>
    public ValuePath? Sum { get; }

    public decimal Max { get; }

    public TimeSpan Per { get; }

    public bool IsShared { get; }

    /// <summary>
    /// What is counted, and not where the rule stands or what its limit is, so that moving it or changing the limit forgets nothing.
    /// Rows are stored under it, so its recipe must not change.
    /// </summary>
    public string Identity { get; }

    /// <summary>Holds a call that is past the budget. Null where such a call is refused.</summary>
    public PolicyDecision? Hold { get; }

    /// <summary>Gives what a request costs, or else the end of a sentence that says why that is not known.</summary>
    public string? Measure(ToolCall call, out decimal amount)
    {
        amount = Sum is null ? 1 : 0;
        if (Sum is null)
        {
            return null;
        }

        var value = call.Values.Read(Sum);
        foreach (var item in value.Scalars)
        {
            if (ExactNumber.Parse(item.Text) is not { } number)
            {
                return Doubt.WrongType.Phrase;
            }

            if (number.Sign < 0)
            {
                return "is negative";
            }

            var largest = item.LeadingInteger is { } leading && leading.IsAbove(number) ? leading : number;
            amount = Math.Min(amount + RoundedUp(largest), BeyondAnyMax);
        }

        return value.Cause?.Phrase;
    }

    // Up, so that no number of tiny amounts is free.
    private static decimal RoundedUp(ExactNumber number)
    {
        var truncated = number.Truncated(Places);
        if (number.IsAbove(ExactHighestMax) || truncated.ToDecimal() is not { } amount)
        {
            return BeyondAnyMax;
        }

        return truncated == number ? amount : amount + SmallestAmount;
    }

    private static decimal ReadMax(BudgetOptions options, SettingsPath at)
    {
        switch (options)
        {
            case { Calls: { } calls, Sum: null, Max: null }:
                return at.InRange(calls, 1, int.MaxValue, nameof(options.Calls));
            case { Calls: null, Sum: not null, Max: { } max }:
                return at.InRange(max, SmallestAmount, HighestMax, nameof(options.Max));
            default:
                at.Error("A budget has either Calls, or Sum and Max. For both, write two rules.");
                return 0;
        }
    }

    private static TimeSpan ReadPeriod(BudgetOptions options, SettingsPath at)
    {
        if (options.Per == TimeSpan.Zero)
        {
            at[nameof(options.Per)].Error("This setting is required. Give the budget's period, such as 1h or 1d.");
        }

        return at.InRange(options.Per, TimeSpan.FromSeconds(1), TimeSpan.FromDays(366));
    }
}
