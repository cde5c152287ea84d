namespace RunAgents.Identity.Http;

/// <summary>A service that the agent may call: an entry of <c>RunAgents:Tools</c>.</summary>
public sealed class ToolOptions
{
    /// <summary>
    /// The scheme, host, port and path that the tool's URLs begin with, and no query. The host may be
    /// <c>*.example.com</c> or a service's logical name, and <c>*</c> alone is the public web.
    /// </summary>
    /// <value>Required.</value>
    /// <seealso href="docs/reference/hosts.md"/>
    public string? BaseUrl { get; set; }

    /// <summary>
    /// <c>Http</c>; <c>Mcp</c> to judge calls by their JSON-RPC body too; or <c>JsonRpc</c>, as for A2A, to leave a
    /// request's <c>id</c> out of its approval.
    /// </summary>
    /// <value>By default, <c>Http</c>.</value>
    public ToolProtocol Protocol { get; set; }

    /// <summary>Labels that rules can match.</summary>
    public IList<string> Tags { get; } = [];

    /// <summary>The only operations that the tool may be asked for, whatever policy says.</summary>
    /// <value>By default, all.</value>
    public IList<CapabilityOptions> Capabilities { get; } = [];

    /// <summary>The credential that calls carry.</summary>
    /// <value>By default, no credential.</value>
    /// <seealso href="docs/reference/settings.md#auth"/>
    public AuthOptions Auth { get; } = new();

    /// <summary>Refuses a call that has no user.</summary>
    /// <value>By default, true.</value>
    public bool RequireUser { get; set; } = true;

    /// <summary>Refuses a call that does not come through a <c>BoundClient</c>.</summary>
    /// <seealso href="docs/reference/background-work.md#shared-workers"/>
    public bool RequireBoundClient { get; set; }

    /// <summary>Tells the tool who the user is. False suits a model provider.</summary>
    /// <value>By default, true.</value>
    public bool ForwardUser { get; set; } = true;

    /// <summary>Allows plain HTTP beyond loopback, where the network can read the credential.</summary>
    public bool AllowHttp { get; set; }

    /// <summary>
    /// Allows paths that servers read in different ways: those with <c>//</c>, <c>;</c> or an encoded slash or
    /// backslash.
    /// </summary>
    public bool AllowAmbiguousPaths { get; set; }

    /// <summary>Presents the agent's SVID to this tool, over connections of its own.</summary>
    public bool MutualTls { get; set; }

    /// <summary>With <see cref="MutualTls"/>, the ID that the tool's own SVID must have.</summary>
    /// <value>By default, none, so the host name is checked.</value>
    public string? SpiffeId { get; set; }

    /// <summary>Also sends the user as a signed <c>X-End-User-Assertion</c>.</summary>
    public bool SignUser { get; set; }

    /// <summary>With <see cref="SignUser"/>, the assertion's <c>aud</c>.</summary>
    /// <value>By default, <see cref="BaseUrl"/> without a final slash.</value>
    public string? AssertionAudience { get; set; }

    /// <summary>
    /// Up to 32 headers, such as <c>Stripe-Account</c>, that an approval is bound to and its approver is shown. Setting
    /// it ends the tool's approvals.
    /// </summary>
    /// <seealso href="docs/reference/policy.md#what-an-approval-covers"/>
    public IList<string> ApprovalHeaders { get; } = [];

    /// <summary>
    /// The header in which the tool takes an idempotency key, so that a failed call can be retried under its one-time
    /// approval.
    /// </summary>
    /// <seealso href="docs/reference/policy.md#when-an-approved-call-fails"/>
    public string? IdempotencyHeader { get; set; }

    /// <summary>For the base URL <c>*</c>: networks, such as <c>10.20.0.0/16</c>, that it may reach although they are not public.</summary>
    public IList<string> AllowedNetworks { get; } = [];

    /// <summary>For the base URL <c>*</c>: an HTTP proxy, which is then trusted to refuse private addresses itself.</summary>
    public string? TrustedProxy { get; set; }

    /// <summary>For a wildcard host: the user's claim, by name or dotted path, that the host's first label must be.</summary>
    public string? TenantClaim { get; set; }

    /// <summary>
    /// For a wildcard host: the one of <c>Auth:GrantValues</c> that names the only host to which the user's grant is
    /// sent.
    /// </summary>
    public string? TenantGrantValue { get; set; }

    /// <summary>Other tools, by name, to which a redirect is followed. That hop is judged and signed as the other tool.</summary>
    public IList<string> FollowRedirectsTo { get; } = [];

    /// <summary>Allows a header or <c>_method</c> that names another method, and judges the call as both.</summary>
    /// <seealso href="docs/reference/policy.md#method-overrides"/>
    public bool AllowMethodOverride { get; set; }

    /// <summary>For an MCP server: removes from <c>tools/list</c> the tools that policy would deny this agent.</summary>
    /// <seealso href="docs/reference/remote-mcp.md#hiding-denied-tools"/>
    public bool FilterMcpTools { get; set; }

    /// <summary>Whether an OAuth endpoint is left for the MCP server to name.</summary>
    internal bool DiscoversAuth => Protocol == ToolProtocol.Mcp && Auth.Type switch
    {
        AuthType.ClientCredentials => string.IsNullOrWhiteSpace(Auth.TokenUrl),
        AuthType.UserConsent => string.IsNullOrWhiteSpace(Auth.TokenUrl) || string.IsNullOrWhiteSpace(Auth.AuthorizationUrl),
        _ => false,
    };

    internal void Read(SettingsReader reader)
    {
        BaseUrl = reader.Read(BaseUrl);
        Protocol = reader.Read(Protocol);
        reader.Read(Tags);
        reader.Read(Capabilities, static (capability, item) => capability.Read(item));
        reader.Section(nameof(Auth), Auth.Read);
        RequireUser = reader.Read(RequireUser);
        RequireBoundClient = reader.Read(RequireBoundClient);
        ForwardUser = reader.Read(ForwardUser);
        AllowHttp = reader.Read(AllowHttp);
        AllowAmbiguousPaths = reader.Read(AllowAmbiguousPaths);
        MutualTls = reader.Read(MutualTls);
        SpiffeId = reader.Read(SpiffeId);
        SignUser = reader.Read(SignUser);
        AssertionAudience = reader.Read(AssertionAudience);
        reader.Read(ApprovalHeaders);
        IdempotencyHeader = reader.Read(IdempotencyHeader);
        reader.Read(AllowedNetworks);
        TrustedProxy = reader.Read(TrustedProxy);
        TenantClaim = reader.Read(TenantClaim);
        TenantGrantValue = reader.Read(TenantGrantValue);
        reader.Read(FollowRedirectsTo);
        AllowMethodOverride = reader.Read(AllowMethodOverride);
        FilterMcpTools = reader.Read(FilterMcpTools);
    }
}
