using System.Net;
using System.Net.Http.Headers;
using System.Text;

namespace RunAgents.Identity.Http;

/// <summary>Speaks to one tool's authorization server, as the client that the stored secrets name.</summary>
internal sealed class OAuthClient
{
    private static readonly TimeSpan MaxPause = TimeSpan.FromMinutes(5);

    private readonly Backchannel _backchannel;
    private readonly JwtSvids? _svids;
    private readonly Telemetry _telemetry;
    private readonly TimeProvider _time;

    public OAuthClient(AuthSetup setup)
    {
        Settings = new OAuthSettings(setup);
        _backchannel = setup.Load.Next.Get<Backchannel>();
        _svids = SendsSvid(setup.Options) ? new JwtSvids(SvidAudience(setup), setup) : null;
        _telemetry = setup.Service<Telemetry>();
        _time = setup.Service<TimeProvider>();
    }

    private OAuthClient(OAuthClient configured, OAuthSettings settings, Backchannel backchannel)
    {
        Settings = settings;
        _backchannel = backchannel;
        _svids = configured._svids;
        _telemetry = configured._telemetry;
        _time = configured._time;
    }

    public OAuthSettings Settings { get; }

    public TimeSpan Timeout => _backchannel.Timeout;

    /// <summary>Learnt from the server's first complaint, since others refuse a refresh that names scopes.</summary>
    public bool RefreshNeedsScope { get; set; }

    private JwtSvids Svids => _svids ?? throw new InvalidOperationException("This client sends no JWT-SVID.");

    public static bool SendsSvid(AuthOptions options) => options.SendActorToken || options.ClientAuthentication == ClientAuthentication.JwtSvid;

    /// <summary>This client at a server that was discovered.</summary>
    public OAuthSession At(FoundServer server, ClientAuthentication method, ClientIdentity identity) =>
        new(new OAuthClient(this, Settings.At(server, method, identity.ClientId), server.Backchannel), identity) { Server = server };

    public string? Lacks(ToolCredential secrets) => Settings.ClientAuthentication switch
    {
        not ClientAuthentication.JwtSvid when secrets.ClientId is null => nameof(secrets.ClientId),
        ClientAuthentication.Basic or ClientAuthentication.Body when secrets.ClientSecret is null => nameof(secrets.ClientSecret),
        ClientAuthentication.PrivateKeyJwt when secrets.PrivateKey is null => nameof(secrets.PrivateKey),
        _ => null,
    };

    /// <param name="client">Who asks.</param>
    /// <param name="form">The grant.</param>
    /// <param name="forUser">Whether only a user's token will do.</param>
    /// <param name="safeToRepeat">False for a code or a refresh token, which a lost reply may have spent.</param>
    /// <exception cref="RefusalException">The client cannot prove itself, so nothing was sent.</exception>
    public async Task<TokenReply> RequestAsync(ClientIdentity client, Form form, bool forUser, bool safeToRepeat)
    {
        using var span = Telemetry.Spans.StartActivity("runagents.token_fetch")?.SetTag("runagents.tool", Settings.Tool);
        if (Settings.GrantType is { } grantType && form["grant_type"] != "refresh_token")
        {
            form["grant_type"] = grantType;
        }

        var answer = await PostAsync(Settings.TokenUrl, client, form.With(Settings.TokenParameters), safeToRepeat);
        var reply = new TokenReply(answer, forUser);
        _telemetry.FetchedToken(Settings.Tool, ok: reply.HasToken);
        Telemetry.End(span, failed: !reply.HasToken);
        return reply;
    }

    /// <summary>For a request that is meant to be refused, and so is not counted as a failure.</summary>
    public async Task<TokenReply> ProbeAsync(ClientIdentity client, Form form) =>
        new(await PostAsync(Settings.TokenUrl, client, form.With(Settings.TokenParameters), safeToRepeat: true), forUser: false);

    /// <summary>The agent's JWT-SVID for this server.</summary>
    /// <exception cref="RefusalException">There is none.</exception>
    public async Task<string> SvidAsync(ClientIdentity client) => JwtSvids.Bare(await Svids.RequireAsync(client.Agent));

    /// <exception cref="RefusalException">The key cannot be used.</exception>
    public PemKey ReadKey(ToolCredential secrets) =>
        PemKey.Read(secrets.PrivateKey?.Reveal() ?? "", secrets.PrivateKeyPassword?.Reveal()) ?? throw new RefusalException(new Refusal(
            RefusalCodes.CredentialUnavailable,
            $"The PrivateKey of the tool {Text.Quote(Settings.Tool)} cannot be used. {PemKey.Fix} For an encrypted one, and only then, set PrivateKeyPassword."));

    /// <summary>RFC 7009. Returns whether the server confirmed it.</summary>
    public async Task<bool> RevokeAsync(ClientIdentity client, string token, string kind)
    {
        if (Settings.RevocationUrl is not { } url)
        {
            return false;
        }

        var reply = await PostAsync(url, client, new Form { ["token"] = token, ["token_type_hint"] = kind }, safeToRepeat: true);
        var hasError = Json.ParseObject(reply.Body) is { } body && !body.Member("error").IsAbsent();
        return reply.IsSuccess && !hasError;
    }

    /// <summary>The refusal for a failure that the user cannot mend.</summary>
    public Refusal Unavailable(TokenReply reply)
    {
        var what = $"The token endpoint of the tool {Text.Quote(Settings.Tool)} {reply.Cause}.";
        if (reply.Failure != TokenFailure.Passing)
        {
            return new Refusal(RefusalCodes.CredentialUnavailable, $"{what} {WhatToCheck()}");
        }

        var wait = reply.RetryAfter ?? Refusal.ShortWait;
        return new Refusal(RefusalCodes.CredentialUnavailable, $"{what} Try again later.", wait > MaxPause ? MaxPause : wait)
        {
            IsThrottled = reply.RetryAfter is not null,
        };
    }

    private static string SvidAudience(AuthSetup setup) => setup.At.Required(
        SettingsText.Given(setup.Options.SvidAudience) ?? setup.Options.Issuer,
        "Set it to the authorization server's issuer, which is the audience of the JWT-SVID; or set SvidAudience.",
        nameof(AuthOptions.Issuer));

    // RFC 6749 section 2.3.1.
    private static HttpRequestMessage WithBasic(HttpRequestMessage request, ClientIdentity client)
    {
        var value = BasicAuth.HeaderValue(WebUtility.UrlEncode(client.ClientId), WebUtility.UrlEncode(client.Secrets.ClientSecret?.Reveal()));
        request.Headers.TryAddWithoutValidation(ToolAuth.Authorization, value);
        return request;
    }

    private HttpRequestMessage Post(Uri url, Form form) => new(HttpMethod.Post, url)
    {
        Content = new ByteArrayContent(Encoding.UTF8.GetBytes(Settings.JsonRequests ? form.ToJson() : form.ToString()))
        {
            Headers = { ContentType = new MediaTypeHeaderValue(Settings.JsonRequests ? "application/json" : "application/x-www-form-urlencoded") },
        },
    };

    private string WhatToCheck() => Settings.ClientAuthentication switch
    {
        ClientAuthentication.Basic => $"Check the client's ID and secret, and {Settings.Path}. Some servers need ClientAuthentication set to Body.",
        ClientAuthentication.PrivateKeyJwt => $"Check the client's ID and secret, and {Settings.Path}. Some servers need a setting under ClientAssertion.",
        ClientAuthentication.JwtSvid =>
            $"Check that the server trusts the agent's SPIFFE ID and bundle, and {Settings.Path}. Some servers need a setting under ClientAssertion.",
        _ => $"Check the client's ID and secret, and {Settings.Path}.",
    };

    private Task<BackchannelReply> PostAsync(Uri url, ClientIdentity client, Form form, bool safeToRepeat)
    {
        var method = Settings.ClientAuthentication;
        if (method == ClientAuthentication.Basic)
        {
            return _backchannel.SendAsync(() => WithBasic(Post(url, form), client), safeToRepeat);
        }

        form["client_id"] = Settings.SendsClientId ? client.ClientId : null;
        form["client_secret"] = method == ClientAuthentication.Body ? client.Secrets.ClientSecret?.Reveal() : null;
        return method switch
        {
            ClientAuthentication.PrivateKeyJwt => PostSignedAsync(url, client, form, safeToRepeat),
            ClientAuthentication.JwtSvid => PostWithSvidAsync(url, client, form, safeToRepeat),
            _ => _backchannel.SendAsync(() => Post(url, form), safeToRepeat),
        };
    }

    private async Task<BackchannelReply> PostSignedAsync(Uri url, ClientIdentity client, Form form, bool safeToRepeat)
    {
        using var key = ReadKey(client.Secrets);

        // Signed for each attempt, since a server accepts an assertion once.
        return await _backchannel.SendAsync(
            () => Post(url, WithAssertion(form, Settings.ClientAssertion.Sign(client, key, Settings, url, _time.GetUtcNow()))),
            safeToRepeat);
    }

    private async Task<BackchannelReply> PostWithSvidAsync(Uri url, ClientIdentity client, Form form, bool safeToRepeat)
    {
        var svid = await Svids.RequireAsync(client.Agent);
        var reply = await _backchannel.SendAsync(() => Post(url, WithAssertion(form, JwtSvids.Bare(svid))), safeToRepeat);
        if (Json.ParseObject(reply.Body)?.String("error") == "invalid_client")
        {
            // Its signing key may have been revoked, so the next request asks for a new one.
            svid.Reject();
        }

        return reply;
    }

    private Form WithAssertion(Form form, string assertion) =>
        form.With(new Form { ["client_assertion_type"] = Settings.ClientAssertion.Type, ["client_assertion"] = assertion });
}

/// <summary>An authorization server whose endpoints are known, and who speaks to it.</summary>
internal sealed record OAuthSession(OAuthClient Client, ClientIdentity Identity)
{
    /// <summary>Null where nothing was discovered.</summary>
    public FoundServer? Server { get; init; }

    /// <summary>Whether the client is one that the library registered.</summary>
    public bool IsRegistered { get; init; }
}

/// <summary>Who speaks to an authorization server: an agent, with a tool's secrets.</summary>
internal readonly record struct ClientIdentity(SpiffeId Agent, ToolCredential Secrets)
{
    /// <summary>Only a client that proves itself with an SVID may have no ID of its own.</summary>
    public string ClientId => Secrets.ClientId?.Reveal() ?? Agent.ToString();
}
