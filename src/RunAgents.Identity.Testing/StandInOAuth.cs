using System.Net.Http.Json;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.WebUtilities;
using Microsoft.Net.Http.Headers;
using RunAgents.Identity.Http;

namespace RunAgents.Identity.Testing;

/// <summary>Takes the place of every tool's OAuth server, and of the browser that visits it. It grants all that is asked.</summary>
internal sealed class StandInOAuth(WebApplication server) : IAsyncDisposable
{
    private const string Routes = "runagents/consent";
    private const string HandleCookiePrefix = "runagents-consent-";

    private readonly string _url = $"{server.Urls.Single()}/stand-in";
    private WebApplication? _server = server;

    public static async Task<StandInOAuth> StartAsync() => new(await LoopbackServer.StartAsync(GrantAsync));

    public static async Task<Uri> LinkInAsync(HttpResponseMessage refusal)
    {
        if (Uri.TryCreate(await AgentAnswer.MemberAsync(refusal, "authorization_url"), UriKind.Absolute, out var link))
        {
            return link;
        }

        throw new InvalidOperationException(
            $"The agent's answer ({(int)refusal.StatusCode}) has no authorization_url. Pass a CONSENT_REQUIRED answer, or the link itself.");
    }

    public void Adopt(EgressOptions options)
    {
        options.Consent.ReturnUrl = Moved(options.Consent.ReturnUrl, "return", allowsHttp: false);
        foreach (var tool in options.Tools.Values.Where(tool => tool.DiscoversAuth))
        {
            StandInForDiscovery(tool);
        }

        foreach (var (name, tool) in options.Tools.Where(tool => tool.Value.Auth.TokenUrl is not null))
        {
            var auth = tool.Auth;
            auth.TokenUrl = Moved(auth.TokenUrl, $"token{ValuesOf(tool)}", auth.AllowHttp);
            auth.AuthorizationUrl = Moved(auth.AuthorizationUrl, "authorize", auth.AllowHttp);
            auth.RevocationUrl = Moved(auth.RevocationUrl, "revoke", auth.AllowHttp);
            options.Credentials.TryAdd(name, new ToolCredential());
            ReplaceSecrets(auth, options.Credentials[name]);
        }
    }

    public async Task ConsentAsync(HttpClient client, Uri link)
    {
        var isOurs = link.OriginalString.StartsWith($"{_url}/", StringComparison.Ordinal);
        if (!isOurs || Parameter(link, "state") is not { } state)
        {
            throw new InvalidOperationException(
                "This link was not made by an agent on this test bed. Pass the authorization_url of its CONSENT_REQUIRED answer.");
        }

        using var returned = await HeldRedirects.SendAsync(client, HttpMethod.Get, $"{Routes}/callback?code=test-code&state={Uri.EscapeDataString(state)}");
        var handle = HandleIn(returned);

        using var completed = await client.PostAsJsonAsync($"{Routes}/complete", new JsonObject { ["handle"] = handle });
        if (!completed.IsSuccessStatusCode)
        {
            var answer = await completed.Content.ReadAsStringAsync();
            throw new InvalidOperationException($"The agent saved no grant: {(int)completed.StatusCode} {answer}");
        }
    }

    public ValueTask DisposeAsync() => Interlocked.Exchange(ref _server, null)?.CloseAsync() ?? default;

    private static Task GrantAsync(HttpContext context)
    {
        var reply = new JsonObject
        {
            ["access_token"] = AgentTestBed.StandInToken,
            ["refresh_token"] = AgentTestBed.StandInSecret,
            ["token_type"] = "Bearer",
            ["expires_in"] = 3600,
        };
        foreach (var (name, value) in context.Request.Query)
        {
            reply.TryAdd(name, value.ToString());
        }

        return context.Response.WriteAsJsonAsync(reply);
    }

    // The token endpoint repeats its query in the reply, so it need not remember the tools.
    private static QueryString ValuesOf(ToolOptions tool)
    {
        var ownUrl = string.Join('/', (tool.BaseUrl ?? "").Trim().Replace("*", "test", StringComparison.Ordinal).Split('/').Take(3));
        var names = tool.Auth.GrantValues.OfType<string>().Select(name => name.Trim());
        return QueryString.Create(names.Select(name => KeyValuePair.Create(name, (string?)(name == tool.TenantGrantValue?.Trim() ? ownUrl : "test"))));
    }

    // So that a test needs no secret or key, and sends no real one.
    private static void ReplaceSecrets(AuthOptions auth, ToolCredential secrets)
    {
        if (auth.ClientAuthentication is ClientAuthentication.PrivateKeyJwt or ClientAuthentication.JwtSvid)
        {
            auth.ClientAssertion.Audience = null;
            auth.ClientAssertion.TypHeader = null;
            auth.ClientAssertion.Type = null;
            auth.ClientAssertion.SendClientId = true;
        }

        var needsProof = !auth.Pkce && auth.ClientAuthentication != ClientAuthentication.None;
        auth.ClientAuthentication = needsProof ? ClientAuthentication.Body : ClientAuthentication.None;
        secrets.ClientSecret = new Secret(AgentTestBed.StandInSecret);
        if (auth.Type == AuthType.JwtBearer)
        {
            using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
            secrets.PrivateKey = new Secret(key.ExportPkcs8PrivateKeyPem());
            secrets.PrivateKeyPassword = null;
        }
    }

    private static string HandleIn(HttpResponseMessage returned)
    {
        var page = returned.Headers.Location ?? returned.RequestMessage?.RequestUri;
        if (Parameter(page, "consent_handle") is { } handle)
        {
            return handle;
        }

        // A browser that brings its user itself is given the handle in a cookie.
        var cookies = SetCookieHeaderValue.ParseList([.. returned.Headers.TryGetValues(HeaderNames.SetCookie, out var lines) ? lines : []]);
        if (cookies.FirstOrDefault(cookie => cookie.Name.StartsWith(HandleCookiePrefix, StringComparison.Ordinal)) is { } kept)
        {
            return Uri.UnescapeDataString(kept.Value.ToString());
        }

        if (Parameter(page, "consent_error") is { } error)
        {
            throw new InvalidOperationException($"The agent turned the link down with {error}. Get a new link.");
        }

        throw new InvalidOperationException(
            $"The agent's consent callback answered {(int)returned.StatusCode}. Check that the agent calls app.MapRunAgentsConsent().");
    }

    private static string? Parameter(Uri? url, string name) =>
        url is { IsAbsoluteUri: true } ? (string?)QueryHelpers.ParseQuery(url.Query).GetValueOrDefault(name) : null;

    private static bool IsAcceptable(string? address, bool allowsHttp)
    {
        if (!Uri.TryCreate(address?.Trim(), UriKind.Absolute, out var url))
        {
            return false;
        }

        var isSecure = url is { Scheme: "https" } or { Scheme: "http", IsLoopback: true };
        var isAllowedHttp = allowsHttp && url.Scheme == Uri.UriSchemeHttp;
        return (isSecure || isAllowedHttp) && url is { UserInfo: "", Fragment: "" };
    }

    // With its endpoints given, the tool asks no real server for them.
    private void StandInForDiscovery(ToolOptions tool)
    {
        var auth = tool.Auth;
        auth.TokenUrl = SettingsText.Given(auth.TokenUrl) ?? _url;
        auth.Resource ??= tool.BaseUrl;
        if (auth.Type == AuthType.UserConsent)
        {
            auth.AuthorizationUrl = SettingsText.Given(auth.AuthorizationUrl) ?? _url;
        }
    }

    // An address that the agent would reject at start-up stays, so that the test fails as production would.
    private string? Moved(string? address, string page, bool allowsHttp) => IsAcceptable(address, allowsHttp) ? $"{_url}/{page}" : address;
}
