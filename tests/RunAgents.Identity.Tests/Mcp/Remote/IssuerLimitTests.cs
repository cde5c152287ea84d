using System.Text.Json.Nodes;
using Microsoft.AspNetCore.DataProtection;
using static RunAgents.Identity.Tests.RemoteRig;

namespace RunAgents.Identity.Tests;

/// <summary>A server that names one issuer after another. A later day is another agent on the same database.</summary>
public sealed class IssuerLimitTests : IAsyncLifetime
{
    // Rows are bound to it, so it cannot have a port that changes. It is never dialled.
    private const string Server = "https://mcp.invalid";

    private readonly KeyRingFolder _keyRing = KeyRingFolder.OfFixtures();
    private TestDatabase _database;

    public async ValueTask InitializeAsync() => _database = await TestDatabase.CreateAsync(Store.Sqlite);

    public ValueTask DisposeAsync()
    {
        _database.Dispose();
        _keyRing.Dispose();
        return default;
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_tool_gets_clients_at_ten_issuers_which_go_on_working_and_a_pinned_one_is_not_counted()
    {
        await using var remote = await FilledAsync();

        for (var issuer = 11; issuer <= 13; issuer++)
        {
            var detail = await Naming(remote, issuer).CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");
            Assert.Contains("10 issuers", detail);
            Assert.Contains($"{Auth}:Issuer", detail);
        }

        Assert.Equal((10, 10), (remote.Issuer.Registrations.Count, await RowsAsync()));
        Assert.Equal("client-1", await ClientAtAsync(remote, 1));

        remote.With($"{Auth}:Issuer={Server}/13");
        Assert.Equal("client-11", await ClientAtAsync(remote, 13));
    }

    [Fact]
    public async Task A_client_that_was_not_used_for_30_days_gives_its_place_to_a_new_issuer()
    {
        await (await FilledAsync()).DisposeAsync();
        await using (var sooner = await StartAsync(day: 29))
        {
            await ClientAtAsync(sooner, 1);
            await Naming(sooner, 11).CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");
        }

        await using var later = await StartAsync(day: 30);
        await ClientAtAsync(later, 11);
        await ClientAtAsync(later, 1);

        Assert.Equal((1, 10), (later.Issuer.Registrations.Count, await RowsAsync()));
    }

    [Fact]
    public async Task A_registration_that_failed_holds_no_place()
    {
        await using var remote = await StartAsync(day: 0);
        remote.Issuer.BeforeRegistered = reply => Task.FromResult(reply.Remove("client_id"));
        for (var issuer = 1; issuer <= 12; issuer++)
        {
            Assert.Contains("gave no client", await Naming(remote, issuer).CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        }

        remote.Issuer.BeforeRegistered = null;

        Assert.Equal("client-13", await ClientAtAsync(remote, 13));
        Assert.Equal(10, await RowsAsync());
    }

    [Theory]
    [InlineData("Consent:CallbackUrl=https://moved.example.com/runagents/consent/callback")]
    [InlineData("Tools:crm", $"Tools:wiki:BaseUrl={Server}/mcp", "Tools:wiki:Protocol=Mcp", "Tools:wiki:Auth:Type=UserConsent")]
    public async Task Another_callback_or_another_tool_has_places_of_its_own(params string[] settings)
    {
        await using var remote = await FilledAsync();
        await Naming(remote, 11).CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");

        Assert.Equal("client-11", await ClientAtAsync(remote.With(settings), 11));
    }

    [Fact]
    public async Task A_list_that_does_not_open_lets_no_client_be_registered()
    {
        await using var remote = await StartAsync(day: 0);
        await ClientAtAsync(remote, 1);
        await _database.QueryAsync("UPDATE runagents_records SET sealed = 'AAAA' WHERE name LIKE 'tool-%'");

        Assert.Contains("kind registration", await Naming(remote, 2).CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        await _database.QueryAsync("DELETE FROM runagents_records WHERE kind = 'registration'");
        Assert.Equal("client-2", await ClientAtAsync(remote, 2));
    }

    [Fact]
    public async Task A_forgotten_client_is_renewed_on_a_day_when_its_use_is_noted()
    {
        await using var remote = await StartAsync(day: 0);
        remote.Issuer.BeforeRegistered = reply => Task.FromResult(reply["client_id"] = "forgotten");
        await ClientAtAsync(remote, 1);
        await using var later = await StartAsync(day: 2);

        Assert.Equal("client-1", await ClientAtAsync(later, 1));
    }

    /// <summary>Fixtures/tool-issuers-1 holds a full list from day 0, of which the first client was used on day 29.</summary>
    [Fact]
    public async Task A_stored_list_and_a_clients_last_use_open()
    {
        await using var remote = await StartAsync(day: 30);
        await _database.QueryAsync(File.ReadAllText(KeyRingFolder.Fixture("tool-issuers-1/registrations.sql")));

        await ClientAtAsync(remote, 11);
        await ClientAtAsync(remote, 1);

        Assert.Equal((1, 10), (remote.Issuer.Registrations.Count, await RowsAsync()));
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_a_tools_issuers_is_written()
    {
        await (await FilledAsync()).DisposeAsync();
        await using var later = await StartAsync(day: 29);
        await ClientAtAsync(later, 1);
        await _database.QueryAsync("DELETE FROM runagents_records WHERE kind <> 'registration'");
        await RecordFixture.WriteAsync(_database, "registrations.sql");
    }

    // A reload has the server discovered anew.
    private static RemoteRig Naming(RemoteRig remote, int issuer)
    {
        remote.Issuer.MetadataPath = $"/.well-known/oauth-authorization-server/{issuer}";
        remote.Issuer.Metadata["issuer"] = $"{Server}/{issuer}";
        remote.Resource["authorization_servers"] = new JsonArray($"{Server}/{issuer}");
        remote.Rig.Settings.Reload();
        return remote;
    }

    private static async Task<string> ClientAtAsync(RemoteRig remote, int issuer) => Asked(await Naming(remote, issuer).LinkAsync(), "client_id");

    private async Task<int> RowsAsync() =>
        (await _database.QueryAsync("SELECT name FROM runagents_records WHERE kind = 'registration' AND name NOT LIKE 'tool-%'")).Count;

    private async Task<RemoteRig> FilledAsync()
    {
        var remote = await StartAsync(day: 0);
        for (var issuer = 1; issuer <= 10; issuer++)
        {
            Assert.Equal($"client-{issuer}", await ClientAtAsync(remote, issuer));
        }

        return remote;
    }

    private async Task<RemoteRig> StartAsync(int day)
    {
        var remote = (await CreateAsync()).Pretend(Server, Server);
        remote.Rig.Time.SetUtcNow(new DateTimeOffset(2100, 1, 1, 0, 0, 0, TimeSpan.Zero).AddDays(day));
        remote.Issuer.Clients["client-1"] = "registered-secret-1";
        remote.Rig.Builder += builder =>
        {
            _keyRing.AddTo(builder.Services);
            builder.Services.AddDataProtection().DisableAutomaticKeyGeneration();
            _database.AddTo(builder.Services);
        };
        return await remote.StartAsync("Consent:UseClientMetadata=false");
    }
}
