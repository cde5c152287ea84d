namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>How the database is used.</summary>
public sealed class DatabaseOptions
{
    /// <summary>Creates and upgrades the tables at start-up. Default true; with false, run the package's <c>schema.sql</c> yourself.</summary>
    public bool CreateTables { get; set; } = true;

    /// <summary>Stores audit records too, in place of logging them. Default false. Read them through <see cref="AuditTrail"/>.</summary>
    public bool StoreAudit { get; set; }

    /// <summary>How many audit records may wait to be written. More are dropped and counted. Default 50,000; from 1 to 10,000,000.</summary>
    public int AuditQueueSize { get; set; } = 50_000;
}
