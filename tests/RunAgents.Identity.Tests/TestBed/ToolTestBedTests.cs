using System.Text.Json.Nodes;
using Microsoft.Extensions.Configuration;
using ModelContextProtocol.Client;
using ModelContextProtocol.Protocol;

namespace RunAgents.Identity.Tests;

/// <summary>Each kind of credential and host, in an app that has none of its secrets.</summary>
public class ToolTestBedTests
{
    private const string Token = $"Bearer {AgentTestBed.StandInToken}";

    [Fact]
    public async Task A_secret_header_that_is_blank_gets_the_stand_in()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer,
            Tool(""" "BaseUrl": "REAL", "Auth": { "Type": "ApiKey", "Header": "DD-API-KEY" } """),
            """ "Credentials": { "crm": { "Headers": { "DD-APPLICATION-KEY": "" } } } """);

        await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/call").OkAsync();

        var sent = Assert.Single(bed.Tool.Calls).Headers;
        Assert.Equal($"{AgentTestBed.StandInSecret} {AgentTestBed.StandInSecret}", $"{sent["DD-API-KEY"]} {sent["DD-APPLICATION-KEY"]}");
    }

    [Theory]
    [InlineData(""" "Type": "JwtBearer", "TokenUrl": "REAL/token", "ClientAuthentication": "None", "GrantAssertion": { "SubjectClaim": "email" } """)]
    [InlineData(""" "Type": "JwtBearer", "TokenUrl": "REAL/token", "ClientAuthentication": "Body", "GrantAssertion": { "Subject": "1", "Lifetime": "30s", "Claims": { "box_sub_type": "enterprise" } } """)]
    [InlineData(""" "Type": "ClientCredentials", "TokenUrl": "REAL/token", "ClientAuthentication": "PrivateKeyJwt", "ClientAssertion": { "Audience": "TokenUrl" } """)]
    [InlineData(""" "Type": "ClientCredentials", "TokenUrl": "REAL/token", "GrantType": "account_credentials", "JsonRequests": true """)]
    [InlineData(""" "Type": "ClientCredentials", "TokenUrl": "http://id.localhost:PORT/token", "AllowHttp": true """)]
    [InlineData(""" "Type": "CustomToken", "SharedToken": true """)]
    [InlineData(""" "Type": "CustomSignature" """)]
    public async Task A_tool_with_a_key_or_an_authenticator_gets_the_stand_in_token_also_a_day_later(string auth)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Add = services => _ = auth.Contains("Custom") ? services.AddRunAgentsIdentity().UseToolAuthenticator<Cloud>("crm") : null }
            .StartAsync(bed, UsersApp.Bearer, Tool($$""" "BaseUrl": "REAL", "Auth": { {{auth}} } """));
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);

        await alice.GetAsync("/call").OkAsync();
        bed.AdvanceTime(TimeSpan.FromDays(1));
        await alice.GetAsync("/call").OkAsync();

        Assert.Equal([Token, Token], bed.Tool.Calls.Select(call => call.Headers.Authorization.ToString()));
    }

    [Fact]
    public async Task A_client_that_is_not_wrapped_reaches_no_real_tenant()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer, Tool(""" "BaseUrl": "http://*.tenants.localhost:PORT", "AllowHttp": true """));

        await app.Services.GetRequiredService<IHttpClientFactory>().CreateClient("other").GetAsync(app.Fill("http://acme.tenants.localhost:PORT/")).OkAsync();

        Assert.Null(Assert.Single(bed.Tool.Calls).UserId);
    }

    [Theory]
    [InlineData("https://*.tenants.localhost:PORT", "https://acme.tenants.localhost:PORT/")]
    [InlineData("https+http://crm.localhost:PORT", "https%2Bhttp://crm.localhost:PORT/")]
    public async Task A_tool_of_many_hosts_needs_no_SVID_for_mutual_TLS(string baseUrl, string url)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Add = services => services.AddServiceDiscovery().ConfigureHttpClientDefaults(http => http.AddServiceDiscovery()) }
            .StartAsync(bed, UsersApp.Bearer, Tool($$""" "BaseUrl": "{{baseUrl}}", "MutualTls": true """));

        await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync($"/call?url={url}").OkAsync();

        Assert.Equal(Rig.Alice, Assert.Single(bed.Tool.Calls).UserId);
    }

    [Fact]
    public async Task A_tenants_user_reaches_only_their_own_host()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer,
            Tool(""" "BaseUrl": "http://*.tenants.localhost:PORT", "AllowHttp": true, "TenantClaim": "org", "Auth": { "Type": "ApiKey" } """));
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice, token => token.Claims["org"] = "acme");

        await alice.GetAsync("/call?url=http://acme.tenants.localhost:PORT/tickets").OkAsync();
        await alice.GetAsync("/call?url=http://globex.tenants.localhost:PORT/tickets").RefusedAsync(403, "ADDRESS_NOT_ALLOWED");

        Assert.Equal(app.Fill("acme.tenants.localhost:PORT"), Assert.Single(bed.Tool.Calls).Headers.Host);
    }

    [Theory]
    [InlineData(true, "127.0.0.1:PORT")]
    [InlineData(false, "crm.localhost:PORT")]
    public async Task A_discovered_service_is_stood_in_for_with_or_without_its_endpoints(bool hasEndpoint, string host)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp
        {
            Add = services => services.AddServiceDiscovery().ConfigureHttpClientDefaults(http =>
            {
                http.AddStandardResilienceHandler();
                http.AddServiceDiscovery();
            }),
        }.StartAsync(bed, UsersApp.Bearer, Tool(""" "BaseUrl": "https+http://crm.localhost:PORT", "Auth": { "Type": "ApiKey" } """));
        if (hasEndpoint)
        {
            app.Services.GetRequiredService<IConfiguration>()["services:crm.localhost:http:0"] = app.Real;
        }

        await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/call?url=https%2Bhttp://crm.localhost:PORT/contacts").OkAsync();

        var call = Assert.Single(bed.Tool.Calls);
        Assert.Equal((app.Fill(host), $"Bearer {AgentTestBed.StandInSecret}"), (call.Headers.Host.ToString(), call.Headers.Authorization.ToString()));
    }

    [Theory]
    [InlineData(""" "Type": "UserConsent" """)]
    [InlineData(""" "Type": "ClientCredentials", "Issuer": "REAL/id" """)]
    public async Task The_MCP_SDK_calls_a_remote_server_that_would_discover_its_endpoints(string auth)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Add = services => services.AddAuthentication().AddCookie(), Map = app => app.MapRunAgentsConsent() }.StartAsync(
            bed, """ "Providers": { "accounts": { "SignInScheme": "Cookies" } } """, UsersApp.Callback, Tool($$""" "BaseUrl": "REAL/mcp", "Protocol": "Mcp", "Auth": { {{auth}} } """));
        bed.Tool.Respond = AnswerAsMcpServerAsync;
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        if (auth.Contains("UserConsent"))
        {
            await bed.ConsentAsync(alice, await alice.GetAsync("/call?url=REAL/mcp"));
        }

        await bed.RunAsync(alice, async services =>
        {
            var tools = services.GetRequiredService<IHttpClientFactory>().CreateClient("tools");
            await using var mcp = await McpClient.CreateAsync(new HttpClientTransport(new() { Endpoint = new Uri($"{app.Real}/mcp") }, tools));
            Assert.Equal("Done", Assert.IsType<TextContentBlock>(Assert.Single((await mcp.CallToolAsync("find_issue")).Content)).Text);
        });

        var call = Assert.Single(bed.Tool.Calls, call => call.Body.Contains("find_issue"));
        Assert.Equal((Rig.Alice, Token), (call.UserId, call.Headers.Authorization.ToString()));
    }

    [Fact]
    public async Task A_bound_client_keeps_its_user_after_the_request()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Add = services => services.AddHttpClient("tools").RequireBoundClient() }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        string ticket = null;

        await bed.RunAsync(alice, async services =>
        {
            using var bound = services.GetRequiredService<BoundClients>().Create("tools");
            await bound.GetAsync($"{app.Real}/now").OkAsync();
            ticket = services.GetRequiredService<EndUserTickets>().Capture(TimeSpan.FromDays(1));
        });
        using var later = app.Services.GetRequiredService<BoundClients>().Create("tools", ticket);
        await later.GetAsync($"{app.Real}/later").OkAsync();

        Assert.False((await alice.GetAsync("/call")).IsSuccessStatusCode);
        Assert.Equal([$"/now {Rig.Alice}", $"/later {Rig.Alice}"], bed.Tool.Calls.Select(call => $"{call.Path} {call.UserId}"));
    }

    private static string Tool(string settings) => $$""" "Tools": { "crm": { {{settings}} } } """;

    // As in the reference.
    private static async Task AnswerAsMcpServerAsync(HttpContext context)
    {
        var call = context.Request.HasJsonContentType() ? await context.Request.ReadFromJsonAsync<JsonObject>() : null;
        var result = (string)call?["method"] switch
        {
            "initialize" => """{ "protocolVersion": "2025-11-25", "capabilities": { "tools": {} }, "serverInfo": { "name": "test", "version": "1" } }""",
            "tools/list" => """{ "tools": [{ "name": "find_issue", "inputSchema": { "type": "object" } }] }""",
            "tools/call" => """{ "content": [{ "type": "text", "text": "Done" }] }""",
            _ => null,
        };
        if (result is null)
        {
            context.Response.StatusCode = call?["id"] is null ? 202 : 400;
            return;
        }

        await context.Response.WriteAsJsonAsync(new { jsonrpc = "2.0", id = call?["id"], result = JsonNode.Parse(result) });
    }

    private sealed class Cloud : IToolAuthenticator
    {
        public Cloud() => throw new InvalidOperationException("A real authenticator would now ask its cloud for keys.");

        public ValueTask<ToolToken> GetTokenAsync(ToolCall toolCall, CancellationToken cancellationToken) => throw new InvalidOperationException();

        public ValueTask<IEnumerable<KeyValuePair<string, string>>> SignAsync(ToolCall toolCall, HttpRequestMessage request, CancellationToken cancellationToken) =>
            throw new InvalidOperationException();
    }
}
