using System.Data.Common;
using Microsoft.EntityFrameworkCore.Diagnostics;
using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

/// <summary>Sets a <see cref="StoreRig"/> up to store its audit records.</summary>
internal static class AuditRig
{
    /// <summary>The tool takes an API key and needs no user, so one call can leave exactly one record.</summary>
    public static async Task<StoreRig> StartAsync(Store store, Commits? commits = null, int queueSize = 50_000, PostgresCluster? cluster = null, params string[] settings)
    {
        var stored = await CreateAsync(store, commits, queueSize, cluster);
        await stored.Rig.With(settings).StartAsync();
        return stored;
    }

    public static async Task<StoreRig> CreateAsync(Store store, Commits? commits = null, int queueSize = 50_000, PostgresCluster? cluster = null)
    {
        var database = await TestDatabase.CreateAsync(store, cluster);
        var stored = new StoreRig(await Rig.CreateAsync(), await AuthServer.StartAsync(), database);
        stored.Join(stored.Rig, commits, queueSize);
        return stored;
    }

    /// <summary>Makes a rig a replica on this database and key ring.</summary>
    public static void Join(this StoreRig stored, Rig rig, Commits? commits = null, int queueSize = 50_000)
    {
        (rig.CapturesAudit, rig.Settings["Tools:crm:RequireUser"]) = (false, "false");
        rig.Builder = builder =>
        {
            stored.KeyRing.AddTo(builder.Services);
            builder.Services.AddRunAgentsIdentity().UseEntityFrameworkCore(
                db => stored.Database.Choose(commits is null ? db : db.AddInterceptors(commits)),
                store => (store.StoreAudit, store.AuditQueueSize) = (true, queueSize));
        };
    }

    public static AuditTrail Trail(this Rig rig) => rig.Agent.Services.GetRequiredService<AuditTrail>();

    /// <summary>The stored records, oldest first.</summary>
    public static async Task<List<AuditRecord>> RecordsAsync(this Rig rig, AuditQuery? query = null) => await rig.Trail().QueryAsync(query ?? new()).Reverse().ToListAsync();

    public static Task StoredAsync(this StoreRig stored, int count) =>
        Expect.EventuallyAsync(async () => (await stored.Database.QueryAsync("SELECT 1 FROM runagents_audit")).Count >= count);

    /// <summary>Leaves one record for each call, quickly: they are refused, and never reach the network.</summary>
    public static async Task RecordAsync(this Rig rig, int count)
    {
        using var tools = rig.Tools;
        for (var i = 0; i < count; i++)
        {
            using var refused = await tools.GetAsync($"{rig.Issuer.Issuer.TrimEnd('/')}/{i}");
        }
    }

    public static async Task AssertIntactAsync(this Rig rig, long records)
    {
        var found = await rig.Trail().VerifyAsync();
        Assert.Empty(found.Problems);
        Assert.Equal((true, records), (found.IsIntact, found.RecordCount));
    }

    /// <summary>Moves the clock a second at a time, for the writer's retries.</summary>
    public static Task TickUntilAsync(this Rig rig, Func<Task<bool>> condition) => Expect.EventuallyAsync(() =>
    {
        rig.Time.Advance(TimeSpan.FromSeconds(1));
        return condition();
    });
}

/// <summary>Counts, delays and fails the database's commits.</summary>
internal sealed class Commits : DbTransactionInterceptor
{
    private int _count;

    public int Count => _count;

    public Func<Task> Before { get; set; } = () => Task.CompletedTask;

    public Action? After { get; set; }

    /// <summary>Holds back commits until the result is set.</summary>
    public TaskCompletionSource Hold(out Task reached)
    {
        var (arrived, release) = (new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously), new TaskCompletionSource());
        Before = () =>
        {
            arrived.TrySetResult();
            return release.Task.WaitAsync(Expect.Patience);
        };
        reached = arrived.Task.WaitAsync(Expect.Patience);
        return release;
    }

    public override async ValueTask<InterceptionResult> TransactionCommittingAsync(
        DbTransaction transaction, TransactionEventData eventData, InterceptionResult result, CancellationToken cancellationToken = default)
    {
        await Before();

        // A commit that is on its way cannot be called back.
        await transaction.CommitAsync(CancellationToken.None);
        Interlocked.Increment(ref _count);
        After?.Invoke();
        return InterceptionResult.Suppress();
    }
}
