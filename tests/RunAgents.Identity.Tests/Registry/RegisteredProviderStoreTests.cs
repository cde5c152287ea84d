using System.Buffers.Text;
using System.Diagnostics.Metrics;
using System.Text;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public sealed class RegisteredProviderStoreTests
{
    // The fixture cannot name a port that changes. The clock stands still, so its keys are never fetched.
    private const string FixtureIssuer = "https://issuer.invalid/";

    private const string Signals = "SELECT name FROM runagents_records WHERE name = 'signal'";

    private static CancellationToken Cancellation => TestContext.Current.CancellationToken;

    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task A_change_reaches_another_replica_within_10_seconds_and_survives_a_restart(Store store)
    {
        await using var first = await RegistryRig.RunAsync(store);
        await using var second = await RegistryRig.RunAsync(shared: first.Database);
        var token = first.Customer.CreateToken(RegistryRig.Dana);

        await first.RegisterAsync();
        await AfterOnePollAsync(second, token, HttpStatusCode.OK);

        await second.RestartAsync();
        await second.Rig.SendAsync(token).OkAsync();

        await first.SendAsync("DELETE", "acme");
        await AfterOnePollAsync(second, token, HttpStatusCode.Unauthorized);
    }

    [Fact]
    public async Task A_change_whose_signal_was_lost_arrives_within_about_a_minute()
    {
        await using var first = await RegistryRig.RunAsync(Store.Sqlite);
        await using var second = await RegistryRig.RunAsync(shared: first.Database);
        await first.RegisterAsync();
        await first.Database.QueryAsync("DELETE FROM runagents_records WHERE name = 'signal'");

        await Expect.EventuallyAsync(async () =>
        {
            second.Rig.Time.Advance(TimeSpan.FromSeconds(4));
            return (await second.Rig.SendAsync(first.Customer.CreateToken(RegistryRig.Dana))).IsSuccessStatusCode;
        });
    }

    [Fact]
    public async Task A_signal_that_could_not_be_written_is_sent_with_the_next_poll()
    {
        await using var first = await RegistryRig.RunAsync(Store.Sqlite);
        await using var second = await RegistryRig.RunAsync(shared: first.Database);
        await first.Database.QueryAsync("CREATE TRIGGER deaf BEFORE INSERT ON runagents_records WHEN NEW.name = 'signal' BEGIN SELECT RAISE(ABORT, 'down'); END");
        await first.RegisterAsync();
        await first.Database.QueryAsync("DROP TRIGGER deaf");
        Assert.Empty(await first.Database.QueryAsync(Signals));

        first.Rig.Time.Advance(TimeSpan.FromSeconds(5));

        await Expect.EventuallyAsync(async () => (await first.Database.QueryAsync(Signals)).Count == 1);
        await AfterOnePollAsync(second, first.Customer.CreateToken(RegistryRig.Dana), HttpStatusCode.OK);
    }

    [Theory(Explicit = true)]
    [Trait("Limit", "Input")]
    [InlineData(9_999, 0, "10000 registered providers")]
    [InlineData(511, 16 * 1024, "8 MiB")]
    public async Task The_last_provider_that_fits_is_taken_and_the_next_is_turned_down(int stored, int bytesEach, string limit)
    {
        await using var app = await RegistryRig.RunAsync(Store.Sqlite);
        await app.RegisterAsync();
        await StoreAtOnceAsync(app, Enumerable.Range(0, stored).Select(number => Padded(app, number, bytesEach)));
        await app.RestartAsync();

        Assert.Equal(HttpStatusCode.Created, (await app.SendAsync("PUT", "last", Padded(app, -1, bytesEach))).StatusCode);
        Assert.Contains(limit, Assert.Single(await app.ErrorsAsync(app.Settings())));

        Assert.Equal(HttpStatusCode.NoContent, (await app.SendAsync("DELETE", "p0")).StatusCode);
        await app.RegisterAsync();
        await app.CallAsCustomerAsync().OkAsync();
    }

    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task Of_replicas_that_race_for_an_issuer_or_an_ETag_one_wins(Store store)
    {
        await using var first = await RegistryRig.RunAsync(store);
        await using var second = await RegistryRig.RunAsync(shared: first.Database);
        RegistryRig[] replicas = [first, second, first, second, first, second];

        var added = await Task.WhenAll(replicas.Select((replica, i) => replica.SendAsync("PUT", $"p{i}", first.Settings())));
        var winner = Assert.Single(await second.Registry.ListAsync(Cancellation));
        var changed = await Task.WhenAll(replicas.Select(replica => replica.SendAsync("PUT", winner.Name, first.Settings(), winner.ETag)));

        Assert.Equal([201, 400, 400, 400, 400, 400], added.Select(response => (int)response.StatusCode).Order());
        Assert.Equal([200, 412, 412, 412, 412, 412], changed.Select(response => (int)response.StatusCode).Order());
    }

    [Fact]
    public async Task A_row_that_does_not_open_gives_503_and_is_not_overwritten()
    {
        await using var app = await RegistryRig.RunAsync(Store.Sqlite);
        await app.RegisterAsync();
        await app.Database.QueryAsync("UPDATE runagents_records SET sealed = 'AAAA' WHERE name = 'list'");
        await app.RestartAsync();

        await app.CallAsCustomerAsync().RefusedAsync(503, "STORE_UNAVAILABLE");
        Assert.Contains("key ring", await app.SendAsync("PUT", "other", app.Settings()).RefusedAsync(503, "STORE_UNAVAILABLE"));

        Assert.Equal(["AAAA"], await app.Database.QueryAsync("SELECT sealed FROM runagents_records WHERE name = 'list'"));
        Assert.Contains(app.Rig.Logs.At(LogLevel.Warning), line => line.Contains("could not be read"));
        await app.Rig.SendAsync(app.Rig.Token()).OkAsync();
    }

    [Fact]
    public async Task While_the_store_is_down_the_last_providers_stay_in_force()
    {
        await using var app = await RegistryRig.RunAsync(Store.Sqlite);
        await app.RegisterAsync();

        await app.Database.QueryAsync("ALTER TABLE runagents_records RENAME TO gone");
        app.Rig.Time.Advance(TimeSpan.FromSeconds(5));

        await app.SendAsync("DELETE", "acme").RefusedAsync(503, "STORE_UNAVAILABLE");
        await app.CallAsCustomerAsync().OkAsync();
    }

    [Fact]
    public async Task Adding_and_removing_a_provider_leaves_the_tokens_and_keys_of_others_cached()
    {
        await using var app = await RegistryRig.RunAsync();
        await app.RegisterAsync();
        string[] tokens = [app.Rig.Token(), app.Customer.CreateToken(RegistryRig.Dana)];
        await Task.WhenAll(tokens.Select(token => app.Rig.SendAsync(token).OkAsync()));
        var fetches = app.Customer.KeyFetches;
        var misses = 0;
        using var listener = ListenForMisses(app.Rig, () => Interlocked.Increment(ref misses));

        await app.Registry.AddAsync("other", Numbered(1, app.Rig.Issuer.JwksUrl), Cancellation);
        await app.Registry.RemoveAsync("other", Cancellation);
        await Task.WhenAll(tokens.Select(token => app.Rig.SendAsync(token).OkAsync()));

        Assert.Equal((0, fetches), (misses, app.Customer.KeyFetches));
        await app.CallAsCustomerAsync("erin@acme.example").OkAsync();
        Assert.Equal(1, misses);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Keys_are_fetched_ten_a_second_and_at_once_for_a_user_who_calls()
    {
        await using var app = await RegistryRig.RunAsync();
        for (var i = 0; i < 35; i++)
        {
            await app.Registry.AddAsync($"p{i}", Numbered(i, app.Customer.JwksUrl), Cancellation);
        }

        await app.Rig.SendAsync(app.Customer.CreateToken("7", token => (token.Claims["iss"], token.Claims["sub"]) = ("issuer-34", "7"))).OkAsync();
        Assert.Equal(1, app.Customer.KeyFetches);

        foreach (var total in new[] { 11, 21, 31, 35 })
        {
            app.Rig.Time.Advance(TimeSpan.FromSeconds(1));
            await Expect.EventuallyAsync(() => app.Customer.KeyFetches >= total);
            Assert.Equal(total, app.Customer.KeyFetches);
        }
    }

    /// <summary>Fixtures/providers-1/providers.sql holds one provider.</summary>
    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task Providers_of_format_1_open(Store store)
    {
        await using var app = await RegistryRig.RunAsync(store);
        await app.Database.QueryAsync(File.ReadAllText(KeyRingFolder.Fixture("providers-1/providers.sql")));

        var provider = Assert.Single(await app.Registry.ListAsync(Cancellation));

        Assert.Equal("acme", provider.Name);
        Assert.Empty(provider.Errors);
        Assert.Equivalent(FixtureOptions(), provider.Settings, strict: true);
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_providers_is_written()
    {
        await using var app = await RegistryRig.RunAsync(Store.Sqlite);
        await app.Registry.AddAsync("acme", FixtureOptions(), Cancellation);
        await RecordFixture.WriteAsync(app.Database, "providers.sql");
    }

    private static ProviderOptions FixtureOptions() => new()
    {
        Issuer = FixtureIssuer,
        JwksUrl = "https://127.0.0.1:1/keys",
        Audience = { "agent" },
        AllowedEmailDomains = { "acme.example" },
        RequiredClaims = { ["tenant"] = ["acme"] },
    };

    private static ProviderOptions Numbered(int number, string keys) =>
        new() { Issuer = $"issuer-{number}", JwksUrl = keys, Audience = { "test-agent" }, UserIdClaim = "sub" };

    private static string Padded(RegistryRig app, int number, int bytes)
    {
        var settings = $$"""{"Issuer":"issuer-{{number}}","JwksUrl":"{{app.Customer.JwksUrl}}","UserIdClaim":"sub","Audience":"a""";
        return $"{settings.PadRight(Math.Max(bytes - 2, 0), 'a')}\"}}";
    }

    // Each PUT writes them all, so thousands of those would take minutes.
    private static async Task StoreAtOnceAsync(RegistryRig app, IEnumerable<string> settings)
    {
        var owner = Assert.Single(await app.Database.QueryAsync("SELECT owner FROM runagents_records WHERE name = 'list'"));
        var protector = app.Rig.Agent.Services.GetDataProtector("RunAgents.Identity", "providers", $"{owner}/list");
        await using var connection = await app.Database.OpenAsync();
        await using var command = connection.CreateCommand();
        command.CommandText = "UPDATE runagents_records SET sealed = CAST($sealed AS TEXT) WHERE name = 'list'";
        command.Parameters.Add(new SqliteParameter("$sealed", Base64Url.EncodeToUtf8(protector.Protect(ListOf(settings)))));
        await command.ExecuteNonQueryAsync();
    }

    // Joining strings would leave buffers in the shared pool that are larger than all that the agent keeps.
    private static byte[] ListOf(IEnumerable<string> settings)
    {
        using var list = new MemoryStream();
        list.Write("""{"Version":1,"Providers":["""u8);
        foreach (var (i, json) in settings.Index())
        {
            list.Write(i == 0 ? ""u8 : ","u8);
            list.Write(Encoding.UTF8.GetBytes($$"""{"Name":"p{{i}}","Revision":"{{i}}","ChangedAt":"2026-01-01T00:00:00Z","Settings":{{json}}}"""));
        }

        list.Write("]}"u8);
        return list.ToArray();
    }

    // One tick of the clock, so a poll that came later than 10 seconds would never come.
    private static async Task AfterOnePollAsync(RegistryRig replica, string token, HttpStatusCode status)
    {
        replica.Rig.Time.Advance(TimeSpan.FromSeconds(5));
        await Expect.EventuallyAsync(async () => (await replica.Rig.SendAsync(token)).StatusCode == status);
    }

    private static MeterListener ListenForMisses(Rig rig, Action onMiss)
    {
        var meters = rig.Agent.Services.GetRequiredService<IMeterFactory>();
        var listener = new MeterListener
        {
            InstrumentPublished = (instrument, self) =>
            {
                if (instrument.Meter.Scope == meters && instrument.Name == "runagents.cache.lookups")
                {
                    self.EnableMeasurementEvents(instrument);
                }
            },
        };
        listener.SetMeasurementEventCallback<long>((_, _, tags, _) =>
        {
            if (tags.ToArray().Any(tag => tag.Value is "miss"))
            {
                onMiss();
            }
        });
        listener.Start();
        return listener;
    }
}
