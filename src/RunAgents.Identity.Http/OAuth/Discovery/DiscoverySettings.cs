namespace RunAgents.Identity.Http;

/// <summary>What is configured for a tool that discovers the rest. Each of these wins over what is found.</summary>
internal sealed class DiscoverySettings
{
    public DiscoverySettings(AuthSetup setup, OAuthSettings oauth)
    {
        var options = setup.Options;
        var httpFix = OAuthSettings.HttpFix(options);
        var tools = setup.Load.Next.Get<ToolSet>().All;
        var tool = Array.Find(tools, tool => tool.Name == setup.Name);
        ToolUrl = tool?.BaseUrl ?? SettingsPath.NoUrl;
        OwnResource = setup.Address;
        OtherTools = Array.FindAll(tools, other => other != tool);
        Path = oauth.Path;
        NeedsConsent = options.Type == AuthType.UserConsent;
        AllowHttp = options.AllowHttp;
        Issuer = SettingsText.Given(options.Issuer);
        IssuerUrl = setup.At.Url(options.Issuer, httpFix);
        TokenUrl = oauth.TokenUrl == SettingsPath.NoUrl ? null : oauth.TokenUrl;
        AuthorizationUrl = setup.At.Url(options.AuthorizationUrl, httpFix);
        RevocationUrl = oauth.RevocationUrl;
        Resource = SettingsText.Given(options.Resource);
        Scopes = oauth.Scopes;
        Check(setup, tool);
    }

    public Uri ToolUrl { get; }

    /// <summary>The tool's address as a <c>resource</c>.</summary>
    public string OwnResource { get; }

    public Tool[] OtherTools { get; }

    /// <summary>Where the settings are, for messages.</summary>
    public string Path { get; }

    public bool NeedsConsent { get; }

    public bool AllowHttp { get; }

    public string? Issuer { get; }

    public Uri? IssuerUrl { get; }

    public Uri? TokenUrl { get; }

    public Uri? AuthorizationUrl { get; }

    public Uri? RevocationUrl { get; }

    public string? Resource { get; }

    public string[] Scopes { get; }

    public IEnumerable<Origin> ConfiguredServers => new[] { IssuerUrl, TokenUrl, AuthorizationUrl, RevocationUrl }.OfType<Uri>().Select(Origin.Of);

    private string Endpoints => NeedsConsent ? "TokenUrl and AuthorizationUrl" : "TokenUrl";

    /// <summary>For metadata that cannot be used.</summary>
    public RefusalException Unusable(string problem, string? fix = null)
    {
        var withoutDiscovery = $"To do without discovery, set {Endpoints} in {Path}, and configure a client.";
        return new(new Refusal(RefusalCodes.CredentialUnavailable, $"The MCP server's metadata cannot be used. {problem} {fix ?? withoutDiscovery}"));
    }

    private void Check(AuthSetup setup, Tool? tool)
    {
        var at = setup.At;
        if (tool is { HasManyHosts: true } or { IsService: true } || setup.Tool.MutualTls)
        {
            at[nameof(AuthOptions.TokenUrl)].Error(
                $"OAuth endpoints cannot be discovered for a wildcard, a logical name or a server that needs mutual TLS. Give BaseUrl the server's real URL, or set {Endpoints}.");
        }

        if (IssuerUrl is { Query.Length: > 0 })
        {
            at[nameof(Issuer)].Error("An issuer has no query. Remove it.");
        }

        // Otherwise the server could name the other endpoints, and have one issuer's code or token sent to another.
        if ((TokenUrl ?? AuthorizationUrl ?? RevocationUrl) is not null)
        {
            at.Required(Issuer, $"Some endpoints are given and the rest are discovered, so all must be one issuer's. Set it, or set {Endpoints}.");
        }

        if (!setup.Options.Pkce)
        {
            at[nameof(AuthOptions.Pkce)].Error($"A discovered server must support PKCE. Remove this setting, or set {Endpoints}.");
        }

        var hasSecret = setup.Configured is not { ClientSecret: null, PrivateKey: null };
        if (hasSecret && Issuer is null)
        {
            at[nameof(Issuer)].Warn("The client's secret goes only to a pinned issuer, so calls will be refused. Set this to the issuer where the client is registered.");
        }
    }
}
