using System.Collections.Concurrent;
using System.Globalization;
using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity.Tests;

/// <summary>Two agent processes on one database and one key ring, with every server that they depend on.</summary>
internal sealed class SoakRig(SoakSize size, CancellationToken limit) : IAsyncDisposable
{
    private readonly ConcurrentStack<Func<ValueTask>> _cleanUp = new();
    private readonly int[] _keyFetches = new int[SoakSize.Replicas];
    private Rig _rig = null!;

    public SoakSize Size => size;

    public CancellationToken Limit => limit;

    public SoakTally Tally { get; } = new();

    public SoakOutage DatabaseOutage { get; } = new();

    public SoakOutage TokenOutage { get; } = new();

    public SoakReplica[] Replicas { get; private set; } = [];

    public SoakDatabase Database { get; private set; } = null!;

    public TestIssuer Issuer => _rig.Issuer;

    /// <summary>The provider that is registered in mid-run.</summary>
    public TestIssuer Customer { get; private set; } = null!;

    public SoakServer KeyServer { get; private set; } = null!;

    public SoakTokenEndpoint Tokens { get; private set; } = null!;

    public SoakServer TokenServer { get; private set; } = null!;

    public SoakTool Tool { get; private set; } = null!;

    public SoakServer ToolServer { get; private set; } = null!;

    /// <summary>How often each replica has fetched the issuer's keys.</summary>
    public int[] KeyFetches => [.. _keyFetches];

    public SoakReplica Replica(long number) => Replicas[number % Replicas.Length];

    public async Task StartAsync()
    {
        var cluster = Own(await PostgresCluster.CreateAsync());
        Database = Own(new SoakDatabase(cluster, await TestDatabase.CreateAsync(Store.PostgreSql, cluster)));
        await Database.TuneAsync(size);
        await StartServersAsync();
        SoakSettings.Write(_rig.Settings, size, ToolServer.Url, TokenServer.Url);

        var keyRing = OwnDisposable(new KeyRingFolder());
        CreateFirstKey(keyRing);
        Replicas = await Task.WhenAll(Enumerable.Range(0, SoakSize.Replicas).Select(async number =>
        {
            var environment = SoakSettings.Environment(size, Database.ConnectionString, $"{KeyServer.Url}/{number}");
            return Own(new SoakReplica(await AgentProcess.StartAsync(_rig, Database.Database, keyRing, storeAudit: true, environment: environment), limit));
        }));
    }

    public async ValueTask DisposeAsync()
    {
        while (_cleanUp.TryPop(out var cleanUp))
        {
            await cleanUp();
        }
    }

    // Replicas that start together on an empty ring each make a key, and ASP.NET's cookie handler is slow to look for the other's.
    private static void CreateFirstKey(KeyRingFolder keyRing)
    {
        var services = new ServiceCollection();
        keyRing.AddTo(services);
        using var provider = services.BuildServiceProvider();
        provider.GetDataProtector("soak").Protect("");
    }

    private async Task StartServersAsync()
    {
        _rig = Own(await Rig.CreateAsync());
        Customer = Own(await TestIssuer.StartAsync(time: _rig.Time));
        Tokens = new SoakTokenEndpoint(Tally);
        Tool = new SoakTool(Tally, Tokens, Issuer.Issuer, Customer.Issuer);

        // The test issuer cannot come back on its port, so the replicas get its keys from a front that can.
        var issuerClient = OwnDisposable(new HttpClient());
        KeyServer = Own(new SoakServer(async context =>
        {
            await Results.Text(await issuerClient.GetStringAsync(Issuer.JwksUrl), "application/json").ExecuteAsync(context);
            Interlocked.Increment(ref _keyFetches[int.Parse(context.Request.Path.Value.AsSpan(1), CultureInfo.InvariantCulture)]);
        }));
        TokenServer = Own(new SoakServer(Tokens.AnswerAsync));
        ToolServer = Own(new SoakServer(Tool.AnswerAsync));
        await Task.WhenAll(KeyServer.StartAsync(), TokenServer.StartAsync(), ToolServer.StartAsync());
    }

    private T Own<T>(T part)
        where T : IAsyncDisposable
    {
        _cleanUp.Push(part.DisposeAsync);
        return part;
    }

    private T OwnDisposable<T>(T part)
        where T : IDisposable
    {
        _cleanUp.Push(() =>
        {
            part.Dispose();
            return default;
        });
        return part;
    }
}
