namespace RunAgents.Identity.Http;

/// <summary>Builds the type that a tool's <see cref="AuthOptions"/> name, and checks that they fit it.</summary>
internal static class AuthLoader
{
    public static ToolAuth Create(AuthSetup setup)
    {
        ToolAuth auth = setup.Options.Type switch
        {
            AuthType.ApiKey when setup.Options.Placeholder is not null =>
                new PathKeyAuth(setup, isStoodIn: setup.Load.Services.IsRegistered<StandInNetwork>()),
            AuthType.ApiKey => new ApiKeyAuth(setup),
            AuthType.Basic => new BasicAuth(setup),
            AuthType.ClientCredentials => new ClientCredentialsAuth(setup),
            AuthType.TokenExchange or AuthType.OnBehalfOf => new ExchangeAuth(setup),
            AuthType.UserConsent => new ConsentAuth(setup),
            AuthType.JwtSvid => new JwtSvidAuth(setup),
            AuthType.JwtBearer => new JwtBearerAuth(setup),
            AuthType.CustomToken => new CustomTokenAuth(setup),
            AuthType.CustomSignature => new CustomSignatureAuth(setup),
            AuthType.None or AuthType.AgentSupplied => new NoAuth(setup),
            _ => Unknown(setup),
        };

        if ((UnusedPlacement(setup.Options, auth) ?? UnusedSetting(setup.Options, auth)) is { } problem)
        {
            setup.At[nameof(AuthOptions.Type)].Error(problem);
        }

        if (auth.NeedsUser && !setup.Tool.RequireUser)
        {
            setup.ToolAt[nameof(ToolOptions.RequireUser)].Error(
                $"The type {setup.Options.Type} has only users' tokens, and never falls back to the agent's own. Remove this setting.");
        }

        CheckRejectedStatuses(setup.Options.RejectedStatuses, auth, setup.At[nameof(AuthOptions.RejectedStatuses)]);
        return auth;
    }

    // The error stops the load, so this stand-in never serves a call.
    private static NoAuth Unknown(AuthSetup setup)
    {
        setup.At[nameof(AuthOptions.Type)].Error($"This is not a value of this setting. Choose from: {Text.Quote(Enum.GetNames<AuthType>())}.");
        return new NoAuth(setup);
    }

    private static void CheckRejectedStatuses(IList<int> statuses, ToolAuth auth, SettingsPath at)
    {
        if (statuses.Count > 0 && auth.TokenShape is null)
        {
            at.Error("Only a token can be renewed. Set Type to an OAuth type or JwtSvid, or remove this setting.");
        }

        // After any other status the tool may have acted, and the call must not be sent again.
        foreach (var (i, _) in statuses.Index().Where(status => status.Item is < 400 or > 499))
        {
            at[i].Error("This is not a status from 400 to 499. Write one per item. For a rejection inside a 200, call ToolTokens.Reject.");
        }
    }

    // A setting that the type ignores usually means that Type was forgotten, and the call would go out without a credential.
    private static string? UnusedPlacement(AuthOptions options, ToolAuth auth)
    {
        if (options.Type == AuthType.ApiKey)
        {
            return null;
        }

        if ((options.Query ?? options.Placeholder) is not null)
        {
            return "Query and Placeholder apply only to an API key. Set Type to ApiKey, or remove them.";
        }

        var namesHeader = (options.Header ?? options.Prefix) is { Length: > 0 };
        if (namesHeader && auth is not (OAuthAuth or CustomTokenAuth))
        {
            return "Header and Prefix apply only to an API key, an OAuth token or a CustomToken. Set Type to ApiKey, or remove them.";
        }

        return null;
    }

    private static string? UnusedSetting(AuthOptions options, ToolAuth auth)
    {
        if (auth is not ConsentAuth && UnusedConsentSetting(options) is { } ofConsent)
        {
            return ofConsent;
        }

        if (auth is not OAuthAuth && UnusedOAuthSetting(options) is { } ofOAuth)
        {
            return ofOAuth;
        }

        if (options.GrantAssertion.IsSet && auth is not JwtBearerAuth)
        {
            return "GrantAssertion applies only to the JWT bearer grant. Set Type to JwtBearer, or remove it.";
        }

        if (options.SharedToken && auth is not CustomTokenAuth)
        {
            return "SharedToken applies only to a token from the app's own code. Set Type to CustomToken, or remove it.";
        }

        if (options.SendActorToken && options.Type != AuthType.TokenExchange)
        {
            return "SendActorToken applies only to token exchange. Set Type to TokenExchange, or remove it.";
        }

        var sendsSvid = auth is JwtSvidAuth || (auth is OAuthAuth && OAuthClient.SendsSvid(options));
        if (options.SvidAudience is not null && !sendsSvid)
        {
            return "SvidAudience applies only where a JWT-SVID is sent. Set Type or ClientAuthentication to JwtSvid, or remove it.";
        }

        return null;
    }

    private static string? UnusedConsentSetting(AuthOptions options)
    {
        if (options.AuthorizationUrl is not null || options.RevocationUrl is not null || options.AuthorizationParameters.Count > 0)
        {
            return "AuthorizationUrl, AuthorizationParameters and RevocationUrl apply only to consent. Set Type to UserConsent, or remove them.";
        }

        if (options.GrantValues.Count > 0)
        {
            return "GrantValues applies only to consent. Set Type to UserConsent, or remove it.";
        }

        return options.Pkce ? null : "Pkce applies only to consent. Set Type to UserConsent, or remove it.";
    }

    private static string? UnusedOAuthSetting(AuthOptions options)
    {
        if (options is not { TokenUrl: null, Issuer: null, Audience: null, Resource: null, Scopes.Count: 0, TokenParameters.Count: 0 })
        {
            return "TokenUrl, Scopes and the like apply only to OAuth. Set Type to ClientCredentials, UserConsent, TokenExchange or OnBehalfOf, or remove them.";
        }

        if (options.ClientAuthentication != ClientAuthentication.Basic)
        {
            return "ClientAuthentication applies only to OAuth. Set Type to an OAuth type, or remove it. To send a JWT-SVID to the tool itself, set Type to JwtSvid.";
        }

        if (options.GrantType is not null || options.JsonRequests)
        {
            return "GrantType and JsonRequests apply only to OAuth. Set Type to an OAuth type, or remove them.";
        }

        if (options.AllowHttp)
        {
            return "Auth:AllowHttp applies only to OAuth's endpoints. For the tool's own address, set AllowHttp beside its BaseUrl.";
        }

        if (options.ClientAssertion is not { Audience: null, TypHeader: null, Type: null, SendClientId: true })
        {
            return "ClientAssertion applies only to OAuth. Set Type to an OAuth type, or remove it.";
        }

        return null;
    }
}
