using System.Text.Json.Nodes;
using Microsoft.Extensions.Logging;
using static RunAgents.Identity.Tests.RemoteRig;

namespace RunAgents.Identity.Tests;

public class McpDiscoveryTests
{
    [Fact]
    public async Task The_URL_alone_connects_each_user_to_their_own_account()
    {
        await using var remote = await RunAsync();

        var link = await remote.ConsentAsync();
        await remote.ConsentAsync(Rig.Bob);

        Assert.StartsWith($"{remote.Issuer.Url}/authorize?", link.AbsoluteUri);
        Assert.Equal((remote.Url, "S256", null), (Asked(link, "resource"), Asked(link, "code_challenge_method"), Asked(link, "scope")));
        Assert.Equal($"Bearer access-{Rig.Alice}-1", await remote.CallAsync().OkAsync());
        Assert.Equal($"Bearer access-{Rig.Bob}-2", await remote.CallAsync(Rig.Bob).OkAsync());
        remote.Wait(120);
        Assert.Equal($"Bearer access-{Rig.Alice}-3", await remote.CallAsync().OkAsync());
        Assert.Equal([remote.Url, remote.Url, remote.Url], remote.Issuer.Server.TokenRequests.Select(form => form["resource"]));
        Assert.Contains("\"revoked_at_provider\":true", await remote.RevokeAsync().OkAsync());
        Assert.Empty(remote.Rig.Logs.At(LogLevel.Warning));
    }

    [Fact]
    public async Task Nothing_is_asked_until_a_call_is_allowed_and_then_once_for_all_users_until_it_is_old()
    {
        await using var remote = await RunAsync("Policies:main:Rules:0:Permission=Deny");
        await remote.CallAsync().RefusedAsync(403, "POLICY_DENIED");
        Assert.Empty(remote.Rig.Tool.Calls);
        remote.With("Policies:main:Rules:0:Permission=Allow").Rig.Settings.Reload();

        await Task.WhenAll(Enumerable.Range(0, 30).Select(i => remote.LinkAsync($"user{i}@example.com")));
        remote.Wait(59);
        await remote.LinkAsync();

        Assert.Equal(["/mcp", $"{WellKnown}/mcp"], remote.Rig.Tool.Calls.Select(call => call.Path));
        Assert.Single(remote.Issuer.Registrations);
        remote.Wait(1);
        await remote.LinkAsync();
        Assert.Equal(2, remote.Probes.Count);
    }

    [Fact]
    public async Task The_probe_lists_tools_and_carries_no_user_and_no_credential()
    {
        await using var remote = await CreateAsync();
        await remote.WithClient().StartAsync($"{Auth}:Issuer={{issuer}}", "Credentials:crm:Headers:X-Gateway-Key=gateway-secret");

        await remote.LinkAsync();

        Assert.Equal("tools/list", (string?)JsonNode.Parse(Assert.Single(remote.Probes).Body)!["method"]);
        string[] plain = ["Accept", "Content-Length", "Content-Type", "Host", "Mcp-Method", "User-Agent"];
        Assert.Empty(remote.Rig.Tool.Calls.Concat(remote.Issuer.Calls).SelectMany(call => call.Headers.Keys).Except(plain, StringComparer.OrdinalIgnoreCase));
    }

    [Fact]
    public async Task A_probe_that_is_answered_with_a_stream_does_not_wait_for_its_end()
    {
        await using var remote = await RunAsync();
        remote.Rig.Tool.Respond = async context =>
        {
            if (context.Request.Path != "/mcp")
            {
                await remote.AnswerAsync(context);
                return;
            }

            await context.Response.WriteAsync(": open\n\n");
            await Task.Delay(Timeout.Infinite, context.RequestAborted);
        };

        Assert.Equal(remote.Url, Asked(await remote.LinkAsync().WaitAsync(Expect.Patience), "resource"));
    }

    [Theory]
    [InlineData("Bearer resource_metadata=\"{tool}/own.json\"", "/own.json", "/own.json")]
    [InlineData("Basic realm=\"a, b\", bearer realm=\"x=\\\"y\\\"\", Resource_Metadata=\"{tool}/own.json\"", "/own.json", "/own.json")]
    [InlineData("Bearer", WellKnown + "/mcp", WellKnown + "/mcp")]
    [InlineData("Bearer realm=\"", WellKnown, WellKnown + "/mcp " + WellKnown)]
    public async Task Resource_metadata_is_sought_where_the_challenge_says_and_else_by_path_and_then_at_the_root(string challenge, string place, string asked)
    {
        await using var remote = await RunAsync();
        (remote.Challenge, remote.ResourcePath) = (challenge.Replace("{tool}", remote.Rig.Tool.Url), place);

        await remote.LinkAsync();

        Assert.Equal(asked.Split(' '), remote.Rig.Tool.Calls.Skip(1).Select(call => call.Path));
    }

    [Fact]
    public async Task An_issuer_with_a_path_is_sought_in_the_three_places_and_a_page_means_not_here()
    {
        await using var remote = await RunAsync();
        remote.Resource["authorization_servers"] = new JsonArray($"{remote.Issuer.Url}/t");
        remote.Issuer.Metadata["issuer"] = $"{remote.Issuer.Url}/t";
        remote.Issuer.MetadataPath = "/t/.well-known/openid-configuration";

        await remote.LinkAsync();

        Assert.Equal(
            ["/.well-known/oauth-authorization-server/t", "/.well-known/openid-configuration/t", "/t/.well-known/openid-configuration", "/register"],
            remote.Issuer.Calls.Select(call => call.Path));
    }

    [Theory]
    [InlineData("a b", "c", "x", null, "a b")]
    [InlineData(null, "c d", "x", null, "c d")]
    [InlineData(null, null, "x", null, null)]
    [InlineData("a", null, "offline_access", null, "a offline_access")]
    [InlineData("a", "c", "offline_access", "mine", "mine")]
    public async Task Scopes_are_the_configured_ones_or_else_the_challenges_or_else_the_resources(
        string? challenged, string? ofResource, string ofIssuer, string? configured, string? expected)
    {
        await using var remote = await RunAsync(configured is null ? [] : [$"{Auth}:Scopes={configured}"]);
        remote.Challenge = challenged is null ? "Bearer" : $"Bearer scope=\"{challenged}\"";
        remote.Resource["scopes_supported"] = ofResource is null ? null : new JsonArray([.. ofResource.Split(' ').Select(scope => (JsonNode)scope)]);
        remote.Issuer.Metadata["scopes_supported"] = new JsonArray(ofIssuer);

        var link = await remote.LinkAsync();

        Assert.Equal(expected, Asked(link, "scope"));
        Assert.Equal(expected?.Contains("offline_access") == true ? "consent" : null, Asked(link, "prompt"));
    }

    [Fact]
    public async Task Many_scopes_leave_the_state_short_and_come_back_with_the_grant()
    {
        await using var remote = await RunAsync();
        var scopes = string.Join(' ', Enumerable.Range(0, 200).Select(i => $"scope:{i}"));
        remote.Challenge = $"Bearer scope=\"{scopes}\"";

        var link = await remote.LinkAsync();

        Assert.InRange(Asked(link, "state")!.Length, 1, 499);
        Assert.Equal(200, JsonNode.Parse(await remote.CompleteAsync(await remote.HandleAsync(link)).OkAsync())!["scopes"]!.AsArray().Count);
    }

    [Fact]
    public async Task A_server_that_changes_its_scopes_or_moves_an_endpoint_ends_no_grant()
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        remote.Challenge = "Bearer scope=\"new\"";
        remote.Issuer.Metadata["token_endpoint"] = $"{remote.Issuer.Url}/token?v=2";

        remote.Wait(120);

        await remote.CallAsync().OkAsync();
        Assert.Equal("?v=2", remote.Issuer.Calls[^1].Query);
    }

    [Fact]
    public async Task Whatever_is_configured_wins_over_what_is_found()
    {
        await using var remote = await CreateAsync();
        await using var other = await RemoteIssuer.StartAsync();
        remote.Resource["authorization_servers"] = new JsonArray(other.Url);
        remote.Issuer.Metadata["client_id_metadata_document_supported"] = true;
        await remote.WithClient().StartAsync(
            $"{Auth}:Issuer={{issuer}}", $"{Auth}:TokenUrl={{issuer}}/token?mine", $"{Auth}:RevocationUrl={{issuer}}/revoke?mine",
            $"{Auth}:Resource=urn:crm", $"{Auth}:ClientAuthentication=Body", $"{Auth}:AuthorizationParameters:prompt=login", $"{Auth}:Scopes=offline_access");

        var link = await remote.ConsentAsync();
        await remote.RevokeAsync().OkAsync();

        Assert.Equal((AuthServer.ClientId, "urn:crm", "login"), (Asked(link, "client_id"), Asked(link, "resource"), Asked(link, "prompt")));
        Assert.Equal(["/token?mine", "/revoke?mine"], remote.Issuer.Calls.Where(call => call.Method == "POST").Select(call => call.Path + call.Query));
        Assert.Equal(AuthServer.ClientSecret, remote.Issuer.Server.TokenRequests[0]["client_secret"]);
        Assert.Empty(other.Calls);
    }

    [Fact]
    public async Task A_tool_with_both_endpoints_discovers_nothing_and_gets_a_403_as_it_came()
    {
        await using var remote = await CreateAsync();
        await remote.WithClient().StartAsync($"{Auth}:TokenUrl={{issuer}}/token", $"{Auth}:AuthorizationUrl={{issuer}}/authorize");
        await remote.ConsentAsync();
        remote.Demand(() => "write");

        Assert.Equal("from the server", await (await remote.CallAsync()).Content.ReadAsStringAsync());
        Assert.Single(remote.Rig.Tool.Calls);
        await remote.Rig.SendAsync(token: null, "/runagents/consent/client.json").RefusedAsync(401, "TOKEN_MISSING");
    }

    [Fact]
    public async Task A_server_that_is_down_does_not_stop_start_up_and_is_asked_again_after_a_pause()
    {
        await using var remote = await CreateAsync();
        remote.Rig.Tool.Respond = Results.StatusCode(503).ExecuteAsync;
        await remote.StartAsync();

        Assert.Contains("answered 503", await remote.CallAsync().RefusedAsync(503, "CREDENTIAL_UNAVAILABLE"));
        remote.Rig.Tool.Respond = remote.AnswerAsync;
        var refusal = (await remote.CallAsync(Rig.Bob)).GetRefusal()!;
        Assert.Single(remote.Rig.Tool.Calls);

        remote.Rig.Time.Advance(refusal.RetryAfter!.Value);
        await remote.LinkAsync();
    }

    [Fact]
    public async Task What_was_found_outlasts_an_outage_of_the_metadata_for_a_day()
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        remote.Issuer.Instead = context => HttpMethods.IsGet(context.Request.Method) ? Results.StatusCode(500).ExecuteAsync(context) : remote.Issuer.AnswerAsync(context);

        remote.Wait(22 * 60);
        await remote.CallAsync().OkAsync();
        remote.Wait(2 * 60);
        await remote.CallAsync().RefusedAsync(503, "CREDENTIAL_UNAVAILABLE");
    }

    [Fact]
    public async Task During_an_outage_no_call_waits_for_the_next_search()
    {
        await using var remote = await RunAsync();
        await remote.ConsentAsync();
        remote.Issuer.Instead = context => HttpMethods.IsGet(context.Request.Method) ? Results.StatusCode(500).ExecuteAsync(context) : remote.Issuer.AnswerAsync(context);
        remote.Wait(120);
        await remote.CallAsync().OkAsync();

        remote.Issuer.Instead = context => Task.Delay(Timeout.Infinite, context.RequestAborted);
        remote.Wait(1);

        await remote.CallAsync().OkAsync().WaitAsync(Expect.Patience);
        await Expect.EventuallyAsync(() => remote.Probes.Count == 3);
    }

    [Theory]
    [InlineData("authorization_servers", "[]", "names no authorization server")]
    [InlineData("authorization_servers", """["ftp://localhost"]""", "not a web address")]
    [InlineData("authorization_servers", """["{issuer}?a"]""", "has a query")]
    [InlineData("authorization_servers", """["{issuer}/none"]""", "has no metadata")]
    [InlineData("scopes_supported", """["a\nb"]""", "Auth:Scopes")]
    [InlineData("scopes_supported", """["{long}"]""", "4096")]
    [InlineData("code_challenge_methods_supported", "null", "S256")]
    [InlineData("code_challenge_methods_supported", """["plain"]""", "S256")]
    [InlineData("token_endpoint", "7", "token_endpoint is missing")]
    [InlineData("token_endpoint", "\"{issuer}/{long}\"", "2048")]
    [InlineData("authorization_endpoint", "\"javascript:alert(1)\"", "not a web address")]
    [InlineData("authorization_endpoint", "\"{issuer}/a#b\"", "fragment")]
    [InlineData("token_endpoint", "\"http://[::1%lo]/token\"", "IPv6 zone")]
    [InlineData("registration_endpoint", "null", "does not let a client register")]
    public async Task Metadata_that_cannot_be_used_is_refused_with_its_cause(string member, string json, string cause)
    {
        await using var remote = await RunAsync();
        var document = member is "authorization_servers" or "scopes_supported" ? remote.Resource : remote.Issuer.Metadata;
        document[member] = JsonNode.Parse(json.Replace("{issuer}", remote.Issuer.Url).Replace("{long}", new string('a', 4097)));

        Assert.Contains(cause, await remote.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Empty(remote.Issuer.Registrations);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_document_over_the_limit_is_not_read_and_a_redirect_is_not_followed()
    {
        await using var remote = await RunAsync();
        remote.Resource["padding"] = new string('a', 1024 * 1024);
        Assert.Contains("1 MiB", await remote.CallAsync().RefusedAsync(503, "CREDENTIAL_UNAVAILABLE"));

        remote.Wait(1);
        remote.Rig.Tool.Respond = Results.Redirect(remote.Issuer.Url).ExecuteAsync;
        await remote.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");
        Assert.Empty(remote.Issuer.Calls);
    }

    [Theory]
    [InlineData("client_secret_basic", false)]
    [InlineData("client_secret_post", true)]
    public async Task Client_credentials_discover_too_and_give_one_token_for_all_users(string method, bool isInBody)
    {
        await using var remote = await CreateAsync();
        remote.Challenge = "Bearer scope=\"read\"";
        remote.Issuer.Metadata.Remove("code_challenge_methods_supported");
        remote.Issuer.Metadata["scopes_supported"] = new JsonArray("offline_access");
        remote.Issuer.Metadata["token_endpoint_auth_methods_supported"] = new JsonArray("none", method);
        await remote.WithClient().StartAsync($"{Auth}:Type=ClientCredentials", $"{Auth}:Issuer={{issuer}}");

        Assert.Equal("Bearer access-agent-1", await remote.CallAsync().OkAsync());
        Assert.Equal("Bearer access-agent-1", await remote.CallAsync(Rig.Bob).OkAsync());

        var form = Assert.Single(remote.Issuer.Server.TokenRequests);
        Assert.Equal(("read", remote.Url, isInBody), (form["scope"], form["resource"], form.ContainsKey("client_secret")));
    }

    [Theory]
    [InlineData("TokenUrl", "Tools:crm:Protocol=Http")]
    [InlineData("TokenUrl", Auth + ":Type=TokenExchange")]
    [InlineData("TokenUrl", "Tools:crm:BaseUrl=https://*.example.com/mcp", "Tools:crm:TenantClaim=org")]
    [InlineData("Auth:Issuer", Auth + ":AuthorizationUrl={issuer}/authorize")]
    [InlineData("Auth:Issuer", Auth + ":TokenUrl={issuer}/token")]
    [InlineData("Auth:Issuer", Auth + ":RevocationUrl={issuer}/revoke")]
    [InlineData("Auth:Issuer", Auth + ":Issuer=http://id.example.com")]
    [InlineData("Auth:Issuer", Auth + ":Issuer={issuer}?a")]
    [InlineData("TokenUrl", "Tools:crm:BaseUrl=https+http://crm/mcp")]
    [InlineData("ClientName", "Consent:ClientName=0123456789012345678901234567890123456789012345678901234567890123456789012345678901234567890123456789x")]
    [InlineData("Auth:Pkce", Auth + ":Pkce=false")]
    [InlineData("ClientMetadataUrl", "Consent:ClientMetadataUrl=https://agent.example.com")]
    [InlineData("ClientMetadataUrl", "Consent:ClientMetadataUrl=http://localhost/client.json")]
    [InlineData("UseClientMetadata", "Consent:ClientMetadataUrl=https://agent.example.com/c.json", "Consent:UseClientMetadata=false")]
    public async Task Settings_that_cannot_discover_safely_stop_start_up(string setting, params string[] changes)
    {
        await using var remote = await CreateAsync();

        Assert.Contains(await remote.With(changes).Rig.ErrorsAsync(), error => error.Contains($"{setting}: "));
    }

    [Fact]
    public async Task A_tool_that_lacks_its_protocol_is_told_to_set_it()
    {
        await using var remote = await CreateAsync();

        Assert.Contains(await remote.With("Tools:crm:Protocol").Rig.ErrorsAsync(), error => error.Contains("set its Protocol to Mcp"));
    }

    [Fact]
    public async Task A_mistyped_issuer_is_shown_beside_the_one_that_the_server_names()
    {
        await using var remote = await RunAsync($"{Auth}:Issuer={{issuer}}/typo");

        Assert.Contains($"names '{remote.Issuer.Url}'", await remote.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
    }

    [Fact]
    public async Task The_test_bed_stands_in_for_discovery()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var remote = await CreateAsync();
        remote.Rig.Builder = builder => bed.Attach(builder.WebHost);
        await remote.StartAsync();
        var token = bed.Issuer.CreateToken(Rig.Alice);
        Task<HttpResponseMessage> CallAsync() => remote.Rig.InRequestAsync(token, _ => remote.Rig.Tools.GetAsync(remote.Url));

        await bed.ConsentAsync(bed.SignIn(remote.Rig.Caller, Rig.Alice), await CallAsync());
        await CallAsync().OkAsync();

        Assert.Equal($"Bearer {AgentTestBed.StandInToken}", Assert.Single(bed.Tool.Calls).Headers.Authorization);
        Assert.Empty(remote.Rig.Tool.Calls);
    }
}
