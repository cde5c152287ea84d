namespace RunAgents.Identity.Http;

/// <summary>Checks a tool's <see cref="AuthOptions"/>, and builds the type that they name.</summary>
internal static class AuthLoader
{
    public static ToolAuth Create(string name, ToolOptions tool, SettingsPath toolAt, ConsentSettings consent, SettingsLoad load)
    {
        var (options, at, services) = (tool.Auth, toolAt[nameof(tool.Auth)], load.Services);
        var type = at.Defined(options.Type);
        RejectUnused(options, at);
        if (type is AuthType.UserConsent or AuthType.TokenExchange or AuthType.OnBehalfOf && !tool.RequireUser)
        {
            toolAt[nameof(tool.RequireUser)].Error($"The type {type} has only users' tokens, and never falls back to the agent's own. Remove this setting.");
        }

        return type switch
        {
            AuthType.ApiKey => new ApiKeyAuth(options, at, services.GetRequiredService<SecretLookup>()),
            AuthType.Basic => new BasicAuth(services.GetRequiredService<SecretLookup>()),
            AuthType.ClientCredentials => new ClientCredentialsAuth(Client(), services),
            AuthType.TokenExchange or AuthType.OnBehalfOf => new ExchangeAuth(Client(), services, onBehalfOf: type == AuthType.OnBehalfOf),
            AuthType.UserConsent => consent.Tools[name] = new ConsentAuth(Client(), options, consent, at, services),
            AuthType.JwtSvid => new JwtSvidAuth(JwtSvids.Create(Given(options.SvidAudience) ?? Given(tool.SpiffeId) ?? ProofLoader.Address(tool), at, load)),
            _ => new NoAuth(agentSupplied: type == AuthType.AgentSupplied),
        };

        OAuthClient Client() => new(new OAuthSettings(name, options, at), load.Next.Get<Backchannel>(), SvidsForServer(options, at, load),
            services.GetRequiredService<Telemetry>(), services.GetRequiredService<TimeProvider>());
    }

    private static JwtSvids? SvidsForServer(AuthOptions options, SettingsPath at, SettingsLoad load) => !SendsSvidToServer(options) ? null : JwtSvids.Create(
        at.Required(Given(options.SvidAudience) ?? options.Issuer, "Set it to the authorization server's issuer, which is the audience of the JWT-SVID; or set SvidAudience.", nameof(options.Issuer)), at, load);

    private static string? Given(string? value) => string.IsNullOrWhiteSpace(value) ? null : value.Trim();

    private static bool SendsSvidToServer(AuthOptions options) => options.SendActorToken || options.ClientAuthentication == ClientAuthentication.JwtSvid;

    // A setting that the type ignores usually means that Type was forgotten, and the call would go out without a credential.
    private static void RejectUnused(AuthOptions options, SettingsPath at)
    {
        var isOAuth = options.Type is AuthType.ClientCredentials or AuthType.UserConsent or AuthType.TokenExchange or AuthType.OnBehalfOf;
        var problem =
            options.Type != AuthType.ApiKey && (options.Header ?? options.Query ?? options.Prefix) is { Length: > 0 }
                ? "Header, Query and Prefix apply only to an API key. Set Type to ApiKey, or remove them."
            : options.Type != AuthType.UserConsent && ((options.AuthorizationUrl ?? options.RevocationUrl) is not null || options.AuthorizationParameters.Count > 0)
                ? "AuthorizationUrl, AuthorizationParameters and RevocationUrl apply only to consent. Set Type to UserConsent, or remove them."
            : !isOAuth && ((options.TokenUrl ?? options.Issuer ?? options.Audience ?? options.Resource) is not null || options.Scopes.Count + options.TokenParameters.Count > 0)
                ? "TokenUrl, Scopes and the like apply only to OAuth. Set Type to ClientCredentials, UserConsent, TokenExchange or OnBehalfOf, or remove them."
            : !isOAuth && options.ClientAuthentication != ClientAuthentication.Basic
                ? "ClientAuthentication applies only to OAuth. Set Type to an OAuth type, or remove it. To send a JWT-SVID to the tool itself, set Type to JwtSvid."
            : options.SendActorToken && options.Type != AuthType.TokenExchange
                ? "SendActorToken applies only to token exchange. Set Type to TokenExchange, or remove it."
            : options.SvidAudience is not null && options.Type != AuthType.JwtSvid && !(isOAuth && SendsSvidToServer(options))
                ? "SvidAudience applies only where a JWT-SVID is sent. Set Type or ClientAuthentication to JwtSvid, or remove it."
            : null;
        if (problem is not null)
        {
            at[nameof(options.Type)].Error(problem);
        }
    }
}
