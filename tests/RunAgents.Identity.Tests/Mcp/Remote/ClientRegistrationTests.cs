using System.Diagnostics.Metrics;
using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.RemoteRig;

namespace RunAgents.Identity.Tests;

public class ClientRegistrationTests
{
    private const string Document = "https://agent.example.com/runagents/consent/client.json";

    [Theory]
    [InlineData(null, Document)]
    [InlineData("Consent:ClientMetadataUrl=https://agent.example.com/oauth/me.json", "https://agent.example.com/oauth/me.json")]
    [InlineData("Consent:UseClientMetadata=false", "client-1")]
    [InlineData("Consent:CallbackUrl=https://localhost:5001/runagents/consent/callback", "client-1")]
    [InlineData("Consent:CallbackUrl=https://agent.corp.internal/runagents/consent/callback", "client-1")]
    [InlineData("Consent:CallbackUrl=https://10.0.0.5/runagents/consent/callback", "client-1")]
    [InlineData(Auth + ":ClientAuthentication=Body", "client-1")]
    [InlineData("Credentials:crm:ClientId=public-client", "public-client")]
    public async Task The_client_is_the_configured_one_or_else_the_agents_document_or_else_a_registered_one(string? setting, string client)
    {
        await using var remote = await RunAsync(setting is null ? [] : [setting]);
        remote.Issuer.Metadata["client_id_metadata_document_supported"] = true;
        remote.Issuer.Clients["public-client"] = "";

        Assert.Equal(client, Asked(await remote.ConsentAsync(), "client_id"));

        await remote.CallAsync().OkAsync();
        Assert.Equal(client == "client-1" ? 1 : 0, remote.Issuer.Registrations.Count);
    }

    [Fact]
    public async Task A_server_that_takes_documents_but_no_client_without_a_secret_gets_a_registration()
    {
        await using var remote = await RunAsync();
        remote.Issuer.Metadata["client_id_metadata_document_supported"] = true;
        remote.Issuer.Metadata["token_endpoint_auth_methods_supported"] = new JsonArray("client_secret_basic");

        Assert.Equal("client-1", Asked(await remote.LinkAsync(), "client_id"));
    }

    [Fact]
    public async Task A_secret_whose_client_ID_is_missing_is_reported_and_not_replaced_by_a_registration()
    {
        await using var remote = await RunAsync($"{Auth}:Issuer={{issuer}}", "Credentials:crm:ClientSecret=hidden");

        Assert.Contains("has no ClientId", await remote.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
    }

    [Theory]
    [InlineData(Document)]
    [InlineData("https://agent.example.com/oauth/me.json")]
    public async Task The_document_is_served_to_anyone_and_names_itself_whatever_the_Host_header_says(string url)
    {
        await using var remote = await RunAsync("Consent:ClientName=Billing <agent>", url == Document ? "Consent:ClientMetadataUrl" : $"Consent:ClientMetadataUrl={url}");

        var served = await remote.Rig.SendAsync(token: null, new Uri(url).AbsolutePath, request => request.Headers.Host = "other.example").OkAsync();

        var expected = JsonNode.Parse($$"""
            { "client_id": "{{url}}", "client_name": "Billing <agent>", "application_type": "web", "redirect_uris": ["{{Callback}}"],
              "response_types": ["code"], "grant_types": ["authorization_code", "refresh_token"], "token_endpoint_auth_method": "none" }
            """);
        Assert.True(JsonNode.DeepEquals(expected, JsonNode.Parse(served)), served);
        await remote.Rig.SendAsync(token: null, new Uri(url).AbsolutePath, request => request.Method = HttpMethod.Post).RefusedAsync(401, "TOKEN_MISSING");
    }

    [Theory]
    [InlineData(Callback, "web", null, "client_secret_basic")]
    [InlineData(Callback, "web", "client_secret_post", "client_secret_post")]
    [InlineData("http://localhost:5000/runagents/consent/callback", "native", "none", "none")]
    public async Task A_registration_describes_the_agent_and_uses_a_method_that_the_server_has(string callback, string type, string? offered, string method)
    {
        await using var remote = await RunAsync($"Consent:CallbackUrl={callback}");
        remote.Issuer.Metadata["token_endpoint_auth_methods_supported"] = offered is null ? null : new JsonArray("private_key_jwt", offered);
        remote.Issuer.BeforeRegistered = _ => Task.FromResult(method == "none" ? remote.Issuer.Clients["client-1"] = "" : "");

        await remote.ConsentAsync();

        var sent = Assert.Single(remote.Issuer.Registrations);
        Assert.Equal((type, callback, method), ((string?)sent["application_type"], (string?)sent["redirect_uris"]![0], (string?)sent["token_endpoint_auth_method"]));
        Assert.Equal(method == "client_secret_post", remote.Issuer.Server.TokenRequests[0].ContainsKey("client_secret"));
    }

    [Fact]
    public async Task A_server_that_refuses_the_scopes_of_a_registration_is_asked_without_them()
    {
        await using var remote = await RunAsync();
        remote.Issuer.Metadata["scopes_supported"] = new JsonArray("read", "admin");
        remote.Issuer.Instead = context => remote.Issuer.Calls[^1].Body.Contains("admin") ? Results.BadRequest().ExecuteAsync(context) : remote.Issuer.AnswerAsync(context);

        await remote.ConsentAsync();

        Assert.Equal(["read admin", null], remote.Issuer.Registrations.Select(sent => (string?)sent["scope"]));
    }

    [Theory]
    [InlineData(false, "openid read write")]
    [InlineData(true, "openid read write,openid")]
    public async Task A_registration_also_names_the_scopes_that_only_the_MCP_server_lists(bool refusesThem, string asked)
    {
        await using var remote = await RunAsync();
        remote.Issuer.Metadata["scopes_supported"] = new JsonArray("openid");
        remote.Challenge = "Bearer scope=\"read\"";
        remote.Resource["scopes_supported"] = new JsonArray("write");
        remote.Issuer.Instead = context =>
            refusesThem && remote.Issuer.Calls[^1].Body.Contains("write") ? Results.BadRequest().ExecuteAsync(context) : remote.Issuer.AnswerAsync(context);

        Assert.Equal("read", Asked(await remote.LinkAsync(), "scope"));

        Assert.Equal(asked.Split(','), remote.Issuer.Registrations.Select(sent => (string?)sent["scope"]));
    }

    [Fact]
    public async Task One_registration_serves_every_tool_of_its_issuer_and_outlasts_a_reload_an_erased_user_and_the_arrival_of_documents()
    {
        await using var remote = await RunAsync(
            "Tools:wiki:BaseUrl={tool}/wiki", "Tools:wiki:Protocol=Mcp", "Tools:wiki:Auth:Type=UserConsent", "Tools:wiki:Auth:Issuer={issuer}");
        remote.EditToken = token => token.Claims["sub"] = "alice";
        await remote.ConsentAsync();

        await remote.Rig.Agent.Services.GetRequiredService<EndUserData>().EraseAsync(remote.Rig.Issuer.Issuer, "alice");
        remote.Issuer.Metadata["client_id_metadata_document_supported"] = true;
        remote.With("Consent:ClientName=Renamed").Rig.Settings.Reload();
        remote.Wait(600);

        Assert.Equal("client-1", Asked(await remote.LinkAsync(), "client_id"));
        Assert.Equal("client-1", Asked(await remote.LinkAsync(url: $"{remote.Rig.Tool.Url}/wiki"), "client_id"));
        Assert.Single(remote.Issuer.Registrations);
    }

    [Fact]
    public async Task A_new_callback_gets_a_new_registration()
    {
        await using var remote = await RunAsync();
        await remote.LinkAsync();

        remote.With("Consent:CallbackUrl=https://new.example.com/runagents/consent/callback").Rig.Settings.Reload();

        Assert.Equal("client-2", Asked(await remote.LinkAsync(), "client_id"));
    }

    [Fact]
    public async Task A_registration_is_renewed_when_its_secret_expires()
    {
        await using var remote = await RunAsync();
        remote.Issuer.BeforeRegistered = reply => Task.FromResult(reply["client_secret_expires_at"] = remote.Rig.Time.GetUtcNow().AddDays(1).ToUnixTimeSeconds());
        await remote.ConsentAsync();
        remote.Wait(23 * 60);
        await remote.CallAsync().OkAsync();

        remote.Wait(61);

        Assert.Equal("client-2", Asked(await remote.ConsentAsync(), "client_id"));
        await remote.CallAsync().OkAsync();
    }

    [Theory]
    [InlineData("a refresh")]
    [InlineData("a code")]
    [InlineData("a link")]
    public async Task A_registration_that_the_server_forgot_is_renewed_however_that_comes_out(string occasion)
    {
        await using var remote = await RunAsync();
        var handle = await remote.HandleAsync(await remote.LinkAsync());
        if (occasion == "a refresh")
        {
            await remote.CompleteAsync(handle).OkAsync();
        }

        remote.Issuer.Clients.Clear();
        if (occasion == "a code")
        {
            await remote.CompleteAsync(handle).RefusedAsync(403, "CONSENT_INVALID");
        }
        else
        {
            remote.Wait(occasion == "a link" ? 5 : 120);
        }

        Assert.Equal("client-2", Asked(await remote.ConsentAsync(), "client_id"));
        await remote.CallAsync().OkAsync();
        Assert.Equal(2, remote.Issuer.Registrations.Count);
    }

    [Fact]
    public async Task The_server_is_asked_about_the_client_once_in_five_minutes_however_many_links_are_made()
    {
        await using var remote = await RunAsync();
        await remote.LinkAsync();
        remote.Wait(5);

        await remote.LinkAsync();
        await remote.LinkAsync(Rig.Bob);

        Assert.Single(remote.Issuer.Server.TokenRequests);
    }

    [Fact]
    public async Task Nothing_that_one_user_brings_back_ends_the_registration_of_all()
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        await remote.Rig.ReturnAsync($"{remote.Issuer.Server.Approve(await remote.LinkAsync(Rig.Bob), Rig.Bob)}&error=invalid_client");
        var handle = await remote.HandleAsync(await remote.LinkAsync(Rig.Bob), Rig.Bob);
        remote.Issuer.Instead = context => remote.Issuer.Calls[^1].Body.Contains("code=") ? Disown(context) : remote.Issuer.AnswerAsync(context);

        await remote.CompleteAsync(handle, Rig.Bob).RefusedAsync(403, "CONSENT_INVALID");

        await remote.CallAsync().OkAsync();
        Assert.Single(remote.Issuer.Registrations);
    }

    [Fact]
    public async Task A_server_that_blames_the_client_for_any_unknown_token_costs_no_grant()
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        remote.Issuer.Instead = context => context.Request.Path == "/token" ? Disown(context) : remote.Issuer.AnswerAsync(context);

        for (var round = 0; round < 3; round++)
        {
            remote.Wait(10);
            Assert.Equal("client-1", Asked(await remote.LinkAsync(Rig.Bob), "client_id"));
        }

        await remote.CallAsync().OkAsync();
        Assert.Equal(2, remote.Issuer.Registrations.Count);
    }

    [Theory]
    [InlineData(429)]
    [InlineData(503)]
    public async Task A_new_client_that_could_not_be_compared_with_the_old_one_costs_no_grant(int status)
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        RequestDelegate token = context => remote.Issuer.Registrations.Count == 2 ? Results.StatusCode(status).ExecuteAsync(context) : Disown(context);
        remote.Issuer.Instead = context => context.Request.Path == "/token" ? token(context) : remote.Issuer.AnswerAsync(context);
        remote.Wait(10);

        await remote.CallAsync(Rig.Bob).RefusedAsync(503, "CREDENTIAL_UNAVAILABLE");

        await remote.CallAsync().OkAsync();
        remote.Wait(1);
        Assert.Equal("client-1", Asked(await remote.LinkAsync(Rig.Bob), "client_id"));
    }

    [Fact]
    public async Task A_forgotten_client_is_renewed_at_a_server_that_fails_on_a_token_that_it_never_issued()
    {
        await using var remote = await RunAsync();
        await remote.LinkAsync();
        RequestDelegate token = context => remote.Issuer.Registrations.Count == 2 ? Results.StatusCode(500).ExecuteAsync(context) : Disown(context);
        remote.Issuer.Instead = context => context.Request.Path == "/token" ? token(context) : remote.Issuer.AnswerAsync(context);
        remote.Wait(10);

        Assert.Equal("client-2", Asked(await remote.LinkAsync(), "client_id"));
    }

    [Fact]
    public async Task Asking_whether_the_client_is_known_is_not_counted_as_a_failed_request_for_a_token()
    {
        await using var remote = await RunAsync();
        var meters = remote.Rig.Agent.Services.GetRequiredService<IMeterFactory>();
        long fetches = 0;
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument.Meter.Scope == meters && instrument.Name == "runagents.token.fetches")
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        listener.SetMeasurementEventCallback<long>((_, count, _, _) => Interlocked.Add(ref fetches, count));
        listener.Start();
        await remote.LinkAsync();
        remote.Wait(5);

        await remote.ConsentAsync();

        Assert.Equal((2, 1L), (remote.Issuer.Server.TokenRequests.Count, fetches));
    }

    [Theory]
    [InlineData(500, "{}", 503, "answered 500")]
    [InlineData(400, """{"error":"invalid_redirect_uri","error_description":"hidden"}""", 403, "invalid_redirect_uri")]
    [InlineData(201, """{"client_id":"a\r\nb"}""", 403, "gave no client")]
    [InlineData(201, """{"client_id":"a","client_secret":"hidden","client_secret_expires_at":1}""", 403, "has expired")]
    [InlineData(201, """{"client_id":"a","client_secret":"hidden","token_endpoint_auth_method":"tls_client_auth"}""", 403, "unknown way")]
    public async Task A_failed_registration_names_its_cause_and_is_tried_again_only_after_a_pause(int status, string reply, int refused, string cause)
    {
        await using var remote = await RunAsync();
        remote.Issuer.Instead = context =>
            context.Request.Path == "/register" ? Results.Text(reply, statusCode: status).ExecuteAsync(context) : remote.Issuer.AnswerAsync(context);

        var detail = await remote.CallAsync().RefusedAsync(refused, "CREDENTIAL_UNAVAILABLE");
        await remote.CallAsync(Rig.Bob).RefusedAsync(refused, "CREDENTIAL_UNAVAILABLE");

        Assert.Contains(cause, detail);
        Assert.DoesNotContain("hidden", detail);
        Assert.Single(remote.Issuer.Registrations);
        remote.Issuer.Instead = null;
        remote.Rig.Time.Advance(TimeSpan.FromSeconds(10));
        await remote.ConsentAsync();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_replica_waits_for_another_that_is_registering_and_takes_over_from_one_that_has_stalled(bool stalls)
    {
        using var database = await TestDatabase.CreateAsync(Store.Sqlite);
        using var keyRing = KeyRingFolder.OfFixtures();
        await using var first = await StoredAsync(database, keyRing);
        Pauses pauses = null!;
        await using var second = await StoredAsync(database, keyRing, rig => pauses = Pauses.Of(rig));
        second.Resource["authorization_servers"] = new JsonArray(first.Issuer.Url);
        var release = new TaskCompletionSource();
        first.Issuer.BeforeRegistered = reply => (string?)reply["client_id"] == "client-1" ? release.Task : Task.CompletedTask;
        var ofFirst = first.LinkAsync();
        await Expect.EventuallyAsync(() => first.Issuer.Clients.ContainsKey("client-1"));

        // Only the second replica's clock moves, so in one case it sees the lease run out.
        second.Wait(stalls ? 1 : 0);
        var ofSecond = second.LinkAsync(Rig.Bob);
        await pauses.SkipAsync(TimeSpan.FromSeconds(2.9), ofSecond);
        if (stalls)
        {
            pauses.EndOne();
            await ofSecond;
        }

        release.SetResult();
        var client = Asked(await ofFirst, "client_id");
        if (!stalls)
        {
            pauses.EndOne();
        }

        Assert.Equal((stalls ? "client-2" : "client-1", client), (client, Asked(await ofSecond, "client_id")));
        Assert.Equal(stalls ? 2 : 1, first.Issuer.Registrations.Count);
    }

    [Fact]
    public async Task A_registration_is_sealed_and_one_from_another_key_ring_is_kept_and_reported()
    {
        using var database = await TestDatabase.CreateAsync(Store.Sqlite);
        using var keyRing = KeyRingFolder.OfFixtures();
        using var otherRing = new KeyRingFolder();
        await using var first = await StoredAsync(database, keyRing);
        await using var second = await StoredAsync(database, otherRing);
        second.Resource["authorization_servers"] = new JsonArray(first.Issuer.Url);
        await first.LinkAsync();

        Assert.Contains("another key ring", await second.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        var row = Assert.Single(await database.QueryAsync("SELECT sealed FROM runagents_records WHERE kind = 'registration' AND name NOT LIKE 'tool-%'"));
        Assert.DoesNotContain("registered-secret", row + System.Text.Encoding.Latin1.GetString(System.Buffers.Text.Base64Url.DecodeFromChars(row)));
        Assert.Single(first.Issuer.Registrations);
    }

    private static Task Disown(HttpContext context) => Results.Json(new { error = "invalid_client" }, statusCode: 401).ExecuteAsync(context);

    private static async Task<RemoteRig> StoredAsync(TestDatabase database, KeyRingFolder keyRing, Action<Rig>? edit = null)
    {
        var remote = await CreateAsync();
        remote.Rig.Time.SetUtcNow(new DateTimeOffset(2100, 1, 1, 0, 0, 0, TimeSpan.Zero));
        remote.Rig.Builder = builder =>
        {
            keyRing.AddTo(builder.Services);
            database.AddTo(builder.Services);
        };
        edit?.Invoke(remote.Rig);
        return await remote.StartAsync();
    }
}
