namespace RunAgents.Identity.Http;

/// <summary>The checked OAuth half of a tool's <see cref="AuthOptions"/>.</summary>
internal sealed class OAuthSettings
{
    // Setting one of these would undo a protection, or put a secret among the plain settings.
    private static readonly string[] Reserved =
    [
        "grant_type", "client_id", "client_secret", "client_assertion", "client_assertion_type", "code", "code_verifier", "code_challenge", "code_challenge_method",
        "redirect_uri", "response_type", "response_mode", "state", "refresh_token", "subject_token", "actor_token", "assertion", "requested_token_use",
    ];

    private readonly string _scopeParameter;
    private readonly char _scopeSeparator;
    private readonly string? _audience;
    private string? _resource;

    public OAuthSettings(AuthSetup setup)
    {
        var tool = setup.Name;
        var options = setup.Options;
        var at = setup.At;
        var discovers = setup.Tool.DiscoversAuth;
        Tool = tool;
        Path = at.ToString();
        TokenUrl = discovers
            ? at.Url(options.TokenUrl, HttpFix(options)) ?? SettingsPath.NoUrl
            : at.RequiredUrl(options.TokenUrl, TokenUrlFix(options), HttpFix(options));
        RevocationUrl = at.Url(options.RevocationUrl, HttpFix(options));
        Issuer = options.Issuer?.Trim();
        ClientAuthentication = at.Defined(options.ClientAuthentication);
        SendActorToken = options.SendActorToken;
        ClientAssertion = new ClientAssertion(options, at);
        Pkce = options.Pkce;
        GrantType = SettingsText.Given(options.GrantType);
        KeptValues = new KeptValues(options, at);
        JsonRequests = options.JsonRequests;
        SendsClientId = ClientAssertion.SendsClientId && options is not { Type: AuthType.JwtBearer, ClientAuthentication: ClientAuthentication.None };
        Scopes = [.. at.Each(options.Scopes).SelectMany(Split).Distinct()];
        _scopeParameter = at.Required(options.ScopeParameter, "The usual name is scope.");
        _scopeSeparator = options.CommaSeparatedScopes ? ',' : ' ';
        _audience = options.Audience?.Trim();
        _resource = options.Resource?.Trim();
        TokenParameters = Extra(options.TokenParameters, at[nameof(options.TokenParameters)]);
        AuthorizationParameters = Extra(options.AuthorizationParameters, at[nameof(options.AuthorizationParameters)]);
        if (Reserved.Contains(_scopeParameter) || _scopeParameter is "audience" or "resource")
        {
            at[nameof(options.ScopeParameter)].Error("The library sets this parameter for something else. The usual name is scope.");
        }

        if (!Pkce && ClientAuthentication == ClientAuthentication.None)
        {
            at[nameof(options.Pkce)].Error("Without PKCE or a proof of the client, whoever sees a code can redeem it. Remove this setting, or give the client a secret.");
        }

        Target = Digest.Of($"{TokenUrl}\n{_audience}\n{_resource}").ToHex();
        var actor = SendActorToken ? "\nactor" : "";
        var noPkce = Pkce ? "" : "\nno PKCE";
        var grantType = GrantType is null ? "" : $"\ngrant {GrantType}";

        // Its address decides what is discovered, so a cached token must not follow the tool to another.
        var server = discovers ? $"\nfound at {setup.Address}" : "";
        Shape = Digest.Of($"{tool}\n{options.Type}\n{Target}\n{ClientAuthentication}\n{Issuer}\n{ScopeAndTarget()}\n" +
            $"{TokenParameters}{actor}{options.SvidAudience}{noPkce}{grantType}{server}");
    }

    public string Tool { get; }

    /// <summary>Where its settings are, for messages.</summary>
    public string Path { get; }

    /// <summary>A stand-in where it is yet to be discovered.</summary>
    public Uri TokenUrl { get; private set; }

    public Uri? RevocationUrl { get; private set; }

    public string? Issuer { get; private set; }

    public ClientAuthentication ClientAuthentication { get; private set; }

    public bool SendActorToken { get; }

    public ClientAssertion ClientAssertion { get; }

    public bool Pkce { get; }

    public string? GrantType { get; }

    public KeptValues KeptValues { get; }

    public bool JsonRequests { get; }

    /// <summary>False also for a JWT bearer grant alone, whose assertion names the client.</summary>
    public bool SendsClientId { get; }

    public string[] Scopes { get; }

    public Form TokenParameters { get; }

    public Form AuthorizationParameters { get; }

    /// <summary>Stands for who issues the tokens and for what. Grants store it, so its recipe must not change.</summary>
    public string Target { get; private set; }

    /// <summary>Stands for every setting that shapes a token. Consent links hold it, so a new setting must leave it the same when unset.</summary>
    public Digest Shape { get; private set; }

    /// <summary>What to do about a plain HTTP address of the authorization server, or null where that is allowed.</summary>
    public static string? HttpFix(AuthOptions options) =>
        options.AllowHttp ? null : "Use https://, or set AllowHttp beside it if the network is private or a mesh encrypts it.";

    /// <summary>Providers separate scopes with spaces or commas, and so do people.</summary>
    public static string[] Split(string scopes) => scopes.Split([' ', ','], StringSplitOptions.RemoveEmptyEntries);

    /// <summary>These settings, completed by what was discovered.</summary>
    public OAuthSettings At(FoundServer server, ClientAuthentication method, string clientId)
    {
        var copy = (OAuthSettings)MemberwiseClone();
        copy.TokenUrl = server.TokenUrl;
        copy.RevocationUrl = server.RevocationUrl;
        copy.Issuer = server.Issuer;
        copy.ClientAuthentication = method;
        copy._resource = server.Resource;

        // An issuer may move its endpoints without ending its grants.
        copy.Target = Digest.Of($"{Target}\n{server.Issuer}\n{server.Resource}").ToHex();
        copy.Shape = Digest.Of($"{Shape.ToHex()}\n{copy.Target}\n{clientId}");
        return copy;
    }

    public Form ScopeAndTarget() => ScopeOnly(Scopes).With(TargetOnly());

    public Form TargetOnly() => new() { ["audience"] = _audience, ["resource"] = _resource };

    public string? JoinedScopes() => ScopeOnly(Scopes)[_scopeParameter];

    /// <summary>For redeeming a code or a refresh token, whose scopes were settled at consent. RFC 8707 repeats the resource.</summary>
    public Form ResourceOnly() => new() { ["resource"] = _resource };

    public Form ScopeOnly(string[] scopes) => new() { [_scopeParameter] = scopes.Length == 0 ? null : string.Join(_scopeSeparator, scopes) };

    private static string TokenUrlFix(AuthOptions options) => options.Type is AuthType.UserConsent or AuthType.ClientCredentials
        ? "Set it to the provider's token endpoint. If the tool is an MCP server, set its Protocol to Mcp, and this is discovered."
        : "Set it to the provider's token endpoint.";

    private static Form Extra(IDictionary<string, string> parameters, SettingsPath at)
    {
        foreach (var name in parameters.Keys.Intersect(Reserved, StringComparer.OrdinalIgnoreCase))
        {
            at[name].Error("The library sets this parameter itself. Remove it; a client's ID and secret go under RunAgents:Credentials.");
        }

        return new Form().With(parameters!);
    }
}
