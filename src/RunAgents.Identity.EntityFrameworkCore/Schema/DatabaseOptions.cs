namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>How the database is used.</summary>
public sealed class DatabaseOptions
{
    /// <summary>Creates and upgrades the tables at start-up. With false, run the package's <c>schema.sql</c> yourself.</summary>
    /// <value>By default, true.</value>
    /// <seealso href="docs/reference/replicas.md#the-tables"/>
    public bool CreateTables { get; set; } = true;

    /// <summary>Stores audit records too, in place of logging them. Read them through <see cref="AuditTrail"/>.</summary>
    /// <seealso href="docs/reference/audit.md#storing-records"/>
    public bool StoreAudit { get; set; }

    /// <summary>How many audit records of admitted users may wait to be written, and as many others, from 1 to 10000000.</summary>
    /// <value>By default, 50000.</value>
    /// <seealso href="docs/reference/limits.md#storage-and-audit"/>
    public int AuditQueueSize { get; set; } = 50_000;

    /// <summary>The PostgreSQL schema of the tables, case-sensitive: 1 to 63 ASCII letters, digits, underscores and hyphens.</summary>
    /// <value>By default, none, so the search path decides.</value>
    /// <seealso href="docs/reference/replicas.md#a-schema-for-each-app"/>
    public string? Schema { get; set; }
}
