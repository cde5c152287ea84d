using System.Security.Claims;
using System.Text.Encodings.Web;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Authentication.OpenIdConnect;
using Microsoft.AspNetCore.Components;
using Microsoft.AspNetCore.Components.Rendering;
using Microsoft.AspNetCore.Components.Web;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Identity;
using Microsoft.AspNetCore.Identity.EntityFrameworkCore;
using Microsoft.AspNetCore.Mvc.Testing;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Tests;

/// <summary>The app's own cookie, and code that has no route.</summary>
public class SignInTestBedTests
{
    private const string Login = """ "Providers": { "login": { "Issuer": "REAL/id", "SignInScheme": "Cookies" } } """;
    private const string Gateway = """ "Providers": { "edge": { "Issuer": "REAL/id", "Audience": "agent", "TokenHeader": "X-Edge-Token" } } """;

    private const string NeedsConsent = """
        "Tools": { "crm": { "BaseUrl": "REAL", "Auth": { "Type": "UserConsent", "AuthorizationUrl": "REAL/authorize", "TokenUrl": "REAL/token" } } }
        """;

    [Fact]
    public async Task A_user_of_an_OpenID_Connect_login_has_a_cookie_roles_and_both_names_of_a_claim()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await WithLogin(app => app
            .MapGet("/finance", (ClaimsPrincipal user) => $"{user.Identity.Name} {user.FindFirstValue("sub")} {user.FindFirstValue(ClaimTypes.NameIdentifier)}")
            .RequireAuthorization(policy => policy.AddAuthenticationSchemes("Cookies").RequireRole("finance"))).StartAsync(bed, Login, UsersApp.Crm);

        var alice = bed.SignIn(app.CreateClient(), Rig.Alice, token => token.Claims["roles"] = new JsonArray("finance", "sales"));
        await alice.GetAsync("/call").OkAsync();

        Assert.Equal(Rig.Alice, Assert.Single(bed.Tool.Calls).UserId);
        Assert.Equal("Cookie", Assert.Single(alice.DefaultRequestHeaders).Key);
        Assert.Equal($"{Rig.Alice} test|{Rig.Alice} test|{Rig.Alice}", await alice.GetAsync("/finance").OkAsync());
        var forbidden = await bed.SignIn(app.CreateClient(followsRedirects: false), Rig.Bob).GetAsync("/finance");
        Assert.Equal("/Account/AccessDenied", forbidden.Headers.Location.AbsolutePath);
        await bed.SignIn(alice, Rig.Alice, token => token.Claims["exp"] = 1).GetAsync("/call").RefusedAsync(401, "TOKEN_MISSING");
    }

    [Fact]
    public async Task A_stranger_is_sent_to_sign_in_with_no_call_to_the_provider_and_a_bearer_token_is_refused()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await WithLogin().StartAsync(bed, Login, UsersApp.Crm);
        var browser = app.CreateClient(followsRedirects: false);
        browser.DefaultRequestHeaders.Add("Accept", "text/html");

        Assert.StartsWith($"{bed.Issuer.Issuer}/authorize?", (await browser.GetAsync("/me")).Headers.Location.AbsoluteUri);
        browser.DefaultRequestHeaders.Authorization = new("Bearer", bed.Issuer.CreateToken(Rig.Alice));
        await browser.GetAsync("/me").RefusedAsync(401, "TOKEN_INVALID");
    }

    [Fact]
    public async Task An_OAuth_login_needs_no_client_secret()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp
        {
            Add = services => services.AddAuthentication("Cookies").AddCookie().AddOAuth("GitHub", login =>
            {
                login.CallbackPath = "/signin-github";
                login.AuthorizationEndpoint = login.TokenEndpoint = bed.Issuer.Issuer;
            }),
        }.StartAsync(bed, Login, UsersApp.Crm);

        Assert.Equal(Rig.Alice, await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/me").OkAsync());
    }

    [Fact]
    public async Task A_login_that_no_provider_names_is_left_as_it_is()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await WithLogin().StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);

        var login = app.Services.GetRequiredService<IOptionsMonitor<OpenIdConnectOptions>>();

        Assert.IsType<SocketsHttpHandler>(login.Get("OpenIdConnect").BackchannelHttpHandler);
    }

    [Fact]
    public async Task A_local_account_needs_no_row_and_no_password_even_a_day_later()
    {
        await using var database = new SqliteConnection("Data Source=:memory:");
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp
        {
            Add = services => services.AddDbContext<IdentityDbContext>(db => db.UseSqlite(database))
                .AddIdentity<IdentityUser, IdentityRole>().AddEntityFrameworkStores<IdentityDbContext>(),
            Map = app => app.MapGet("/account", (ClaimsPrincipal user, SignInManager<IdentityUser> accounts, IEndUserAccessor users) =>
                $"{accounts.IsSignedIn(user)} {accounts.UserManager.GetUserId(user)} {users.Current.Issuer}"),
        }.StartAsync(bed, """ "Providers": { "accounts": { "SignInScheme": "Identity.Application" } } """, UsersApp.Crm);

        var alice = bed.SignIn(app.CreateClient(), Rig.Alice, token => token.Claims["sub"] = "42");
        Assert.Equal("True 42 accounts", await alice.GetAsync("/account").OkAsync());
        bed.AdvanceTime(TimeSpan.FromDays(1));
        await alice.GetAsync("/call").OkAsync();

        Assert.Equal(Rig.Alice, Assert.Single(bed.Tool.Calls).UserId);
    }

    [Fact]
    public async Task A_scheme_with_no_cookie_gets_a_bearer_token()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Add = services => services.AddAuthentication().AddScheme<AuthenticationSchemeOptions, Windows>("Negotiate", null) }
            .StartAsync(bed, """ "Providers": { "windows": { "SignInScheme": "Negotiate" } } """, UsersApp.Crm);

        Assert.Equal(Rig.Alice, await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/me").OkAsync());
    }

    [Fact]
    public async Task A_cookies_saved_token_is_exchanged()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await WithLogin().StartAsync(bed, Login, """
            "Tools": { "crm": { "BaseUrl": "REAL", "Auth": { "Type": "TokenExchange", "TokenUrl": "REAL/token" } } }
            """);

        await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/call").OkAsync();

        Assert.Equal($"Bearer {AgentTestBed.StandInToken}", Assert.Single(bed.Tool.Calls).Headers.Authorization);
    }

    [Theory]
    [InlineData(Login, true)]
    [InlineData(Login, false)]
    [InlineData(Gateway, true)]
    public async Task A_browsers_user_consents_and_sees_the_grant_in_the_console(string provider, bool followsRedirects)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await WithLogin(app => app.MapRunAgentsConsole(admins => admins.RequireRole("admin"), approvers => approvers.RequireRole("approver")))
            .StartAsync(bed, provider, NeedsConsent, UsersApp.Callback);
        var alice = bed.SignIn(app.CreateClient(followsRedirects), Rig.Alice);
        Assert.DoesNotContain("Revoke", await alice.GetAsync("/runagents/console").OkAsync());

        await bed.ConsentAsync(alice, await alice.GetAsync("/call"));

        await alice.GetAsync("/call").OkAsync();
        Assert.Contains("Revoke", await alice.GetAsync("/runagents/console").OkAsync());
        await bed.SignIn(app.CreateClient(), Rig.Bob).GetAsync("/call").RefusedAsync(403, "CONSENT_REQUIRED");
        Assert.Equal(HttpStatusCode.Forbidden, (await alice.GetAsync("/runagents/console/tools")).StatusCode);
        await bed.SignIn(alice, Rig.Alice, token => token.Claims["roles"] = "admin").GetAsync("/runagents/console/tools").OkAsync();
    }

    [Fact]
    public async Task A_Blazor_page_is_prerendered_as_the_user_and_a_component_runs_as_them_alone()
    {
        await using var real = await RecordingTool.StartAsync();
        await using var bed = await AgentTestBed.StartAsync();
        await using var site = new WebApplicationFactory<BlazorAgent.Crm>().WithWebHostBuilder(host => bed.Attach(host
            .ConfigureLogging(logging => logging.ClearProviders())
            .UseSetting("RunAgents:Providers:accounts:SignInScheme", "Cookies")
            .UseSetting("RunAgents:Agent:SpiffeId", "spiffe://example.org/site")
            .UseSetting("RunAgents:Tools:crm:BaseUrl", real.Url)
            .UseSetting("RunAgents:Policies:site:Agents", "spiffe://example.org/site")
            .UseSetting("RunAgents:Policies:site:Rules:0:Permission", "Allow")
            .UseSetting("RunAgents:Policies:site:Rules:0:Tool", "crm")));
        bed.Tool.Respond = context => context.Response.WriteAsync("3 contacts");

        Assert.Contains("3 contacts", await bed.SignIn(site.CreateClient(), Rig.Alice).GetAsync("/").OkAsync());
        Assert.All(bed.Tool.Calls, call => Assert.Equal(Rig.Alice, call.UserId));

        await bed.RunAsync(bed.SignIn(site.CreateClient(), Rig.Bob), async services =>
        {
            await using var renderer = new HtmlRenderer(services, services.GetRequiredService<ILoggerFactory>());
            var html = await renderer.Dispatcher.InvokeAsync(async () => (await renderer.RenderComponentAsync<Contacts>()).ToHtmlString());
            Assert.Equal("3 contacts", html);
        });
        Assert.Equal(Rig.Bob, bed.Tool.Calls[^1].UserId);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Work_runs_only_for_an_admitted_caller_and_its_exception_reaches_the_test(bool placesGate)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Map = app => _ = placesGate ? app.UseRunAgentsIdentity() : app }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);

        var refused = await Assert.ThrowsAsync<InvalidOperationException>(() => bed.RunAsync(app.CreateClient(), _ => throw new FormatException()));
        var thrown = await Assert.ThrowsAsync<FormatException>(() => bed.RunAsync(
            bed.SignIn(app.CreateClient(), Rig.Alice), services => throw new FormatException(services.GetRequiredService<IEndUserAccessor>().Current.Id)));

        Assert.Contains("401 TOKEN_MISSING", refused.Message);
        Assert.Equal(Rig.Alice, thrown.Message);
    }

    private static UsersApp WithLogin(Action<WebApplication> map = null) => new()
    {
        Add = services =>
        {
            services.AddAuthentication(options => (options.DefaultScheme, options.DefaultChallengeScheme) = ("Cookies", "OpenIdConnect"))
                .AddCookie()
                .AddOpenIdConnect(login => (login.ClientId, login.ResponseType, login.RequireHttpsMetadata) = ("web-app", "code", false));
            services.AddOptions<OpenIdConnectOptions>("OpenIdConnect")
                .Configure<IConfiguration>((login, settings) => login.Authority = settings["RunAgents:Tools:crm:BaseUrl"])
                .Configure(login => login.BackchannelHttpHandler = new SocketsHttpHandler());
        },
        Map = app =>
        {
            app.UseRunAgentsIdentity();
            map?.Invoke(app);
        },
    };

    private sealed class Contacts(BlazorAgent.Crm crm) : ComponentBase
    {
        private string _text;

        protected override async Task OnInitializedAsync() => _text = await crm.AskAsync();

        protected override void BuildRenderTree(RenderTreeBuilder builder) => builder.AddContent(0, _text);
    }

    private sealed class Windows(IOptionsMonitor<AuthenticationSchemeOptions> options, ILoggerFactory logger, UrlEncoder encoder)
        : AuthenticationHandler<AuthenticationSchemeOptions>(options, logger, encoder)
    {
        protected override Task<AuthenticateResult> HandleAuthenticateAsync() => Task.FromResult(AuthenticateResult.NoResult());
    }
}
