namespace RunAgents.Identity.Http;

/// <summary>What the OAuth types share.</summary>
internal abstract class OAuthAuth : ToolAuth
{
    private const string Scheme = "Bearer ";

    private readonly CredentialHeader _header;

    protected OAuthAuth(AuthSetup setup)
        : base(setup)
    {
        _header = new CredentialHeader(setup);
        Client = new OAuthClient(setup);
        Tokens = setup.Service<TokenCache>();
        Time = setup.Service<TimeProvider>();
        Discovery = setup.Tool.DiscoversAuth ? new DiscoveredAuth(setup, Client) : null;
        if (setup.Tool.Protocol == ToolProtocol.Mcp && Discovery is null && LacksTarget(setup.Options))
        {
            setup.At[nameof(AuthOptions.Resource)].Warn(
                $"An MCP server must refuse a token that was not issued for it. Set this to the URL that the server goes by. Its BaseUrl is {setup.Address}.");
        }
    }

    /// <summary>As it is configured. With <see cref="Discovery"/> it has no endpoints, and only a session's client can speak.</summary>
    public OAuthClient Client { get; }

    public override Digest? TokenShape => Client.Settings.Shape;

    public override string Header => _header.Name;

    protected override bool HasSecrets => true;

    /// <summary>Set for an MCP server that names its own authorization server.</summary>
    protected DiscoveredAuth? Discovery { get; }

    protected TokenCache Tokens { get; }

    protected TimeProvider Time { get; }

    public override string? Lacks(ToolCredential secrets) => Discovery is null ? Client.Lacks(secrets) : Discovery.Lacks(secrets);

    // Tokens are cached in the usual form, so that a change of Header or Prefix ends none.
    public override ValueTask<Refusal?> AttachAsync(
        HttpRequestMessage outgoing, ToolCall call, Credential credential, CancellationToken cancellation)
    {
        var value = _header.Prefix == Scheme ? credential.Value : _header.Prefix + credential.Value?[Scheme.Length..];
        outgoing.Headers.TryAddWithoutValidation(Header, value);
        return default;
    }

    /// <summary>The lifetime counts from the request, since the reply may have been slow.</summary>
    protected static Credential Bearer(TokenReply reply, DateTimeOffset askedAt) =>
        Credential.Expiring($"Bearer {reply.AccessToken}", askedAt, askedAt + (reply.Lifetime ?? Credential.DefaultLifetime));

    /// <summary>The key of the agent's own token. A user's token adds its owner.</summary>
    protected TokenKey KeyOf(ToolCall call, ToolCredential secrets) => new(Client.Settings.Shape, ClientFingerprint.Of(secrets), call.Agent);

    // Entra names the target in the scope, and refuses a resource beside it.
    private static bool LacksTarget(AuthOptions options)
    {
        var isEntra = options.Type == AuthType.OnBehalfOf || KnownServers.At(options.TokenUrl) == KnownServer.Entra;
        return !isEntra && string.IsNullOrWhiteSpace(options.Resource);
    }
}
