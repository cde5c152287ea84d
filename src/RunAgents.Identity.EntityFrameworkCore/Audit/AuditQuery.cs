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
