namespace RunAgents.Identity.Http;

/// <summary>Where a user's browser goes after they consent: the section <c>RunAgents:Consent</c>.</summary>
public sealed class ConsentOptions
{
    /// <summary>The public address of the agent's <c>/runagents/consent/callback</c>, as registered with providers.</summary>
    /// <value>Required for <c>UserConsent</c>.</value>
    public string? CallbackUrl { get; set; }

    /// <summary>
    /// The page of your app that a browser goes to after a consent. For users with bearer tokens it receives the
    /// one-time handle. Without it, a signed-in browser goes to the console, if that is mapped.
    /// </summary>
    /// <value>Required for <c>UserConsent</c>, unless a provider has <c>SignInScheme</c> or <c>TokenHeader</c>.</value>
    public string? ReturnUrl { get; set; }

    /// <summary>How long an authorization link works, from 1m to 1d.</summary>
    /// <value>By default, 15m.</value>
    public TimeSpan LinkLifetime { get; set; } = TimeSpan.FromMinutes(15);

    /// <summary>The name that users see at a discovered server, of up to 100 characters.</summary>
    /// <value>By default, the host of <see cref="CallbackUrl"/>.</value>
    /// <seealso href="docs/reference/remote-mcp.md#the-client"/>
    public string? ClientName { get; set; }

    /// <summary>
    /// The public HTTPS address of the agent's Client ID Metadata Document, <c>/runagents/consent/client.json</c>. It
    /// is the agent's client ID at a discovered server that takes one.
    /// </summary>
    /// <value>By default, <c>client.json</c> beside a public HTTPS <see cref="CallbackUrl"/>.</value>
    public string? ClientMetadataUrl { get; set; }

    /// <summary>
    /// Serves and uses the document at <see cref="ClientMetadataUrl"/>. False is for an agent that authorization
    /// servers cannot reach, which then registers.
    /// </summary>
    /// <value>By default, true.</value>
    public bool UseClientMetadata { get; set; } = true;

    internal void Read(SettingsReader reader)
    {
        CallbackUrl = reader.Read(CallbackUrl);
        ReturnUrl = reader.Read(ReturnUrl);
        LinkLifetime = reader.Read(LinkLifetime);
        ClientName = reader.Read(ClientName);
        ClientMetadataUrl = reader.Read(ClientMetadataUrl);
        UseClientMetadata = reader.Read(UseClientMetadata);
    }
}
