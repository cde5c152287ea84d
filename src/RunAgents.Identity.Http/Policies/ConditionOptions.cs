namespace RunAgents.Identity.Http;

/// <summary>An item of a rule's <c>When</c>: one value of the call, and the tests that it must pass. Give at least one test.</summary>
public sealed class ConditionOptions : ValueOptions
{
    /// <summary>The value is this, or one of this list.</summary>
    public IList<string> Is { get; } = [];

    /// <summary>The value is not this, nor one of this list.</summary>
    public IList<string> IsNot { get; } = [];

    /// <summary>The value is text that begins with this, or with one of this list.</summary>
    public IList<string> StartsWith { get; } = [];

    /// <summary>The value is text that ends with this, or with one of this list.</summary>
    public IList<string> EndsWith { get; } = [];

    /// <summary>The value is greater than this number, of up to 28 digits.</summary>
    public decimal? Above { get; set; }

    /// <summary>The value is no greater than this number, of up to 28 digits.</summary>
    public decimal? AtMost { get; set; }

    /// <summary>The value equals the verified user's claim of this name, or one of its values.</summary>
    public string? IsClaim { get; set; }

    internal override void Read(SettingsReader reader)
    {
        base.Read(reader);
        reader.Read(Is);
        reader.Read(IsNot);
        reader.Read(StartsWith);
        reader.Read(EndsWith);
        Above = reader.Read(Above);
        AtMost = reader.Read(AtMost);
        IsClaim = reader.Read(IsClaim);

        // A variable that expanded to nothing must not take a test away.
        Rule.RejectBlank(reader, nameof(Is), Is.Count == 0);
        Rule.RejectBlank(reader, nameof(IsNot), IsNot.Count == 0);
        Rule.RejectBlank(reader, nameof(StartsWith), StartsWith.Count == 0);
        Rule.RejectBlank(reader, nameof(EndsWith), EndsWith.Count == 0);
        Rule.RejectBlank(reader, nameof(IsClaim), IsClaim is null);
        Rule.RejectBlank(reader, nameof(Above), HasNoText(reader, nameof(Above)));
        Rule.RejectBlank(reader, nameof(AtMost), HasNoText(reader, nameof(AtMost)));
    }

    // Reading a number passes over JSON's null.
    private static bool HasNoText(SettingsReader reader, string name) => reader.Read((string?)null, name) is null;
}
