using System.Security.Claims;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Authentication;

namespace RunAgents.Identity.Tests;

public sealed class SignInUserTests
{
    [Theory]
    [InlineData(true, "Cookies")]
    [InlineData(false, "Cookies")]
    [InlineData(true, "OpenIdConnect")]
    public async Task A_signed_in_user_is_the_same_user_as_by_bearer_token(bool mapsClaims, string scheme)
    {
        await using var app = await SignInRig.CreateAsync($"Providers:test:SignInScheme={scheme}");
        app.Options = options => options.MapInboundClaims = mapsClaims;
        await app.StartAsync();

        var byCookie = await app.NewBrowser().OpenAsync("/who").OkAsync();

        Assert.Equal($"{Rig.Alice} {app.Rig.Issuer.Issuer} test|{Rig.Alice}", byCookie);
        Assert.Equal(byCookie, await app.Rig.SendAsync(app.Rig.Token(), "/who").OkAsync());
    }

    [Fact]
    public async Task A_sign_in_at_an_independent_provider_needs_no_audience_and_fetches_no_keys()
    {
        await using var provider = await NodePeer.StartAsync("sign-in-provider.js");
        await using var app = await SignInRig.CreateAsync($"Providers:test:Issuer={provider.Url}", "Providers:test:Audience");
        app.Options = options =>
        {
            (options.Configuration, options.Authority, options.TokenValidationParameters.IssuerSigningKeys) = (null, provider.Url, null);
            options.GetClaimsFromUserInfoEndpoint = true;
            options.Scope.Add("email");
        };
        await app.StartAsync();

        await app.NewBrowser("bob").OpenAsync("/call").OkAsync();

        Assert.Equal(Rig.Bob, Assert.Single(app.Rig.Tool.Calls).UserId);
        Assert.DoesNotContain("signing key", app.Rig.Logs.Everything);
        var bearer = app.Rig.Token(edit: token => token.Claims["iss"] = provider.Url);
        Assert.Contains("Providers:test:Audience", await app.Rig.SendAsync(bearer).RefusedAsync(401, "TOKEN_INVALID"));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Claims_have_their_names_in_the_token(bool mapsClaims)
    {
        await using var app = await SignInRig.CreateAsync("Providers:test:RequiredClaims:roles=staff", "Providers:test:RequiredClaims:org.id=acme");
        app.Options = options => options.MapInboundClaims = mapsClaims;
        app.IdToken = token =>
        {
            (token.Claims["roles"], token.Claims["oid"]) = (new JsonArray("staff", "finance"), "42");
            token.Claims["org"] = new JsonObject { ["id"] = "acme" };
        };
        await app.StartAsync();

        var claims = (await app.NewBrowser().OpenAsync("/claims").OkAsync()).Split('\n');

        Assert.Superset(new HashSet<string> { "roles=staff", "roles=finance", "oid=42", "email_verified=true", $"iss={app.Rig.Issuer.Issuer}" }, claims.ToHashSet());
        Assert.DoesNotContain(claims, claim => claim.StartsWith("http", StringComparison.Ordinal));
    }

    [Theory]
    [InlineData("AllowedEmailDomains=example.org", 403, "CALLER_NOT_ALLOWED")]
    [InlineData("RequiredClaims:roles=staff", 403, "CALLER_NOT_ALLOWED")]
    [InlineData("AllowedDomains=app.example.com", 403, "CALLER_NOT_ALLOWED")]
    [InlineData("UserIdClaim=upn", 401, "TOKEN_INVALID")]
    public async Task The_providers_rules_hold_for_a_sign_in_and_do_not_send_it_round_again(string rule, int status, string code)
    {
        await using var app = await SignInRig.RunAsync($"Providers:test:{rule}");

        await app.NewBrowser().OpenAsync("/call").RefusedAsync(status, code);

        Assert.Empty(app.Rig.Tool.Calls);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task An_email_that_is_marked_unverified_is_no_user_id(bool mapsClaims)
    {
        await using var app = await SignInRig.CreateAsync();
        app.Options = options => options.MapInboundClaims = mapsClaims;
        app.IdToken = token => token.Claims["email_verified"] = false;
        await app.StartAsync();

        Assert.Contains("not verified", await app.NewBrowser().OpenAsync("/me").RefusedAsync(401, "TOKEN_INVALID"));
    }

    [Theory]
    [InlineData(false, 200)]
    [InlineData(true, 403)]
    public async Task AllowedClients_holds_where_the_sign_in_names_a_client(bool keepsClient, int status)
    {
        await using var app = await SignInRig.CreateAsync("Providers:test:AllowedClients=spa");
        app.IdToken = token => token.Claims[keepsClient ? "client_id" : "azp"] = "web-app";
        await app.StartAsync();

        Assert.Equal(status, (int)(await app.NewBrowser().OpenAsync("/me")).StatusCode);
    }

    [Fact]
    public async Task Another_logins_user_in_the_same_cookie_is_not_taken_for_this_providers()
    {
        await using var app = await SignInRig.CreateAsync();
        app.Options = options => options.TokenValidationParameters.ValidIssuer = "https://other.example.com";
        app.IdToken = token => token.Claims["iss"] = "https://other.example.com";
        await app.StartAsync();
        var browser = app.NewBrowser();

        Assert.Contains("https://other.example.com", await browser.OpenAsync("/who").RefusedAsync(401, "TOKEN_INVALID"));

        app.Rig.With("Providers:other:Issuer=https://other.example.com", "Providers:other:SignInScheme=Cookies").Settings.Reload();
        await browser.OpenAsync("/call").OkAsync();
        Assert.Equal("https://other.example.com", Uri.UnescapeDataString(Assert.Single(app.Rig.Tool.Calls).Headers["X-End-User-Issuer"]));
    }

    [Theory]
    [InlineData("Okta", "https://example.okta.com/oauth2/default", "https://example.okta.com/oauth2/default", "test|alice@example.com")]
    [InlineData("Entra", $"https://sts.windows.net/{Tenant}/", $"https://login.microsoftonline.com/{Tenant}/v2.0", "object-1")]
    public async Task A_vendors_sign_in_has_the_issuer_and_subject_of_its_access_tokens(string kind, string signedBy, string issuer, string subject)
    {
        await using var app = await SignInRig.CreateAsync($"Providers:test:Kind={kind}", $"Providers:test:Issuer={issuer}", "Providers:test:Audience");
        app.Options = options => options.TokenValidationParameters.ValidIssuer = signedBy;
        app.IdToken = token => (token.Claims["iss"], token.Claims["tid"], token.Claims["oid"]) = (signedBy, Tenant, "object-1");
        await app.StartAsync();

        Assert.Equal($"{Rig.Alice} {issuer} {subject}", await app.NewBrowser().OpenAsync("/who").OkAsync());
    }

    [Fact]
    public async Task An_Entra_sign_in_of_another_tenant_is_refused()
    {
        const string Issuer = $"https://login.microsoftonline.com/{Tenant}/v2.0";
        await using var app = await SignInRig.CreateAsync("Providers:test:Kind=Entra", $"Providers:test:Issuer={Issuer}", "Providers:test:Audience");
        app.Options = options => options.TokenValidationParameters.ValidIssuer = Issuer;
        app.IdToken = token => (token.Claims["iss"], token.Claims["tid"], token.Claims["oid"]) = (Issuer, Guid.NewGuid().ToString(), "object-1");
        await app.StartAsync();

        Assert.Contains("tid", await app.NewBrowser().OpenAsync("/who").RefusedAsync(401, "TOKEN_INVALID"));
    }

    [Fact]
    public async Task A_bearer_token_comes_before_the_cookie_and_a_bad_one_is_not_made_good_by_it()
    {
        await using var app = await SignInRig.RunAsync();
        var alice = await app.SignInAsync();

        Assert.Equal(Rig.Bob, await alice.FetchAsync("/me", "GET", $"Authorization: Bearer {app.Rig.Token(Rig.Bob)}").OkAsync());
        await alice.FetchAsync("/me", "GET", "Authorization: Bearer forged", "Accept: text/html").RefusedAsync(401, "TOKEN_INVALID");
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Token_exchange_uses_the_saved_access_token_while_it_lives(bool savesTokens)
    {
        await using var server = await AuthServer.StartAsync();
        await using var app = await SignInRig.CreateAsync();
        server.Serve(app.Rig.Settings, "TokenExchange");
        app.Options = options => options.SaveTokens = savesTokens;
        await app.StartAsync();
        var alice = await app.SignInAsync();

        var first = await alice.OpenAsync("/call").OkAsync();
        app.Rig.Time.Advance(TimeSpan.FromMinutes(10));
        var later = await alice.OpenAsync("/call").OkAsync();

        Assert.Equal(savesTokens ? app.AccessTokens : [], server.TokenRequests.Select(form => form["subject_token"]));
        Assert.Equal(savesTokens ? 1 : 0, app.Rig.Tool.Calls.Count);
        Assert.Equal(!savesTokens, first.Contains("SaveTokens"));
        Assert.Contains("SIGN_IN_REQUIRED", later);
    }

    [Fact]
    public async Task The_apps_own_principal_roles_and_saved_tokens_stay_as_they_were()
    {
        await using var app = await SignInRig.CreateAsync();
        app.Options = options => options.SaveTokens = true;
        app.IdToken = token => token.Claims["roles"] = "finance";
        app.Rig.Pipeline = web => web
            .MapGet("/own", async (HttpContext context) => $"{context.User.FindFirstValue(ClaimTypes.NameIdentifier)} {await context.GetTokenAsync("access_token")}")
            .RequireAuthorization(policy => policy.RequireRole("finance"));
        await app.StartAsync();

        var seen = await app.NewBrowser().OpenAsync("/own").OkAsync();

        Assert.Equal($"test|{Rig.Alice} {app.AccessTokens.Single()}", seen);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Claims_over_the_limit_are_refused_with_the_fix()
    {
        await using var app = await SignInRig.CreateAsync();
        app.Rig.Builder = builder => builder.Services.Configure<Microsoft.AspNetCore.Authentication.Cookies.CookieAuthenticationOptions>("Cookies", cookie =>
            cookie.Events.OnValidatePrincipal = context =>
            {
                context.Principal.Identities.First().AddClaim(new Claim("groups", new string('g', int.Parse($"0{context.Request.Query["size"]}", null))));
                return Task.CompletedTask;
            });
        app.Rig.Pipeline = web => web.MapGet("/job", (EndUserTickets tickets, IEndUserAccessor users) =>
        {
            using var job = tickets.Resume(tickets.Capture(TimeSpan.FromHours(1)));
            return users.Current.Id;
        });
        await app.StartAsync();
        var alice = await app.SignInAsync();

        Assert.Equal(Rig.Alice, await alice.OpenAsync("/job?size=24000").OkAsync());
        Assert.Contains("24576", await alice.OpenAsync("/job?size=25000").RefusedAsync(401, "TOKEN_INVALID"));
    }

    private const string Tenant = "7b1f3c52-0d4e-4a68-9c21-5e8f6a2d9b10";
}
