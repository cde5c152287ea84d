namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>Which audit records to read. A record must match every field that is set.</summary>
public sealed record AuditQuery
{
    /// <summary>The user's <see cref="EndUser.Id"/>, exactly.</summary>
    public string? UserId { get; init; }

    /// <summary>The tool's name, as it is configured.</summary>
    public string? Tool { get; init; }

    /// <summary>The earliest time, inclusive.</summary>
    public DateTimeOffset? From { get; init; }

    /// <summary>The latest time, exclusive.</summary>
    public DateTimeOffset? Until { get; init; }
}

/// <summary>What <see cref="AuditTrail.VerifyAsync"/> found.</summary>
public sealed class AuditVerification
{
    internal AuditVerification(long records, IReadOnlyList<string> problems) => (Records, Problems) = (records, problems);

    /// <summary>Whether every chain is whole.</summary>
    public bool IsIntact => Problems.Count == 0;

    /// <summary>How many records were found sound.</summary>
    public long Records { get; }

    /// <summary>The first fault in each broken chain, with its place.</summary>
    public IReadOnlyList<string> Problems { get; }
}
