using System.Data.Common;
using Microsoft.EntityFrameworkCore.Diagnostics;

namespace ReplicaAgent;

/// <summary>
/// Delays the answer to each commit, as a distant database does. Only audit records are written in transactions,
/// and those then come in large batches, which take far less CPU than a commit for every few records.
/// </summary>
internal sealed class SlowCommits(TimeSpan delay) : DbTransactionInterceptor
{
    public override Task TransactionCommittedAsync(DbTransaction transaction, TransactionEndEventData eventData, CancellationToken cancellationToken = default) =>
        Task.Delay(delay, cancellationToken);
}
