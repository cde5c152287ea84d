namespace RunAgents.Identity;

/// <summary>The settings of ingress and of the agent. Code changes them after the section <c>RunAgents</c> is read, on every load.</summary>
public sealed class RunAgentsOptions
{
    /// <summary>Identity providers, by a name of your choice. A web app needs one; a worker with no web server does not.</summary>
    /// <seealso href="docs/reference/settings.md#providers"/>
    public IDictionary<string, ProviderOptions> Providers { get; } = new Dictionary<string, ProviderOptions>(StringComparer.OrdinalIgnoreCase);

    /// <summary>Providers that are added while the app runs.</summary>
    /// <seealso href="docs/reference/settings.md#registeredproviders"/>
    public RegisteredProviderOptions RegisteredProviders { get; } = new();

    /// <summary>
    /// Paths that need no token: <c>/health</c> alone, or <c>/public/*</c> with all below it. They include any prefix
    /// that <c>UsePathBase</c> removes.
    /// </summary>
    public IList<string> AnonymousPaths { get; } = [];

    /// <summary>
    /// Paths, written like <see cref="AnonymousPaths"/>, that also take the token as <c>?access_token=</c>, as a
    /// browser's WebSocket needs.
    /// </summary>
    /// <seealso href="docs/reference/agents.md#a-token-in-the-query"/>
    public IList<string> QueryTokenPaths { get; } = [];

    /// <summary>
    /// Places from which a gateway's token or a second JWT is not removed: a header's name, <c>cookie:NAME</c> or
    /// <c>query:NAME</c>, in any case. <c>Authorization</c>, <c>X-End-User-*</c>, the trace's headers and a copy of the
    /// bearer token cannot be kept.
    /// </summary>
    /// <seealso href="docs/reference/agents.md#behind-a-gateway"/>
    public IList<string> KeepHeaders { get; } = [];

    /// <summary>
    /// How many verified tokens of users are remembered, and as many assertions, from 0 to 10000000. Each full KiB of
    /// claims counts as one more.
    /// </summary>
    /// <value>By default, 200000.</value>
    public int UserTokenCacheSize { get; set; } = 200_000;

    /// <summary>What clients, such as MCP's, are told about getting a token.</summary>
    /// <seealso href="docs/reference/settings.md#protectedresource"/>
    public ProtectedResourceOptions ProtectedResource { get; } = new();

    /// <summary>Who this agent is.</summary>
    /// <seealso href="docs/reference/settings.md#agent"/>
    public AgentOptions Agent { get; } = new();

    /// <summary>How the library makes its own calls.</summary>
    /// <seealso href="docs/reference/settings.md#backchannel"/>
    public BackchannelOptions Backchannel { get; } = new();

    internal void Read(SettingsReader reader)
    {
        reader.Read(Providers, static (provider, entry) => provider.Read(entry));
        reader.Section(nameof(RegisteredProviders), RegisteredProviders.Read);
        reader.Read(AnonymousPaths);
        reader.Read(QueryTokenPaths);
        reader.Read(KeepHeaders);
        UserTokenCacheSize = reader.Read(UserTokenCacheSize);
        reader.Section(nameof(ProtectedResource), ProtectedResource.Read);
        reader.Section(nameof(Agent), Agent.Read);
        reader.Section(nameof(Backchannel), Backchannel.Read);
    }
}
