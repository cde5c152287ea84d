using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

/// <summary>A rig whose tool needs consent, with an authorization server, a database and a key ring.</summary>
internal sealed class StoreRig(Rig rig, AuthServer server, TestDatabase database) : IAsyncDisposable
{
    public Rig Rig => rig;

    public AuthServer Server => server;

    public TestDatabase Database => database;

    public KeyRingFolder KeyRing { get; } = KeyRingFolder.OfFixtures();

    public Action<DatabaseOptions>? Options { get; set; }

    /// <summary>The access token of the tool's last call.</summary>
    public string LastToken => rig.Tool.Calls[^1].Headers.Authorization.ToString()["Bearer ".Length..];

    public static async Task<StoreRig> CreateAsync(Store store, PostgresCluster? cluster = null)
    {
        var database = await TestDatabase.CreateAsync(store, cluster);
        var stored = new StoreRig(await Rig.CreateAsync(), await AuthServer.StartAsync(), database);
        stored.Server.Serve(stored.Rig.Settings, "UserConsent");
        stored.Rig.Pipeline = app => app.MapRunAgentsConsent();
        stored.Rig.Builder = builder =>
        {
            stored.KeyRing.AddTo(builder.Services);
            database.AddTo(builder.Services, stored.Options);
        };
        return stored;
    }

    /// <summary>Started, and with Alice's grant.</summary>
    public static async Task<StoreRig> ConsentedAsync(Store store)
    {
        var stored = await CreateAsync(store);
        await stored.Rig.StartAsync();
        await stored.ConsentAsync();
        return stored;
    }

    public Task<string> ConsentAsync(string user = Rig.Alice) => rig.ConsentAsync(server, user);

    /// <summary>Calls the tool, and gives the token that it received.</summary>
    public async Task<string> TokenAsync(string user = Rig.Alice)
    {
        await rig.CallToolAsync(user: user).OkAsync();
        return LastToken;
    }

    public Task<List<string>> GrantRowsAsync() => database.QueryAsync("SELECT sealed FROM runagents_records WHERE kind = 'grant' ORDER BY owner, name");

    /// <summary>Holds back replies to token requests, after their grant is spent, until the result is set.</summary>
    public TaskCompletionSource HoldReplies(out Task reached)
    {
        var (arrived, release) = (new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously), new TaskCompletionSource());
        server.BeforeReply = _ =>
        {
            arrived.TrySetResult();
            return release.Task.WaitAsync(Expect.Patience);
        };
        reached = arrived.Task.WaitAsync(Expect.Patience);
        return release;
    }

    public async Task RestartAsync()
    {
        rig.Caller?.Dispose();
        await rig.Agent.DisposeAsync();
        await rig.StartAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await rig.DisposeAsync();
        await server.DisposeAsync();
        database.Dispose();
        KeyRing.Dispose();
    }
}
