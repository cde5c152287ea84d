namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>What <see cref="AuditTrail.VerifyAsync"/> found.</summary>
public sealed class AuditVerification
{
    internal AuditVerification(long records, IReadOnlyList<string> problems) => (RecordCount, Problems) = (records, problems);

    /// <summary>Whether every chain is whole.</summary>
    public bool IsIntact => Problems.Count == 0;

    /// <summary>How many records were found sound.</summary>
    public long RecordCount { get; }

    /// <summary>The first fault in each broken chain, with its place.</summary>
    public IReadOnlyList<string> Problems { get; }
}
