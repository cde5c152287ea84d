using System.Security.Cryptography;

namespace RunAgents.Identity.Tests;

/// <summary>Which of a registered provider's claims may choose whose data a call reaches.</summary>
public sealed class RegisteredClaimTests
{
    private const string NoDomains = """{"UserIdClaim":"sub","AllowedEmailDomains":null}""";

    private static readonly string Pem = RSA.Create(2048).ExportPkcs8PrivateKeyPem();

    [Theory]
    [InlineData(NoDomains, Rig.Alice, false)]
    [InlineData("""{"UserIdClaim":"work_email"}""", Rig.Alice, false)]
    [InlineData("""{"UserIdClaim":"sub"}""", RegistryRig.Dana, true)]
    [InlineData("{}", RegistryRig.Dana, true)]
    public async Task A_service_account_acts_only_as_an_address_of_the_providers_domains(string changes, string email, bool isSent)
    {
        await using var app = await RegistryRig.CreateAsync();
        await using var server = await AuthServer.StartAsync();
        server.Serve(app.Rig.Settings, "JwtBearer");
        server.Instead = context => context.Response.WriteAsJsonAsync(new { access_token = "delegated" });
        app.Rig.With($"{OAuthRig.Auth}:ClientAuthentication=None", $"{OAuthRig.Auth}:GrantAssertion:SubjectClaim=email", $"Credentials:crm:PrivateKey={Pem}");
        await app.Rig.StartAsync();
        await app.RegisterAsync(changes);

        using var response = await app.Rig.InRequestAsync(TokenOf(app, email), _ => app.Rig.Tools.GetAsync("/"));

        Assert.Equal(isSent ? null : "CREDENTIAL_UNAVAILABLE", response.GetRefusal()?.Code);
        Assert.Equal(isSent, server.Calls.Count > 0);
    }

    [Theory]
    [InlineData("{}", false)]
    [InlineData("""{"RequiredClaims":{"tenant":"acme"}}""", true)]
    public async Task A_rule_believes_only_a_pinned_claim_also_under_a_ticket(string changes, bool isSent)
    {
        await using var app = await RegistryRig.CreateAsync();
        await app.Rig.With($"{Setup.Rule}:When:0:Query=org", $"{Setup.Rule}:When:0:IsClaim=tenant").StartAsync();
        await app.RegisterAsync(changes);
        var tickets = app.Rig.Agent.Services.GetRequiredService<EndUserTickets>();
        var token = TokenOf(app, RegistryRig.Dana);

        using var direct = await app.Rig.InRequestAsync(token, _ => app.Rig.Tools.GetAsync("/?org=acme"));
        using var job = tickets.Resume(await app.Rig.InRequestAsync(token, _ => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1)))));
        using var later = await app.Rig.Tools.GetAsync("/?org=acme", TestContext.Current.CancellationToken);

        Assert.Equal((isSent, isSent), (direct.IsSuccessStatusCode, later.IsSuccessStatusCode));
    }

    [Theory]
    [InlineData("{}", "could name any tenant")]
    [InlineData("""{"RequiredClaims":{"tenant":"acme"}}""", "Call the user's own tenant")]
    public async Task A_tenants_host_needs_a_pinned_claim(string changes, string cause)
    {
        await using var app = await RegistryRig.CreateAsync();
        await app.Rig.With("Tools:crm:BaseUrl=https://*.crm.invalid", "Tools:crm:TenantClaim=tenant").StartAsync();
        await app.RegisterAsync(changes);

        var response = app.Rig.InRequestAsync(TokenOf(app, RegistryRig.Dana), _ => app.Rig.Tools.GetAsync("https://globex.crm.invalid/"));

        Assert.Contains(cause, await response.RefusedAsync(403, "ADDRESS_NOT_ALLOWED"));
    }

    private static string TokenOf(RegistryRig app, string email) =>
        app.Customer.CreateToken(email, token => (token.Claims["sub"], token.Claims["tenant"], token.Claims["work_email"]) = ("7", "acme", RegistryRig.Dana));
}
