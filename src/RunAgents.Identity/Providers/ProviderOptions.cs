namespace RunAgents.Identity;

/// <summary>An identity provider whose tokens the agent accepts: an entry of <c>RunAgents:Providers</c>.</summary>
public sealed class ProviderOptions
{
    /// <summary>
    /// Where the provider departs from plain OpenID Connect: <c>Okta</c>, <c>Firebase</c>, <c>Entra</c>,
    /// <c>Cognito</c>, <c>Keycloak</c>, <c>Google</c> or <c>AwsAlb</c>. <c>Agent</c> accepts other agents' assertions.
    /// </summary>
    /// <value>By default, <c>Oidc</c>.</value>
    /// <seealso href="docs/reference/providers.md"/>
    public ProviderKind Kind { get; set; }

    /// <summary>
    /// The token's <c>iss</c>, exactly, with any final slash. Without <see cref="JwksUrl"/> it must be an HTTPS or
    /// loopback URL, unless <see cref="AllowHttp"/> is set. The kind <c>Agent</c> has none.
    /// </summary>
    /// <value>Required; for local accounts, the entry's name.</value>
    public string? Issuer { get; set; }

    /// <summary>A list, of which the token's <c>aud</c> must hold one. For <c>AwsAlb</c>, the load balancer's ARN.</summary>
    /// <value>Required, except with <see cref="AllowMissingAudience"/> or for only a sign-in.</value>
    public IList<string> Audience { get; } = [];

    /// <summary>
    /// The URL of the key set: HTTPS, except on loopback or with <see cref="AllowHttp"/>. Gateways have defaults of
    /// their own.
    /// </summary>
    /// <value>By default, found by OIDC discovery, else <c>{Issuer}/.well-known/jwks.json</c>, else by RFC 8414 metadata.</value>
    public string? JwksUrl { get; set; }

    /// <summary>The claim that tools receive as <c>X-End-User-ID</c>: a name or a dotted path. A list of one counts as its item.</summary>
    /// <value>By default, <c>email</c>.</value>
    public string UserIdClaim { get; set; } = "email";

    /// <summary>The claim with the user's stable ID, which every token must then have.</summary>
    /// <value>By default, <c>uid</c> for Okta, <c>oid</c> for Entra, else any <c>sub</c>.</value>
    public string? SubjectClaim { get; set; }

    /// <summary>The IDs of the Entra or Firebase tenants whose users may call.</summary>
    /// <value>By default, only the issuer's own users.</value>
    public IList<string> Tenants { get; } = [];

    /// <summary>
    /// Claims, each by name or dotted path, that must hold one of the listed values. For a registered provider, a claim
    /// other than a scope may have no other value.
    /// </summary>
    /// <seealso href="docs/reference/providers.md#required-claims"/>
    public IDictionary<string, IList<string>> RequiredClaims { get; } = new Dictionary<string, IList<string>>(StringComparer.Ordinal);

    /// <summary>
    /// Refuses a token unless its <c>email_verified</c> is true. Either way, an email marked as unverified is never a
    /// user ID.
    /// </summary>
    public bool RequireVerifiedEmail { get; set; }

    /// <summary>
    /// Hosts that <c>Origin</c> or <c>Referer</c> may name, whole or as <c>*.example.com</c>. It restrains only
    /// browsers.
    /// </summary>
    /// <value>By default, any.</value>
    public IList<string> AllowedDomains { get; } = [];

    /// <summary>Admits a request with neither <c>Origin</c> nor <c>Referer</c> although <see cref="AllowedDomains"/> is set.</summary>
    public bool AllowMissingOrigin { get; set; }

    /// <summary>Client IDs that the token may be issued to (<c>azp</c>, <c>client_id</c>, <c>cid</c> or <c>appid</c>).</summary>
    /// <value>By default, any.</value>
    public IList<string> AllowedClients { get; } = [];

    /// <summary>Domains that the user's email may have, whole or as <c>*.example.com</c>.</summary>
    /// <value>By default, any.</value>
    public IList<string> AllowedEmailDomains { get; } = [];

    /// <summary>How long after <c>exp</c> a token is still accepted, up to 5m.</summary>
    public TimeSpan ExpiryLeeway { get; set; }

    /// <summary>How often the keys are fetched in the background, from 10s to 1d.</summary>
    /// <value>By default, 5m.</value>
    public TimeSpan KeyRefreshInterval { get; set; } = TimeSpan.FromMinutes(5);

    /// <summary>How long the last good keys serve while the provider is down, from <see cref="KeyRefreshInterval"/> to 30d.</summary>
    /// <value>By default, 1d.</value>
    public TimeSpan MaxKeyAge { get; set; } = TimeSpan.FromDays(1);

    /// <summary>The agents that may speak for users, each an exact SPIFFE ID or ending in <c>/*</c>.</summary>
    /// <value>Required for the kind <see cref="ProviderKind.Agent"/>.</value>
    /// <seealso href="docs/reference/signed-user.md"/>
    public IList<string> Agents { get; } = [];

    /// <summary>For the kind <see cref="ProviderKind.Agent"/>: a PEM file of the roots that the agents' SVIDs lead to.</summary>
    /// <value>By default, <see cref="JwksUrl"/>, or else this app's own bundle.</value>
    public string? TrustBundleFile { get; set; }

    /// <summary>An authentication scheme of the app, such as <c>Cookies</c>, whose signed-in users are this provider's.</summary>
    /// <seealso href="docs/reference/sign-in.md"/>
    public string? SignInScheme { get; set; }

    /// <summary>The header in which a gateway sends this provider's JWT.</summary>
    /// <value>By default, none, so <c>Authorization</c>.</value>
    /// <seealso href="docs/reference/gateways.md"/>
    public string? TokenHeader { get; set; }

    /// <summary>Client IDs whose own tokens are admitted, with no user.</summary>
    /// <seealso href="docs/reference/agents.md#machine-callers"/>
    public IList<string> MachineClients { get; } = [];

    /// <summary>Admits a token that has no <c>aud</c>. One that has it must still match.</summary>
    public bool AllowMissingAudience { get; set; }

    /// <summary>Allows plain HTTP for the provider's metadata and keys, which whoever is on the network could then replace.</summary>
    public bool AllowHttp { get; set; }

    internal void Read(SettingsReader reader)
    {
        Kind = reader.Read(Kind);
        Issuer = reader.Read(Issuer);
        reader.Read(Audience);
        JwksUrl = reader.Read(JwksUrl);
        UserIdClaim = reader.Read(UserIdClaim);
        SubjectClaim = reader.Read(SubjectClaim);
        reader.Read(Tenants);
        reader.Read(RequiredClaims);
        RequireVerifiedEmail = reader.Read(RequireVerifiedEmail);
        reader.Read(AllowedDomains);
        AllowMissingOrigin = reader.Read(AllowMissingOrigin);
        reader.Read(AllowedClients);
        reader.Read(AllowedEmailDomains);
        ExpiryLeeway = reader.Read(ExpiryLeeway);
        KeyRefreshInterval = reader.Read(KeyRefreshInterval);
        MaxKeyAge = reader.Read(MaxKeyAge);
        reader.Read(Agents);
        TrustBundleFile = reader.Read(TrustBundleFile);
        SignInScheme = reader.Read(SignInScheme);
        TokenHeader = reader.Read(TokenHeader);
        reader.Read(MachineClients);
        AllowMissingAudience = reader.Read(AllowMissingAudience);
        AllowHttp = reader.Read(AllowHttp);
    }
}
