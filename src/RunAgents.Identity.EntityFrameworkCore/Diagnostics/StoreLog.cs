namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>Every log event of this package.</summary>
internal static partial class StoreLog
{
    [LoggerMessage(200, LogLevel.Error, "Audit records cannot be written, and are queued until they can.")]
    public static partial void AuditWriteFailed(this ILogger logger, Exception exception);

    [LoggerMessage(201, LogLevel.Error, "{Count} audit records have been dropped since the app started. Check the database, or raise AuditQueueSize.")]
    public static partial void AuditDropped(this ILogger logger, long count);
}
