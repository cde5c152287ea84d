namespace RunAgents.Identity.Tests;

/// <summary>The ways to disturb the replicas while calls go on. Each checks that they felt it.</summary>
internal sealed class SoakDisturbances(SoakRig soak, SoakUsers users, SoakClient client, SoakTraffic traffic, SoakAudit audit, SoakMemory memory)
{
    private const int PastKeyRefresh = 11;

    private static readonly TimeSpan TimeToSaveAGrant = TimeSpan.FromSeconds(5);

    private readonly SoakTally _tally = soak.Tally;
    private string? _earlierKey;
    private int _reloads;

    /// <summary>Call it while no call is under way: the skip would also end the lease of a replica that is refreshing.</summary>
    public async Task ExpireGrantsAsync()
    {
        await SkipAsync(SoakTokenEndpoint.GrantSeconds + 1);
        soak.Tokens.ExpireGrants();
    }

    public async Task RotateKeyAsync()
    {
        await traffic.StopAsync();
        users.RetiredKey = _earlierKey;
        traffic.Start();

        // Unknown keys earn one fetch in ten seconds, and a short run rotates faster than any provider.
        await SkipAsync(PastKeyRefresh);
        soak.Issuer.WithdrawKey(_earlierKey ?? "");
        _earlierKey = soak.Issuer.KeyId;
        soak.Issuer.RotateKey();
        var login = await users.RenewAsync(user: 1);
        await OnBothAsync(async replica => Assert.True(await client.IsAdmittedAsync(replica, login)));
    }

    public async Task ReloadAsync()
    {
        var tool = $"added{++_reloads}";
        var call = new SoakCall(await users.LoginAsync(1), tool, "any", 0);
        await OnBothAsync(async replica =>
        {
            Assert.Equal(RefusalCodes.ToolNotRegistered, (await client.CallAsync(replica, call, RefusalCodes.ToolNotRegistered)).Code);
            await soak.Replica(replica).ReloadWithAsync($"Tools:{tool}:BaseUrl", $"{soak.ToolServer.Url}/{tool}");
            await memory.NoteReloadAsync(replica);
            Assert.True((await client.CallAsync(replica, call)).IsOk);
        });
    }

    /// <summary>The first replica is told, and the second must find it in the database by itself.</summary>
    public async Task RegisterProviderAsync()
    {
        var login = users.OfCustomer(user: 0);
        await OnBothAsync(async replica => Assert.False(await client.IsAdmittedAsync(replica, login)));

        var settings = new Dictionary<string, string>
        {
            ["Issuer"] = soak.Customer.Issuer,
            ["Audience"] = soak.Customer.Audience,
            ["AllowedEmailDomains"] = SoakUsers.CustomerDomain,
        };
        var added = await client.DecideAsync(0, HttpMethod.Put, "/runagents/providers/acme", users.Staff(), settings);
        Assert.True(added.Status == HttpStatusCode.Created, $"{added}");
        Assert.True(await client.IsAdmittedAsync(0, login));
        await traffic.UntilAsync("the second replica knows the provider", () => client.IsAdmittedAsync(1, login));
        users.NoteCustomerRegistered();
    }

    public async Task RestartIssuerAsync()
    {
        var noticed = BothPrintAsync("Could not get signing keys");
        await soak.KeyServer.CrashAsync();
        await SkipAsync(PastKeyRefresh);
        await traffic.UntilAsync("both replicas miss the issuer", () => noticed.IsCompleted);

        var before = soak.KeyFetches;
        await soak.KeyServer.StartAsync();
        await SkipAsync(PastKeyRefresh);
        await traffic.UntilAsync("both replicas have fetched keys again", () => soak.KeyFetches.Zip(before).All(fetches => fetches.First > fetches.Second));
    }

    /// <summary>It answers the requests that it has begun. A lost reply would lose a rotated token, which no client can help.</summary>
    public async Task RestartTokenEndpointAsync()
    {
        await BeginRefreshesAsync();
        var refusedExchanges = Grows(SoakEvent.ExchangeRefusedWithoutTokenEndpoint, soak.Size.RefusalsPerOutage);
        var refusedGrants = Grows(SoakEvent.GrantRefusedWithoutTokenEndpoint, soak.Size.RefusalsPerOutage);
        soak.TokenOutage.Begin();
        await soak.TokenServer.StopAsync(soak.Limit);

        // With few users, every grant may have been refreshed by now.
        await traffic.StopAsync();
        await ExpireGrantsAsync();
        traffic.Start();
        await traffic.UntilAsync("exchanges and refreshes are refused", () => refusedExchanges() && refusedGrants());
        await soak.TokenServer.StartAsync();

        await traffic.StopAsync();
        soak.TokenOutage.End();
        traffic.Start();
    }

    public async Task RestartDatabaseAsync()
    {
        await soak.Database.CheckpointAsync();
        await BeginRefreshesAsync();
        var noticed = BothPrintAsync("Audit records cannot be written");
        var refused = Grows(SoakEvent.BudgetOrApprovalRefusedWithoutDatabase, soak.Size.RefusalsPerOutage);
        var droppedBefore = await audit.DroppedAsync();
        soak.DatabaseOutage.Begin();
        await soak.Database.Cluster.StopAsync();
        await traffic.UntilAsync("both replicas miss the database", () => noticed.IsCompleted && refused());
        await soak.Database.Cluster.StartAsync();
        await OnBothAsync(replica => traffic.UntilAsync("the database is found again", () => client.ReachesDatabaseAsync(replica, users.Staff())));

        // A lease whose write got through unanswered has no holder, and calls wait for it to lapse. Live holders go first.
        var stopping = traffic.StopAsync();
        await Task.WhenAny(stopping, Task.Delay(TimeToSaveAGrant, soak.Limit));
        await SkipAsync(SoakSettings.LeaseSeconds + 1);
        await stopping;

        await audit.DrainAsync();
        _tally.Add(SoakEvent.AuditRecordDroppedWithoutDatabase, await audit.DroppedAsync() - droppedBefore);
        soak.DatabaseOutage.End();
        traffic.Start();
    }

    private static Task OnBothAsync(Func<int, Task> action) => Task.WhenAll(Enumerable.Range(0, SoakSize.Replicas).Select(action));

    private Task SkipAsync(int seconds) => OnBothAsync(replica => soak.Replica(replica).SkipAsync(seconds));

    private Task BothPrintAsync(string text) => OnBothAsync(replica => soak.Replica(replica).Process.PrintsAsync(text));

    /// <summary>So that an outage finds refreshes under way.</summary>
    private async Task BeginRefreshesAsync()
    {
        await traffic.StopAsync();
        await ExpireGrantsAsync();
        var refreshed = Grows(SoakEvent.RefreshTokenSpent, by: 1);
        traffic.Start();
        await traffic.UntilAsync("a grant is refreshed", refreshed);
    }

    private Func<bool> Grows(SoakEvent what, int by)
    {
        var target = _tally[what] + by;
        return () => _tally[what] >= target;
    }
}
