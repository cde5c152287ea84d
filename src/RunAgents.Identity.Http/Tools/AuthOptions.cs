namespace RunAgents.Identity.Http;

/// <summary>How a tool's calls are authenticated. The secrets are kept apart, in <see cref="ICredentialStore"/>.</summary>
public sealed class AuthOptions
{
    /// <summary>
    /// <c>None</c>, <c>ApiKey</c>, <c>Basic</c>, <c>JwtSvid</c>, or <c>AgentSupplied</c> to keep the agent's own
    /// <c>Authorization</c>. For OAuth, <c>ClientCredentials</c>, <c>TokenExchange</c>, <c>OnBehalfOf</c>,
    /// <c>UserConsent</c> or <c>JwtBearer</c>. For your own code, <c>CustomToken</c> or <c>CustomSignature</c>.
    /// </summary>
    /// <value>By default, <c>None</c>.</value>
    /// <seealso href="docs/reference/tools.md"/>
    public AuthType Type { get; set; }

    /// <summary>The header that carries an API key, an OAuth token or a <see cref="AuthType.CustomToken"/>.</summary>
    /// <value>By default, <c>Authorization</c>.</value>
    public string? Header { get; set; }

    /// <summary>The query parameter that carries an API key, in place of a header.</summary>
    public string? Query { get; set; }

    /// <summary>
    /// Text before the key or token. A space follows it when it ends in a letter or a digit. An empty one gives a bare
    /// key.
    /// </summary>
    /// <value>By default, <c>Bearer</c>, or none when <see cref="Header"/> or <see cref="Query"/> is set.</value>
    public string? Prefix { get; set; }

    /// <summary>Text in the path of the tool's base URL that the API key replaces, on the wire only.</summary>
    /// <seealso href="docs/reference/credentials.md#a-key-in-the-path"/>
    public string? Placeholder { get; set; }

    /// <summary>One <see cref="AuthType.CustomToken"/> serves all users, in place of one for each.</summary>
    /// <seealso href="docs/reference/credentials.md#your-own-code"/>
    public bool SharedToken { get; set; }

    /// <summary>The <c>grant_type</c> to send, such as Zoom's <c>account_credentials</c>. A refresh keeps its own.</summary>
    /// <value>By default, the type's own.</value>
    public string? GrantType { get; set; }

    /// <summary>Sends token and revocation requests as JSON, in place of a form.</summary>
    public bool JsonRequests { get; set; }

    /// <summary>
    /// Values of the token reply or the callback, such as <c>instance_url</c>, to keep with a user's grant and show to
    /// the app.
    /// </summary>
    /// <seealso href="docs/reference/consent.md#values-that-come-with-a-grant"/>
    public IList<string> GrantValues { get; } = [];

    /// <summary>What the assertion of <see cref="AuthType.JwtBearer"/> says.</summary>
    /// <seealso href="docs/reference/credentials.md#service-accounts"/>
    public GrantAssertionOptions GrantAssertion { get; } = new();

    /// <summary>
    /// The token endpoint: HTTPS, except on loopback or with <see cref="AllowHttp"/>. An MCP tool can discover it for
    /// consent or client credentials.
    /// </summary>
    /// <value>Required for OAuth, unless discovered.</value>
    /// <seealso href="docs/reference/remote-mcp.md#discovery"/>
    public string? TokenUrl { get; set; }

    /// <summary>The page where the user consents.</summary>
    /// <value>Required for <see cref="AuthType.UserConsent"/>, unless discovered.</value>
    public string? AuthorizationUrl { get; set; }

    /// <summary>The RFC 7009 endpoint that is told when a user's grant is revoked.</summary>
    public string? RevocationUrl { get; set; }

    /// <summary>
    /// The server's issuer. It is the default audience of client assertions, in place of <see cref="TokenUrl"/>, and
    /// the <c>iss</c> that a consent may come back with, in place of the host of <see cref="AuthorizationUrl"/>. It
    /// pins what an MCP tool discovers, and a configured secret needs it there.
    /// </summary>
    public string? Issuer { get; set; }

    /// <summary>The scopes to ask for. Spaces and commas inside an item separate scopes too.</summary>
    public IList<string> Scopes { get; } = [];

    /// <summary>Sent as <c>audience</c>.</summary>
    public string? Audience { get; set; }

    /// <summary>Sent as RFC 8707's <c>resource</c>.</summary>
    public string? Resource { get; set; }

    /// <summary>
    /// How the agent proves itself to the token endpoint: <c>Basic</c>, <c>Body</c>, <c>PrivateKeyJwt</c>,
    /// <c>JwtSvid</c>, or <c>None</c> for a public client.
    /// </summary>
    /// <value>By default, <c>Basic</c>, or what suits a discovered server.</value>
    /// <seealso href="docs/reference/tools.md#client-authentication"/>
    public ClientAuthentication ClientAuthentication
    {
        get => ChosenAuthentication ?? ClientAuthentication.Basic;
        set => ChosenAuthentication = value;
    }

    /// <summary>More parameters, by name, for each token request.</summary>
    public IDictionary<string, string> TokenParameters { get; } = new Dictionary<string, string>();

    /// <summary>More parameters, by name, for the consent page, such as Google's <c>access_type</c>.</summary>
    public IDictionary<string, string> AuthorizationParameters { get; } = new Dictionary<string, string>();

    /// <summary>The parameter that carries the scopes. Slack's user scopes need <c>user_scope</c>.</summary>
    /// <value>By default, <c>scope</c>.</value>
    public string ScopeParameter { get; set; } = "scope";

    /// <summary>Joins the scopes with commas in place of spaces.</summary>
    public bool CommaSeparatedScopes { get; set; }

    /// <summary>Sends the agent's JWT-SVID as the actor of a <see cref="AuthType.TokenExchange"/>.</summary>
    public bool SendActorToken { get; set; }

    /// <summary>The audience of the agent's JWT-SVID.</summary>
    /// <value>
    /// By default, <see cref="Issuer"/>; for the type <see cref="AuthType.JwtSvid"/>, the tool's
    /// <see cref="ToolOptions.SpiffeId"/> or else its <see cref="ToolOptions.BaseUrl"/>.
    /// </value>
    public string? SvidAudience { get; set; }

    /// <summary>How the client's assertion is written, for servers that depart from the defaults.</summary>
    /// <seealso href="docs/reference/tools.md#client-authentication"/>
    public ClientAssertionOptions ClientAssertion { get; } = new();

    /// <summary>Statuses from 400 to 499 by which the tool rejects a token, besides 401.</summary>
    /// <seealso href="docs/reference/tools.md#when-the-tool-rejects-a-token"/>
    public IList<int> RejectedStatuses { get; } = [];

    /// <summary>
    /// Protects a consent with PKCE. False is for a provider that refuses it, and needs a
    /// <see cref="ClientAuthentication"/> other than <c>None</c>.
    /// </summary>
    /// <value>By default, true.</value>
    public bool Pkce { get; set; } = true;

    /// <summary>
    /// Allows plain HTTP for <see cref="TokenUrl"/>, <see cref="AuthorizationUrl"/> and <see cref="RevocationUrl"/>,
    /// also where they are discovered. Secrets and tokens then travel unencrypted.
    /// </summary>
    public bool AllowHttp { get; set; }

    /// <summary>Null where <see cref="ClientAuthentication"/> was left unset.</summary>
    internal ClientAuthentication? ChosenAuthentication { get; private set; }

    internal void Read(SettingsReader reader)
    {
        Type = reader.Read(Type);
        Header = reader.Read(Header);
        Query = reader.Read(Query);
        ReadPrefix(reader);
        Placeholder = reader.Read(Placeholder);
        SharedToken = reader.Read(SharedToken);
        GrantType = reader.Read(GrantType);
        JsonRequests = reader.Read(JsonRequests);
        reader.Read(GrantValues);
        reader.Section(nameof(GrantAssertion), GrantAssertion.Read);
        TokenUrl = reader.Read(TokenUrl);
        AuthorizationUrl = reader.Read(AuthorizationUrl);
        RevocationUrl = reader.Read(RevocationUrl);
        Issuer = reader.Read(Issuer);
        reader.Read(Scopes);
        Audience = reader.Read(Audience);
        Resource = reader.Read(Resource);
        ChosenAuthentication = reader.Read(ChosenAuthentication, nameof(ClientAuthentication));
        reader.Read(TokenParameters);
        reader.Read(AuthorizationParameters);
        ScopeParameter = reader.Read(ScopeParameter);
        CommaSeparatedScopes = reader.Read(CommaSeparatedScopes);
        SendActorToken = reader.Read(SendActorToken);
        SvidAudience = reader.Read(SvidAudience);
        reader.Section(nameof(ClientAssertion), ClientAssertion.Read);
        ReadRejectedStatuses(reader);
        Pkce = reader.Read(Pkce);
        AllowHttp = reader.Read(AllowHttp);
    }

    // A prefix that is given blank means none, and not the default.
    private void ReadPrefix(SettingsReader reader)
    {
        Prefix = reader.Read(Prefix);
        if (Prefix is null && reader.Has(nameof(Prefix)))
        {
            Prefix = "";
        }
    }

    // Text that is no number becomes 0, which is then reported as out of range.
    private void ReadRejectedStatuses(SettingsReader reader)
    {
        List<string> statuses = [];
        reader.Read(statuses, nameof(RejectedStatuses));
        statuses.ForEach(text => RejectedStatuses.Add(SettingsText.Number(text) ?? 0));
    }
}
