using System.Net.Http.Json;

namespace RunAgents.Identity.Tests;

/// <summary>Gateways, machines, several providers and registered ones.</summary>
public class TokenTestBedTests
{
    private const string Cloudflare = """ "TokenHeader": "Cf-Access-Jwt-Assertion", "Issuer": "REAL", "Audience": "tag" """;
    private const string Iap = """ "TokenHeader": "X-Goog-IAP-JWT-Assertion", "Issuer": "REAL", "Audience": "/projects/1/apps/a", "JwksUrl": "REAL" """;
    private const string Plain = """ "Issuer": "REAL", "Audience": "agent" """;

    private const string Alb = """
        "Kind": "AwsAlb", "Issuer": "REAL", "JwksUrl": "REAL",
        "Audience": "arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/agent/50dc6c495c0c9188"
        """;

    private const string AppService = """
        "Kind": "Entra", "TokenHeader": "X-MS-TOKEN-AAD-ID-TOKEN", "Issuer": "REAL/11111111-aaaa-4111-8111-111111111111/v2.0",
        "Audience": "99999999-9999-4999-8999-999999999999", "UserIdClaim": "oid"
        """;

    private const string Several = """
        "Providers": {
          "customers": { "Issuer": "REAL/customers", "Audience": "agent" },
          "edge": { "Issuer": "REAL/customers", "Audience": "agent", "TokenHeader": "X-Edge-Token" },
          "staff": { "Issuer": "REAL/staff", "Audience": "agent", "UserIdClaim": "login", "MachineClients": ["nightly"] },
          "agents": { "Kind": "Agent", "Agents": ["spiffe://example.org/other"], "JwksUrl": "REAL/keys" } }
        """;

    [Theory]
    [InlineData(Cloudflare, "Cf-Access-Jwt-Assertion")]
    [InlineData(Iap, "X-Goog-IAP-JWT-Assertion")]
    [InlineData(Alb, "X-Amzn-Oidc-Data")]
    [InlineData(AppService, "X-MS-TOKEN-AAD-ID-TOKEN")]
    public async Task A_user_comes_by_the_gateways_header_and_not_round_it(string provider, string header)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, Only(provider), UsersApp.Crm);

        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        await alice.GetAsync("/call").OkAsync();

        Assert.Equal(Rig.Alice, Assert.Single(bed.Tool.Calls).UserId);
        var sent = Assert.Single(alice.DefaultRequestHeaders);
        Assert.Equal(header, sent.Key);
        var bypass = app.CreateClient();
        bypass.DefaultRequestHeaders.Authorization = new("Bearer", sent.Value.Single());
        Assert.Equal(HttpStatusCode.Unauthorized, (await bypass.GetAsync("/call")).StatusCode);
        await bed.SignIn(alice, Rig.Alice, token => token.Claims["exp"] = 1).GetAsync("/call").RefusedAsync(401, "TOKEN_EXPIRED");
    }

    [Theory]
    [InlineData(Plain, "nightly")]
    [InlineData(Cloudflare, "nightly.access")]
    [InlineData(Iap, "nightly@project.iam.gserviceaccount.com")]
    [InlineData(Alb, "nightly")]
    [InlineData(AppService, "nightly")]
    public async Task A_listed_machine_is_admitted_with_no_user_and_another_is_not(string provider, string client)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, Only($""" {provider}, "MachineClients": ["{client}"] """), UsersApp.Crm);

        var machine = bed.SignInMachine(app.CreateClient(), client);

        Assert.Equal($"machine {client}", await machine.GetAsync("/me").OkAsync());
        Assert.Contains("USER_REQUIRED", await (await machine.GetAsync("/call")).Content.ReadAsStringAsync());
        await bed.SignInMachine(app.CreateClient(), $"x{client}").GetAsync("/me").RefusedAsync(401, "TOKEN_INVALID");
    }

    [Fact]
    public async Task Each_of_several_providers_keeps_its_users_apart()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, Several, UsersApp.Crm);

        await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/call").OkAsync();
        await bed.SignInAt(app.CreateClient(), "edge", Rig.Alice).GetAsync("/call").OkAsync();
        await bed.SignInAt(app.CreateClient(), "staff", "bob").GetAsync("/call").OkAsync();

        Assert.Equal(
            [(bed.Issuer.Issuer, Rig.Alice), (bed.Issuer.Issuer, Rig.Alice), ($"{app.Real}/staff", "bob")],
            bed.Tool.Calls.Select(call => (Uri.UnescapeDataString(call.Headers["X-End-User-Issuer"]), call.UserId)));
        Assert.Equal("machine nightly", await bed.SignInMachine(app.CreateClient(), "nightly").GetAsync("/me").OkAsync());
        Assert.Contains("'staff'", Assert.Throws<InvalidOperationException>(() => bed.SignInAt(app.CreateClient(), "stuff", "bob")).Message);
    }

    [Fact]
    public async Task Providers_that_differ_only_by_tenant_or_lack_an_issuer_still_start()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Crm, """
            "Providers": {
              "a": { "Kind": "Entra", "Issuer": "REAL/organizations/v2.0", "Audience": "agent", "Tenants": ["1"] },
              "b": { "Kind": "Entra", "Issuer": "REAL/organizations/v2.0", "Audience": "agent", "Tenants": ["2"] },
              "c": { "Audience": "agent" } }
            """);

        foreach (var provider in "abc")
        {
            await bed.SignInAt(app.CreateClient(), $"{provider}", Rig.Alice).GetAsync("/call").OkAsync();
        }

        Assert.Equal(3, bed.Tool.Calls.Select(call => call.Headers["X-End-User-Issuer"].ToString()).Distinct().Count());
    }

    [Fact]
    public async Task Signing_a_client_in_again_takes_its_earlier_proof_away()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, Several, UsersApp.Crm);
        var client = bed.SignIn(app.CreateClient(), Rig.Alice);

        Assert.Equal(Rig.Bob, await bed.SignInAt(client, "edge", Rig.Bob).GetAsync("/me").OkAsync());
    }

    [Fact]
    public async Task A_provider_that_is_registered_with_the_beds_keys_has_users_and_keeps_its_rules()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Map = app => app.MapRunAgentsProviders(policy => policy.RequireRole("admin")) }
            .StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);
        var admin = bed.SignIn(app.CreateClient(), Rig.Alice, token => token.Claims["roles"] = "admin");

        var acme = new { Issuer = $"{app.Real}/acme", Audience = "billing", AllowedEmailDomains = "acme.example", bed.Issuer.JwksUrl };
        (await admin.PutAsJsonAsync("/runagents/providers/acme", acme)).EnsureSuccessStatusCode();
        await bed.SignInAt(app.CreateClient(), "acme", "ann@acme.example").GetAsync("/call").OkAsync();

        var call = Assert.Single(bed.Tool.Calls);
        Assert.Equal((acme.Issuer, "ann@acme.example"), (Uri.UnescapeDataString(call.Headers["X-End-User-Issuer"]), call.UserId));
        await bed.SignInAt(app.CreateClient(), "acme", Rig.Bob).GetAsync("/call").RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    [Fact]
    public async Task A_registered_provider_with_keys_of_its_own_is_named_as_the_mistake()
    {
        await using var other = await TestIssuer.StartAsync();
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer, UsersApp.Crm, """ "RegisteredProviders": { "Enabled": true } """);
        await app.Services.GetRequiredService<ProviderRegistry>().AddAsync("acme", new() { Issuer = other.Issuer, Audience = { "billing" }, UserIdClaim = "sub" });

        Assert.Contains("bed.Issuer.JwksUrl", Assert.Throws<InvalidOperationException>(() => bed.SignInAt(app.CreateClient(), "acme", "ann")).Message);
    }

    [Fact]
    public async Task With_no_agent_running_only_a_bearer_token_can_be_given()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await (await new UsersApp().StartAsync(bed, Only(Cloudflare), UsersApp.Crm)).DisposeAsync();
        using var client = new HttpClient();

        Assert.Contains("No agent runs", Assert.Throws<InvalidOperationException>(() => bed.SignInMachine(client, "nightly")).Message);
        Assert.Equal("Bearer", bed.SignIn(client, Rig.Alice).DefaultRequestHeaders.Authorization.Scheme);
    }

    private static string Only(string provider) => $$""" "Providers": { "main": { {{provider}} } } """;
}
