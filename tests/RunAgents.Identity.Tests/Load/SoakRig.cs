using System.Globalization;
using System.Text.RegularExpressions;

namespace RunAgents.Identity.Tests;

/// <summary>An agent process with all that it depends on, and the ways to disturb them. Each disturbance checks that the agent felt it.</summary>
internal sealed class SoakRig : IAsyncDisposable
{
    private const int PastKeyRefresh = 11;
    private const int PastGrantReread = 31;

    private readonly Stack<Func<ValueTask>> _cleanUp = new();
    private readonly Queue<string> _published = new();
    private Rig _rig = null!;
    private PostgresCluster _cluster = null!;
    private TestDatabase _database = null!;
    private SoakServer _keys = null!;
    private SoakServer _tool = null!;
    private volatile bool _storeIsDown;
    private int _reloads;

    public AgentProcess Agent { get; private set; } = null!;

    public AuthServer ConsentServer { get; private set; } = null!;

    public TestIssuer Issuer => _rig.Issuer;

    /// <summary>The key that the next rotation withdraws, whose tokens are from now on not to be sent.</summary>
    public string? RetiredKey { get; private set; }

    public bool StoreIsDown => _storeIsDown;

    /// <summary>How many tokens the agent had verified when a reload last emptied its cache of them.</summary>
    public long VerifiedBeforeReload { get; private set; }

    public async Task StartAsync(int tokenCacheSize)
    {
        _cluster = Own(await PostgresCluster.CreateAsync());
        _database = await TestDatabase.CreateAsync(Store.PostgreSql, _cluster);
        _rig = Own(await Rig.CreateAsync());
        ConsentServer = Own(await AuthServer.StartAsync());
        var (keyRing, issuerClient) = (new KeyRingFolder(), new HttpClient());
        _cleanUp.Push(() =>
        {
            keyRing.Dispose();
            issuerClient.Dispose();
            _database.Dispose();
            return default;
        });

        // The test issuer cannot come back on its port, so the agent gets its keys from a front that can.
        _keys = Own(new SoakServer(async context => await Results.Text(await issuerClient.GetStringAsync(Issuer.JwksUrl), "application/json").ExecuteAsync(context)));
        _tool = Own(new SoakServer(SoakTool.AnswerAsync));
        await Task.WhenAll(_keys.StartAsync(), _tool.StartAsync());
        _published.Enqueue(Issuer.KeyId);

        var settings = _rig.Settings;
        ConsentServer.Serve(settings, "UserConsent");
        settings["Providers:test:JwksUrl"] = $"{_keys.Url}/keys";
        settings["Providers:test:KeyRefreshInterval"] = "10s";
        settings["UserTokenCacheSize"] = $"{tokenCacheSize}";
        settings["Backchannel:Timeout"] = "1m";
        settings[$"Tools:{SoakTool.ByConsent}:BaseUrl"] = $"{_tool.Url}/{SoakTool.ByConsent}";
        settings[$"Tools:{SoakTool.ByExchange}:BaseUrl"] = $"{_tool.Url}/{SoakTool.ByExchange}";
        settings[$"Tools:{SoakTool.ByExchange}:Auth:Type"] = "TokenExchange";
        settings[$"Tools:{SoakTool.ByExchange}:Auth:TokenUrl"] = $"{_tool.Url}/token";
        settings[$"Tools:{SoakTool.ByExchange}:Auth:Scopes:0"] = "read";
        settings[$"Credentials:{SoakTool.ByExchange}:ClientId"] = AuthServer.ClientId;
        settings[$"Credentials:{SoakTool.ByExchange}:ClientSecret"] = AuthServer.ClientSecret;
        Agent = Own(await AgentProcess.StartAsync(_rig, _database, keyRing, storeAudit: true));
    }

    /// <summary>Call it while no call is under way, so that none carries the key.</summary>
    public void RetireOldestKey() => RetiredKey = _published.Count > 1 ? _published.Dequeue() : null;

    public async Task RotateKeyAsync()
    {
        // Unknown keys earn one fetch in ten seconds, and a short run rotates faster than any provider.
        await Agent.AdvanceAsync(PastKeyRefresh);
        Issuer.WithdrawKey(RetiredKey ?? "");
        Issuer.RotateKey();
        _published.Enqueue(Issuer.KeyId);
        await Agent.SendAsync("/requests").OkAsync();
    }

    public async Task ReloadAsync()
    {
        var tool = $"added{++_reloads}";
        var call = $"/tool/{tool}/{Rig.Alice}/any/0";
        await Agent.SendAsync(call).RefusedAsync(403, "TOOL_NOT_REGISTERED");
        await Agent.SendAsync($"/settings?key=RunAgents:Tools:{tool}:BaseUrl&value={_tool.Url}/{tool}", "POST").OkAsync();
        VerifiedBeforeReload = (await Agent.CountsAsync()).VerifiedTokens;
        await Agent.SendAsync(call).OkAsync();
    }

    public async Task RestartIssuerAsync()
    {
        var noticed = Logs("Could not get signing keys");
        await _keys.StopAsync();
        await Agent.AdvanceAsync(PastKeyRefresh);
        await Expect.EventuallyAsync(noticed);
        await _keys.StartAsync();

        var fetches = Issuer.KeyFetches;
        await Agent.AdvanceAsync(PastKeyRefresh);
        await Expect.EventuallyAsync(() => Issuer.KeyFetches > fetches);
    }

    public async Task RestartDatabaseAsync()
    {
        var (grantsNoticed, auditNoticed) = (Logs("The store failed"), Logs("Audit records cannot be written"));
        _storeIsDown = true;
        await _cluster.StopAsync();
        await Agent.AdvanceAsync(PastGrantReread);
        await Expect.EventuallyAsync(() => grantsNoticed() && auditNoticed());
        await _cluster.StartAsync();
        await Expect.EventuallyAsync(async () => (await Agent.SendAsync(ConsentRig.Grants)).IsSuccessStatusCode);
        _storeIsDown = false;
    }

    public async Task<long> StoredRecordsAsync() => long.Parse((await _database.QueryAsync("SELECT count(*) FROM runagents_audit"))[0], CultureInfo.InvariantCulture);

    public async ValueTask DisposeAsync()
    {
        while (_cleanUp.TryPop(out var cleanUp))
        {
            await cleanUp();
        }
    }

    /// <summary>Gives a condition that holds once the agent has logged the text anew.</summary>
    private Func<bool> Logs(string text)
    {
        var before = Regex.Count(Agent.Output, text);
        return () => Regex.Count(Agent.Output, text) > before;
    }

    private T Own<T>(T part)
        where T : IAsyncDisposable
    {
        _cleanUp.Push(part.DisposeAsync);
        return part;
    }
}
