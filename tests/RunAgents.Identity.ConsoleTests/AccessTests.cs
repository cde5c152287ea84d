using System.Security.Cryptography;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Routing;
using static RunAgents.Identity.Tests.ConsoleRig;

namespace RunAgents.Identity.Tests;

public class AccessTests(Chromium browser)
{
    private const string Menu = "[...document.querySelectorAll('nav a')].map(link => link.textContent).join()";

    [Theory]
    [InlineData(Rig.Alice, "Connections", "/approvals /identity /tools /audit")]
    [InlineData(Approver, "Connections,Approvals", "/identity /tools /audit")]
    [InlineData(Admin, "Connections,Identity,Tools and policy,Audit", "/approvals")]
    public async Task A_user_is_offered_their_own_pages_and_refused_the_others(string user, string menu, string closed)
    {
        await using var app = await RunAsync(browser, Store.Sqlite);
        await app.HoldAsync("""{"secret":"of-bob"}""", Rig.Bob);
        var tab = await app.OpenAsync(user);

        await tab.GoAsync("");
        Assert.Equal(menu, await tab.RunAsync(Menu));
        foreach (var path in closed.Split(' '))
        {
            var seen = await tab.GoAsync(path);

            Assert.Equal(403, seen.Status);
            Assert.Contains("does not meet the policy that was given to MapRunAgentsConsole", seen.Text);
            Assert.All(["of-bob", Rig.Bob, app.Rig.Issuer.Issuer, app.Rig.Tool.Url], hidden => Assert.DoesNotContain(hidden, seen.Html));
            Assert.Contains(app.Rig.Audit.Records, record => record.UserId == user && record.Url == Root + path && record.Code == "CALLER_NOT_ALLOWED");
        }
    }

    [Fact]
    public async Task Every_route_needs_a_user_and_each_under_a_closed_page_is_closed()
    {
        await using var app = await RunAsync(browser, Store.Sqlite, "RegisteredProviders:Enabled=true", $"AnonymousPaths:0={Root}/*");
        var routes = RoutesOf(app, await app.HoldAsync("{}", Rig.Bob)).Where(route => !route.Path.Contains('.')).ToList();
        var closed = routes.FindAll(route => route.Path.Split('/') is [_, "approvals" or "identity" or "tools" or "audit", ..]);
        Assert.Equal(16, closed.Count);

        foreach (var (path, form) in routes)
        {
            await app.SendAsync(token: null, path, form).RefusedAsync(401, "TOKEN_MISSING");
        }

        foreach (var (path, form) in closed)
        {
            Assert.Equal(HttpStatusCode.Forbidden, (await app.SendAsync(app.Token(Rig.Alice), path, form)).StatusCode);
        }
    }

    [Fact]
    public async Task A_machine_that_claims_every_role_is_refused_on_every_route()
    {
        await using var app = await RunAsync(browser, Store.Memory, "Providers:test:MachineClients=nightly");
        var machine = app.Rig.Token(edit: token =>
        {
            token.Claims.Remove("email");
            token.Claims["sub"] = "nightly";
            token.Claims["client_id"] = "nightly";
            token.Claims["roles"] = new JsonArray("admin", "approver");
        });

        foreach (var (path, form) in RoutesOf(app, await app.HoldAsync("{}")).Where(route => !route.Path.Contains('.')))
        {
            Assert.Contains("USER_REQUIRED", await (await app.SendAsync(machine, path, form)).Content.ReadAsStringAsync());
        }
    }

    [Fact]
    public async Task An_agent_that_speaks_for_a_user_is_refused_on_every_route()
    {
        const string Header = "X-End-User-Assertion";
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        await using var agent = await Rig.CreateAsync();
        agent.With("Tools:crm:SignUser=true", "Tools:crm:AssertionAudience=https://second.example", $"Agent:SigningKeys:0={key.ExportPkcs8PrivateKeyPem()}");
        agent.Pipeline = web => web.MapRunAgentsJwks();
        await agent.StartAsync();
        await using var app = await RunAsync(
            browser,
            Store.Memory,
            "Providers:agents:Kind=Agent",
            $"Providers:agents:Agents:0={Rig.AgentId}",
            "Providers:agents:Audience=https://second.example",
            $"Providers:agents:JwksUrl={agent.Agent.Urls.First()}/runagents/jwks.json");
        await agent.CallToolAsync().OkAsync();
        var assertion = agent.Tool.Calls[0].Headers[Header].ToString();
        await app.Rig.SendAsync(null, edit: request => request.Headers.Add(Header, assertion)).OkAsync();

        foreach (var (path, form) in RoutesOf(app, await app.HoldAsync("{}")).Where(route => !route.Path.Contains('.')))
        {
            await app.SendAsync(token: null, path, form, $"{Header}: {assertion}").RefusedAsync(401, "TOKEN_MISSING");
        }
    }

    [Fact]
    public async Task A_registered_providers_user_who_claims_every_role_is_refused_on_every_route_of_the_administrators()
    {
        await using var app = await RunAsync(browser, Store.Sqlite, "RegisteredProviders:Enabled=true", "RegisteredProviders:AllowedNetworks=127.0.0.0/8");
        await using var customer = await TestIssuer.StartAsync(time: app.Rig.Time);
        await app.Rig.Agent.Services.GetRequiredService<ProviderRegistry>()
            .AddAsync("acme", new ProviderOptions { Issuer = customer.Issuer, Audience = { customer.Audience }, AllowedEmailDomains = { "example.com" } });
        var namesake = customer.CreateToken(Admin, token => token.Claims["roles"] = new JsonArray("admin", "approver"));
        var closed = RoutesOf(app, id: "").Where(route => route.Path.Split('/') is [_, "identity" or "tools" or "audit", ..]).ToList();
        Assert.Equal(12, closed.Count);

        foreach (var (path, form) in closed)
        {
            using var response = await app.SendAsync(namesake, path, form);

            Assert.Equal(HttpStatusCode.Forbidden, response.StatusCode);
            Assert.Contains("never administrators", await response.Content.ReadAsStringAsync());
        }
    }

    [Fact]
    public async Task No_form_can_be_posted_from_another_site()
    {
        await using var app = await RunAsync(browser, Store.Sqlite, "RegisteredProviders:Enabled=true");
        var id = await app.HoldAsync("{}");
        var posts = RoutesOf(app, id).Where(route => route.Form is not null).ToList();
        Assert.Equal(12, posts.Count);
        var tab = await app.OpenAsync(Admin, "admin,approver");

        // Another port of the same host, to which the browser does send the cookie.
        await using var other = await RecordingTool.StartAsync();
        other.Respond = context => Results.Content(
            $"""<form method="post" action="{app.Url}{Root}{context.Request.Query["to"]}"><button>Win</button></form>""", "text/html").ExecuteAsync(context);
        foreach (var (path, _) in posts)
        {
            await tab.GoAsync($"{other.Url}/?to={path}");
            var seen = await tab.PressAsync("Win");

            Assert.Equal(403, seen.Status);
            Assert.Contains("CALLER_NOT_ALLOWED", seen.Text);
            Assert.Contains("own pages.", seen.Text);
        }

        Assert.Equal(id, await app.HoldAsync("{}"));
    }

    [Theory]
    [InlineData("Sec-Fetch-Site: cross-site")]
    [InlineData("Origin: https://other.example")]
    public async Task A_bearer_token_that_a_proxy_adds_does_not_let_another_site_post(string header)
    {
        await using var app = await RunAsync(browser);
        var id = await app.HoldAsync("{}");

        using var forged = await app.SendAsync(app.Token(Approver), $"/approvals/{id}/approve", "", header);

        Assert.Equal(HttpStatusCode.Forbidden, forged.StatusCode);
        Assert.Equal(id, await app.HoldAsync("{}"));
    }

    [Fact]
    public async Task A_browser_that_is_not_signed_in_is_sent_to_sign_in()
    {
        await using var app = await RunAsync(browser);

        using var response = await app.SendAsync(token: null, "/audit", form: null, "Accept: text/html");

        Assert.Equal("/Account/Login?ReturnUrl=%2Frunagents%2Fconsole%2Faudit", response.Headers.Location.PathAndQuery);
    }

    [Fact]
    public async Task Behind_a_gateway_its_header_is_the_sign_in()
    {
        await using var app = await RunAsync(browser, Store.Memory, "Providers:test:SignInScheme", "Providers:test:TokenHeader=X-Gateway-Token");

        var page = await app.SendAsync(token: null, "/identity", form: null, $"X-Gateway-Token: {app.Token(Admin)}").OkAsync();
        var tested = await app.SendAsync(
            token: null, "/identity/token", $"token={app.Token(Rig.Bob)}&header=X-Gateway-Token", $"X-Gateway-Token: {app.Token(Admin)}").OkAsync();

        Assert.Contains("Header: X-Gateway-Token", page);
        Assert.Contains("The token passes", tested);
    }

    [Fact]
    public async Task Pages_allow_no_script_frame_or_cache()
    {
        await using var app = await RunAsync(browser);

        foreach (var user in new[] { Admin, Rig.Alice })
        {
            using var page = await app.SendAsync(app.Token(user), "/tools");

            Assert.Equal(
                "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
                page.Headers.GetValues("Content-Security-Policy").Single());
            Assert.True(page.Headers.CacheControl.NoStore);
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_form_that_is_too_large_or_of_another_type_is_refused_with_the_limit()
    {
        await using var app = await RunAsync(browser);

        using var large = await app.SendAsync(app.Token(Admin), "/tools", $"body={new string('x', 70_000)}");
        using var multipart = await app.Rig.SendAsync(app.Token(Admin), $"{Root}/tools", request =>
            (request.Method, request.Content) = (HttpMethod.Post, new MultipartFormDataContent { { new StringContent("GET"), "method" } }));

        Assert.All([large, multipart], response => Assert.Equal(HttpStatusCode.BadRequest, response.StatusCode));
        Assert.Contains("64 KiB", await large.Content.ReadAsStringAsync());
    }

    [Fact]
    public async Task Named_policies_work_and_an_unknown_name_stops_the_start()
    {
        await using var rig = await Rig.CreateAsync();
        rig.Builder = builder => builder.Services.AddAuthorizationBuilder().AddPolicy("admins", policy => policy.RequireRole("admin"));
        rig.Pipeline = web =>
        {
            Assert.Contains("'nobody'", Assert.Throws<InvalidOperationException>(() => web.MapRunAgentsConsole("admins", "nobody")).Message);
            web.MapGroup("/ops").MapRunAgentsConsole("admins", "admins");
        };
        await rig.StartAsync();

        var page = await rig.SendAsync(rig.Token(edit: token => token.Claims["roles"] = "admin"), $"/ops{Root}/approvals").OkAsync();

        Assert.Contains($"href=\"/ops{Root}/audit\"", page);
    }

    private static IEnumerable<(string Path, string? Form)> RoutesOf(ConsoleRig app, string id) =>
        from endpoint in ((IEndpointRouteBuilder)app.Rig.Agent).DataSources.SelectMany(source => source.Endpoints).OfType<RouteEndpoint>()
        let path = endpoint.RoutePattern.RawText
        where path.StartsWith(Root, StringComparison.Ordinal)
        let isPost = endpoint.Metadata.GetRequiredMetadata<HttpMethodMetadata>().HttpMethods.Contains("POST")
        select (path[Root.Length..].Replace("{id}", id), isPost ? "" : null);
}
