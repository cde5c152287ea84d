namespace RunAgents.Identity.Http;

/// <summary>The store, with a time limit on each call and one kind of failure: a <see cref="RefusalException"/> that says to try again.</summary>
internal sealed class Records(IRecordStore store, TimeProvider time, ILoggerFactory loggers)
{
    private const int MaxAttempts = 20;

    private static readonly TimeSpan TimeLimit = TimeSpan.FromSeconds(15);

    private readonly ILogger _logger = loggers.CreateLogger(EgressLog.Category);
    private volatile bool _failing;

    public bool IsDurable => store is not MemoryRecordStore;

    public async Task<StoredRecord?> FindAsync(RecordKey key) => await CallAsync(limit => store.FindAsync(key, limit));

    public Task<List<StoredRecord>> ListAsync(string kind, string? owner, int count, RecordKey? after = null) =>
        CallAsync(limit => store.ListAsync(kind, owner, after, count, limit));

    /// <summary>Writes the record if the row is still <paramref name="expected"/>, where null is no row.</summary>
    public Task<bool> TryWriteAsync(StoredRecord record, StoredRecord? expected) => TryWriteOverAsync(record, expected?.Stamp);

    /// <summary>The same, for a caller that has kept only the row's stamp.</summary>
    public Task<bool> TryWriteOverAsync(StoredRecord record, string? expectedStamp) =>
        CallAsync(limit => store.TryWriteAsync(record, expectedStamp, limit));

    /// <summary>Writes the record in place of whatever the row holds.</summary>
    public Task PutAsync(StoredRecord record) => UntilDoneAsync(async () =>
    {
        var current = await FindAsync(record.Key);
        return await TryWriteAsync(record, current);
    });

    public Task<bool> TryRemoveAsync(StoredRecord expected) =>
        CallAsync(limit => store.TryRemoveAsync(expected.Key, expected.Stamp, limit));

    public Task EraseAsync(string owner) => CallAsync(limit => Done(store.EraseAsync(owner, limit)));

    public Task SweepAsync() => CallAsync(limit => Done(store.SweepAsync(time.GetUtcNow(), limit)));

    /// <summary>Repeats a read and a conditional write until no one else comes between them.</summary>
    public static async Task UntilDoneAsync(Func<Task<bool>> attempt)
    {
        for (var attempts = 0; attempts < MaxAttempts; attempts++)
        {
            if (await attempt())
            {
                return;
            }
        }

        throw new RefusalException(new Refusal(RefusalCodes.StoreUnavailable,
            "The stored record keeps changing. Try again.", Refusal.ShortWait));
    }

    private static async Task<bool> Done(Task work)
    {
        await work;
        return true;
    }

    // No caller's token is passed on: a write that a caller began must not be cut off by its leaving.
    private async Task<T> CallAsync<T>(Func<CancellationToken, Task<T>> call)
    {
        using var limit = new CancellationTokenSource(TimeLimit, time);
        try
        {
            var result = await call(limit.Token).WaitAsync(limit.Token);
            _failing = false;
            return result;
        }
        catch (Exception e)
        {
            if (!_failing)
            {
                _failing = true;
                _logger.RecordStoreFailed(e);
            }

            throw new RefusalException(new Refusal(RefusalCodes.StoreUnavailable,
                $"The store failed with {e.GetType().Name}. See the agent's log, and check the database.", Refusal.ShortWait));
        }
    }
}
