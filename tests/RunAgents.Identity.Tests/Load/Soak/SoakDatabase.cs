using System.Globalization;

namespace RunAgents.Identity.Tests;

/// <summary>The replicas' PostgreSQL, set up for twenty million audit records.</summary>
internal sealed class SoakDatabase(PostgresCluster cluster, TestDatabase database) : IAsyncDisposable
{
    // Only the soak's own queries get this much time.
    private const string NoTimeLimit = ";Timeout=300;Command Timeout=3600";

    private readonly string _ofReplicas = database.ConnectionString;

    public PostgresCluster Cluster => cluster;

    public TestDatabase Database => database;

    /// <summary>How the replicas connect.</summary>
    public string ConnectionString => _ofReplicas;

    /// <summary>Commits stay synchronous, so a crash of the server loses none. One of the machine could.</summary>
    public async Task TuneAsync(SoakSize size)
    {
        database.ConnectionString += NoTimeLimit;
        if (!size.IsLong)
        {
            return;
        }

        string[] settings =
        [
            // Each user has a page of their own in use in the index of users.
            $"shared_buffers = '{128 + (size.Users / 64)}MB'",
            "max_wal_size = '4GB'",
            "checkpoint_timeout = '30min'",
            "full_page_writes = off",
            "wal_init_zero = off",
            "autovacuum_vacuum_insert_threshold = -1",
            "max_parallel_workers_per_gather = 0",
            "jit = off",
        ];
        foreach (var setting in settings)
        {
            await database.QueryAsync($"ALTER SYSTEM SET {setting}");
        }

        await cluster.StopAsync();
        await cluster.StartAsync();
    }

    /// <summary>Keeps the recovery from a crash short, however long the run has been.</summary>
    public Task CheckpointAsync() => database.QueryAsync("CHECKPOINT");

    /// <summary>How far the audit chains have got. It reads only their ends.</summary>
    public Task<long> ChainLengthsAsync() =>
        NumberAsync("SELECT coalesce(sum((SELECT max(position) FROM runagents_audit WHERE chain = chains.id)), 0) FROM runagents_audit_chains chains");

    /// <summary>It reads every record, so it is for the end.</summary>
    public Task<long> CountRecordsAsync() => NumberAsync("SELECT count(*) FROM runagents_audit");

    public Task<long> BytesAsync() => NumberAsync("SELECT pg_database_size(current_database())");

    public ValueTask DisposeAsync()
    {
        database.Dispose();
        return default;
    }

    private async Task<long> NumberAsync(string sql) => long.Parse((await database.QueryAsync(sql))[0], CultureInfo.InvariantCulture);
}
