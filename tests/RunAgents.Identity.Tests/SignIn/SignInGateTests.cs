using Microsoft.AspNetCore.HttpOverrides;
using Microsoft.Extensions.FileProviders;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public sealed class SignInGateTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_browser_is_signed_in_and_comes_back_with_no_path_listed(bool placesGate)
    {
        await using var app = await SignInRig.CreateAsync();
        app.PlacesGate = placesGate;
        await app.StartAsync();
        var browser = app.NewBrowser();

        Assert.Equal(Rig.Alice, await browser.OpenAsync("/me?page=2").OkAsync());

        Assert.Equal(["/me", "/authorize", "/signin-oidc", "/me"], browser.Visited.Select(url => url.AbsolutePath));
        Assert.Equal("?page=2", browser.Visited[^1].Query);
        Assert.Equal("Nobody is signed in, so the browser was sent to sign in.", app.Rig.Audit.Records[0].Detail);
        Assert.Equal(!placesGate, app.Rig.Logs.At(LogLevel.Warning).Any(line => line.Contains("UseRunAgentsIdentity")));
    }

    [Theory]
    [InlineData("Accept: application/json")]
    [InlineData("Accept: */*")]
    [InlineData("Sec-Fetch-Mode: cors")]
    public async Task An_API_caller_gets_401(string header)
    {
        await using var app = await SignInRig.RunAsync();

        var response = await app.NewBrowser().FetchAsync("/me", "GET", header);

        Assert.Contains("'Cookies'", await response.RefusedAsync(401, "TOKEN_MISSING"));
        Assert.Equal("Bearer", response.Headers.WwwAuthenticate.ToString());
    }

    [Fact]
    public async Task A_form_that_is_posted_after_the_sign_in_has_ended_leads_to_a_new_one()
    {
        await using var app = await SignInRig.RunAsync();
        var browser = await app.SignInAsync();
        app.Rig.Time.Advance(TimeSpan.FromDays(15));

        var response = await browser.FetchAsync("/work/1", "POST", "Sec-Fetch-Mode: navigate");

        Assert.StartsWith(app.Login.Url, response.Headers.Location.AbsoluteUri);
    }

    [Theory]
    [InlineData("/signin-oidc/more")]
    [InlineData("/Account/Login")]
    public async Task Signing_in_opens_none_of_the_apps_middleware(string path)
    {
        await using var app = await SignInRig.CreateAsync();
        app.PlacesGate = false;
        app.Rig.Pipeline = web => web.Run(context => context.Response.WriteAsync("agent code"));
        await app.StartAsync();

        await app.NewBrowser().FetchAsync(path).RefusedAsync(401, "TOKEN_MISSING");
    }

    [Fact]
    public async Task Behind_a_proxy_the_redirect_has_the_public_address()
    {
        await using var app = await SignInRig.CreateAsync();
        app.Rig.Pipeline = web => web
            .UseForwardedHeaders(new ForwardedHeadersOptions { ForwardedHeaders = ForwardedHeaders.XForwardedHost | ForwardedHeaders.XForwardedProto })
            .UsePathBase("/assistant")
            .UseAuthentication();
        await app.StartAsync();

        var response = await app.NewBrowser().FetchAsync("/assistant/me", "GET", "Accept: text/html", "X-Forwarded-Host: app.example.com", "X-Forwarded-Proto: https");

        Assert.Equal("https://app.example.com/assistant/signin-oidc", AuthServer.Fields(response.Headers.Location.Query)["redirect_uri"]);
    }

    [Fact]
    public async Task A_failed_policy_shows_a_browser_the_apps_own_page_and_gives_a_script_403()
    {
        await using var app = await SignInRig.CreateAsync();
        app.Rig.Pipeline = web => web.MapGet("/admin", () => "secret").RequireAuthorization(policy => policy.RequireRole("admin"));
        await app.StartAsync();
        var browser = app.NewBrowser();

        await browser.OpenAsync("/admin");

        Assert.Equal("/Account/AccessDenied", browser.Visited[^1].AbsolutePath);
        await browser.FetchAsync("/admin").RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    [Theory]
    [InlineData("/open/throws", 500, "error page")]
    [InlineData("/open/missing", 404, "not-found page")]
    [InlineData("/error", 401, "TOKEN_MISSING")]
    [InlineData("/missing", 401, "TOKEN_MISSING")]
    public async Task An_open_routes_failure_shows_the_apps_error_page_which_is_otherwise_guarded(string path, int status, string text)
    {
        await using var app = await SignInRig.CreateAsync("AnonymousPaths=/open/*");
        app.Rig.Pipeline = web =>
        {
            web.UseExceptionHandler("/error").UseStatusCodePagesWithReExecute("/not-found");
            web.MapGet("/open/throws", string () => throw new InvalidOperationException());
            web.MapGet("/error", () => "error page");
            web.MapGet("/not-found", () => "not-found page");
        };
        await app.StartAsync();

        var response = await app.NewBrowser().FetchAsync(path);

        Assert.Equal(status, (int)response.StatusCode);
        Assert.Contains(text, await response.Content.ReadAsStringAsync(TestContext.Current.CancellationToken));
    }

    [Theory]
    [InlineData(true, 200)]
    [InlineData(false, 401)]
    public async Task Static_assets_are_open_only_in_an_app_with_a_sign_in(bool hasSignIn, int status)
    {
        var root = Directory.CreateTempSubdirectory();
        await File.WriteAllTextAsync(Path.Combine(root.FullName, "site.css"), "p{}", TestContext.Current.CancellationToken);
        await File.WriteAllTextAsync(Path.Combine(root.FullName, "assets.json"), """
            { "Version": 1, "ManifestType": "Publish", "Endpoints": [ { "Route": "site.css", "AssetFile": "site.css", "Selectors": [], "EndpointProperties": [],
              "ResponseHeaders": [ { "Name": "Content-Length", "Value": "3" }, { "Name": "Content-Type", "Value": "text/css" },
                { "Name": "ETag", "Value": "\"1\"" }, { "Name": "Last-Modified", "Value": "Mon, 02 Mar 2026 09:30:00 GMT" } ] } ] }
            """, TestContext.Current.CancellationToken);
        using var files = new PhysicalFileProvider(root.FullName);
        await using var app = await SignInRig.CreateAsync(hasSignIn ? [] : ["Providers:test:SignInScheme"]);
        app.Rig.Pipeline = web =>
        {
            web.Environment.WebRootFileProvider = files;
            web.MapStaticAssets(Path.Combine(root.FullName, "assets.json"));
        };
        await app.StartAsync();

        var response = await app.NewBrowser().FetchAsync("/site.css");

        root.Delete(recursive: true);
        Assert.Equal(status, (int)response.StatusCode);
    }

    [Theory]
    [InlineData("Providers:test:SignInScheme=Cookie", "It has: 'Cookies', 'OpenIdConnect'")]
    [InlineData("Providers:test:SignInScheme=RunAgents", "no authentication scheme")]
    [InlineData("Providers:other:Kind=Agent;Providers:other:SignInScheme=Cookies", "would check nothing")]
    [InlineData("Providers:test:Issuer=x;Providers:test:Audience;Providers:x:SignInScheme=Cookies", "same Issuer and the same scheme")]
    public async Task A_scheme_that_cannot_work_stops_start_up(string settings, string cause)
    {
        await using var app = await SignInRig.CreateAsync(settings.Split(';'));

        var error = await Assert.ThrowsAnyAsync<Microsoft.Extensions.Options.OptionsValidationException>(app.StartAsync);

        Assert.Contains(cause, error.Message);
    }
}
