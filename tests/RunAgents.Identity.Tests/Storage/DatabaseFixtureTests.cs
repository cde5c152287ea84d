using System.Net.Http.Json;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity.Tests;

/// <summary>Fixtures/format-1/runagents.db holds Alice's grant, her used link, and Bob's link that has come back but is not completed.</summary>
public sealed class DatabaseFixtureTests
{
    // Rows are bound to the issuer and the token endpoint, so these cannot have a port that changes. Neither is ever dialled.
    private const string Issuer = "https://issuer.invalid/";
    private const string TokenUrl = "https://provider.invalid/token";
    private const string Acme = "http://acme.crm.invalid";

    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task A_database_of_format_1_opens_whole_and_its_grant_refreshes(Store store)
    {
        await using var stored = await CreateAsync(store);
        var (rig, server) = (stored.Rig, stored.Server);
        await LoadAsync(stored.Database);
        var steps = JsonNode.Parse(File.ReadAllText(KeyRingFolder.Fixture("format-1/consents.json")))!;
        await rig.StartAsync();
        Assert.Equal(["consent", "consent", "grant"], await stored.Database.QueryAsync("SELECT kind FROM runagents_records ORDER BY kind"));

        var grant = JsonNode.Parse(await rig.SendAsync(Token(rig, Rig.Alice), "/runagents/consent/grants").OkAsync())!["grants"]![0]!;
        Assert.Equal(("crm", "read", rig.Time.GetUtcNow()), ((string?)grant["tool"], (string?)grant["scopes"]![0], (DateTimeOffset)grant["granted_at"]!));
        await CallAsync(rig, Rig.Alice).OkAsync();
        Assert.Equal("access-1", stored.LastToken);
        Assert.Equal("link_used", (await rig.ReturnAsync((string)steps["used_callback"]!))["consent_error"]);

        server.Instead = Reply(2);
        await CompleteAsync(rig, Rig.Bob, (string)steps["open_handle"]!);
        Assert.Equal("code-of-bob", server.TokenRequests[^1]["code"]);

        server.Instead = Reply(3);
        rig.Time.Advance(TimeSpan.FromHours(1));
        await CallAsync(rig, Rig.Alice).OkAsync();
        Assert.Equal(("refresh-1", "access-3"), (server.TokenRequests[^1]["refresh_token"], stored.LastToken));
    }

    /// <summary>Fixtures/additions-1/consents.sql holds Alice's grant with its refresh paused, and the names behind Bob's link in callback.txt.</summary>
    [Fact]
    public async Task A_paused_grant_and_a_link_with_stored_names_open()
    {
        await using var stored = await WithLongAgentAsync();
        await stored.Database.QueryAsync(File.ReadAllText(KeyRingFolder.Fixture("additions-1/consents.sql")));
        var rig = stored.Rig;
        rig.Time.Advance(TimeSpan.FromHours(1));

        Assert.Contains("mfa_required", await CallAsync(rig, Rig.Alice).RefusedAsync(403, "CONSENT_REQUIRED"));
        Assert.Empty(stored.Server.Calls);
        stored.Server.Instead = Reply(2);
        await CompleteAsync(rig, Rig.Bob, (await rig.ReturnAsync(File.ReadAllText(KeyRingFolder.Fixture("additions-1/callback.txt"))))["consent_handle"]);
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_a_pause_and_stored_names_is_written()
    {
        await using var stored = await WithLongAgentAsync();
        var rig = stored.Rig;
        stored.Server.Instead = Reply(1);
        await CompleteAsync(rig, Rig.Alice, (await rig.ReturnAsync(await CallbackAsync(rig, Rig.Alice, "code-of-alice")))["consent_handle"]);
        stored.Server.Instead = Results.Json(new { error = "mfa_required" }, statusCode: 403).ExecuteAsync;
        rig.Time.Advance(TimeSpan.FromHours(1));
        await CallAsync(rig, Rig.Alice);

        File.WriteAllText(RecordFixture.PathOf("callback.txt"), await CallbackAsync(rig, Rig.Bob, "code-of-bob"));
        await RecordFixture.WriteAsync(stored.Database, "consents.sql");
    }

    /// <summary>Fixtures/additions-2/consents.sql holds Alice's grant with a value, and Bob's link that came back with one, under handle.txt.</summary>
    [Fact]
    public async Task A_grant_and_a_returned_link_with_values_open()
    {
        await using var stored = await WithValuesAsync();
        await stored.Database.QueryAsync(File.ReadAllText(KeyRingFolder.Fixture("additions-2/consents.sql")));
        var rig = stored.Rig;

        Assert.Contains("""values":{"realmId":"1"}""", await rig.SendAsync(Token(rig, Rig.Alice), "/runagents/consent/grants").OkAsync());
        Assert.Contains("""values":{"realmId":"2"}""", await CompleteAsync(rig, Rig.Bob, File.ReadAllText(KeyRingFolder.Fixture("additions-2/handle.txt"))));
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_grant_values_is_written()
    {
        await using var stored = await WithValuesAsync();
        var rig = stored.Rig;
        await CompleteAsync(rig, Rig.Alice, (await rig.ReturnAsync(await CallbackAsync(rig, Rig.Alice, "code-of-alice&realmId=1")))["consent_handle"]);

        File.WriteAllText(RecordFixture.PathOf("handle.txt"), (await rig.ReturnAsync(await CallbackAsync(rig, Rig.Bob, "code-of-bob&realmId=2")))["consent_handle"]);
        await RecordFixture.WriteAsync(stored.Database, "consents.sql");
    }

    /// <summary>Fixtures/additions-3/consents.sql holds Alice's grant, whose host came through her browser.</summary>
    [Theory]
    [InlineData("Credentials:crm:Headers", null)]
    [InlineData("Credentials:crm:Headers:X-Key=shared", "CONSENT_REQUIRED")]
    public async Task A_grant_keeps_where_its_host_came_from(string setting, string? code)
    {
        await using var stored = await WithTenantAsync(setting);
        await stored.Database.QueryAsync(File.ReadAllText(KeyRingFolder.Fixture("additions-3/consents.sql")));

        using var response = await CallAsync(stored.Rig, Rig.Alice, Acme);

        Assert.Equal(code, response.GetRefusal()?.Code);
        Assert.Equal(code is null, stored.Rig.Tool.Calls.Count == 1);
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_a_host_from_the_callback_is_written()
    {
        await using var stored = await WithTenantAsync();
        var rig = stored.Rig;
        await CompleteAsync(rig, Rig.Alice, (await rig.ReturnAsync(await CallbackAsync(rig, Rig.Alice, "code-of-alice&host=acme", Acme)))["consent_handle"]);

        await RecordFixture.WriteAsync(stored.Database, "consents.sql");
    }

    /// <summary>Writes to "new-fixture" beside the test assembly, for a release that brings a new format.</summary>
    [Fact(Explicit = true)]
    public async Task A_fixture_of_the_current_format_is_written()
    {
        await using var stored = await CreateAsync(Store.Sqlite);
        var rig = stored.Rig;
        await rig.StartAsync();
        stored.Server.Instead = Reply(1);
        var used = await CallbackAsync(rig, Rig.Alice, "code-of-alice");
        await CompleteAsync(rig, Rig.Alice, (await rig.ReturnAsync(used))["consent_handle"]);
        var open = (await rig.ReturnAsync(await CallbackAsync(rig, Rig.Bob, "code-of-bob")))["consent_handle"];

        stored.Database.ClosePool();
        File.Copy(stored.Database.SqliteFile, RecordFixture.PathOf("runagents.db"), overwrite: true);
        File.WriteAllText(RecordFixture.PathOf("consents.json"), $"{new JsonObject { ["used_callback"] = used, ["open_handle"] = open }}\n");
    }

    private static async Task<string> CallbackAsync(Rig rig, string user, string code, string url = "/") =>
        $"/runagents/consent/callback?code={code}&state={AuthServer.Fields((await CallAsync(rig, user, url)).GetRefusal()!.AuthorizationUrl!.Query)["state"]}";

    private static async Task<StoreRig> WithValuesAsync()
    {
        var stored = await CreateAsync(Store.Sqlite);
        stored.Server.Instead = Reply(1);
        await stored.Rig.With("Tools:crm:Auth:GrantValues=realmId").StartAsync();
        return stored;
    }

    private static async Task<StoreRig> WithTenantAsync(params string[] settings)
    {
        var stored = await CreateAsync(Store.Sqlite);
        var rig = stored.Rig;
        stored.Server.Instead = Reply(1);
        rig.Clients = services => services.AddHttpClient("tools").AddRunAgentsIdentity().ConfigurePrimaryHttpMessageHandler(rig.Tool.AsEveryHost);
        rig.With("Tools:crm:BaseUrl=http://*.crm.invalid", "Tools:crm:AllowHttp=true", "Tools:crm:TenantGrantValue=host", "Tools:crm:Auth:GrantValues=host");
        await rig.With(settings).StartAsync();
        return stored;
    }

    private static async Task<StoreRig> WithLongAgentAsync()
    {
        var (stored, agent) = (await CreateAsync(Store.Sqlite), $"spiffe://example.org/{new string('a', 200)}");
        await stored.Rig.With($"Agent:SpiffeId={agent}", $"Policies:main:Agents={agent}").StartAsync();
        return stored;
    }

    private static async Task<StoreRig> CreateAsync(Store store)
    {
        var stored = await StoreRig.CreateAsync(store);
        var rig = stored.Rig;
        rig.Time.SetUtcNow(new DateTimeOffset(2100, 1, 1, 0, 0, 0, TimeSpan.Zero));
        (rig.Settings["Providers:test:Issuer"], rig.Settings["Providers:test:JwksUrl"], rig.Settings["Tools:crm:Auth:TokenUrl"]) = (Issuer, rig.Issuer.JwksUrl, TokenUrl);
        rig.Builder += builder =>
        {
            builder.Services.AddDataProtection().DisableAutomaticKeyGeneration();
            builder.Services.AddRunAgentsIdentity(options => options.Backchannel.Handler = new ToLoopback(stored.Server));
        };
        return stored;
    }

    // For PostgreSQL, the script as format 1 shipped it, and the file's rows.
    private static async Task LoadAsync(TestDatabase database)
    {
        using var copy = await TestDatabase.CreateAsync(Store.Sqlite);
        File.Copy(KeyRingFolder.Fixture("format-1/runagents.db"), (database.Store == Store.Sqlite ? database : copy).SqliteFile);
        if (database.Store == Store.PostgreSql)
        {
            var rows = await copy.QueryAsync(
                "SELECT printf('(%Q, %Q, %Q, %Q, %Q, %s, %s)', kind, owner, name, sealed, stamp, quote(expires_at), quote(leased_until)) FROM runagents_records");
            await database.QueryAsync($"{File.ReadAllText(KeyRingFolder.Fixture("format-1/schema.sql"))} INSERT INTO runagents_records VALUES {string.Join(',', rows)}");
        }
    }

    private static RequestDelegate Reply(int number) => context =>
        context.Response.WriteAsJsonAsync(new { access_token = $"access-{number}", refresh_token = $"refresh-{number}", token_type = "Bearer", expires_in = 3600 });

    private static string Token(Rig rig, string user) => rig.Token(user, token => (token.Claims["iss"], token.Claims["sub"]) = (Issuer, user));

    private static Task<HttpResponseMessage> CallAsync(Rig rig, string user, string url = "/") => rig.InRequestAsync(Token(rig, user), _ => rig.Tools.GetAsync(url));

    private static Task<string> CompleteAsync(Rig rig, string user, string handle) =>
        rig.SendAsync(Token(rig, user), "/runagents/consent/complete", request => (request.Method, request.Content) = (HttpMethod.Post, JsonContent.Create(new { handle }))).OkAsync();

    private sealed class ToLoopback(AuthServer server) : DelegatingHandler(new SocketsHttpHandler { UseProxy = false })
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken)
        {
            request.RequestUri = request.RequestUri!.IsLoopback ? request.RequestUri : new Uri($"{server.Url}/token");
            return base.SendAsync(request, cancellationToken);
        }
    }
}
