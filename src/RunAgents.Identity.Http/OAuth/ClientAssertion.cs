using Microsoft.IdentityModel.JsonWebTokens;
using Microsoft.IdentityModel.Tokens;

namespace RunAgents.Identity.Http;

/// <summary>The checked form of <see cref="ClientAssertionOptions"/>, which also signs the assertions.</summary>
internal sealed class ClientAssertion
{
    private static readonly TimeSpan Lifetime = TimeSpan.FromMinutes(2);

    private readonly ClientAssertionAudience _audience;
    private readonly string _typ;

    public ClientAssertion(AuthOptions auth, SettingsPath authAt)
    {
        var options = auth.ClientAssertion;
        Check(auth, authAt);
        _audience = options.Audience ?? (auth.Issuer is null ? ClientAssertionAudience.TokenUrl : ClientAssertionAudience.Issuer);

        // Servers that want their issuer as the audience, as OpenIddict does, also want the assertion typed.
        var usualTyp = _audience == ClientAssertionAudience.Issuer ? "client-authentication+jwt" : "JWT";
        _typ = string.IsNullOrWhiteSpace(options.TypHeader) ? usualTyp : options.TypHeader.Trim();

        var isSpiffe = auth.ClientAuthentication == ClientAuthentication.JwtSvid && options.Type != ClientAssertionType.JwtBearer;
        Type = $"urn:ietf:params:oauth:client-assertion-type:{(isSpiffe ? "jwt-spiffe" : "jwt-bearer")}";
        SendsClientId = options.SendClientId;
        WarnOfKnownServers(auth, authAt[nameof(auth.ClientAssertion)], isSpiffe);
    }

    /// <summary>The value of <c>client_assertion_type</c>.</summary>
    public string Type { get; }

    public bool SendsClientId { get; }

    public string Sign(ClientIdentity client, PemKey key, OAuthSettings server, Uri endpoint, DateTimeOffset now)
    {
        key.Credentials.Key.KeyId = client.Secrets.KeyId;
        return new JsonWebTokenHandler().CreateToken(new SecurityTokenDescriptor
        {
            Issuer = client.ClientId,
            Audience = _audience switch
            {
                ClientAssertionAudience.Issuer => server.Issuer,
                ClientAssertionAudience.Endpoint => endpoint.OriginalString,
                _ => server.TokenUrl.OriginalString,
            },
            Claims = new Dictionary<string, object> { ["sub"] = client.ClientId, ["jti"] = Guid.NewGuid().ToString("N") },
            IssuedAt = now.UtcDateTime,
            NotBefore = now.UtcDateTime,
            Expires = now.UtcDateTime + Lifetime,
            SigningCredentials = key.Credentials,
            TokenType = _typ,

            // Entra finds the key by its certificate's thumbprint.
            AdditionalHeaderClaims = key.Thumbprint is { } thumbprint ? new Dictionary<string, object> { ["x5t#S256"] = thumbprint } : null,
        });
    }

    private static void Check(AuthOptions auth, SettingsPath authAt)
    {
        var options = auth.ClientAssertion;
        var at = authAt[nameof(auth.ClientAssertion)];
        at.Defined(options.Audience ?? default, nameof(options.Audience));
        at.Defined(options.Type ?? default, nameof(options.Type));

        var signs = auth.ClientAuthentication == ClientAuthentication.PrivateKeyJwt;
        var sendsSvid = auth.ClientAuthentication == ClientAuthentication.JwtSvid;
        if (!signs && (options.Audience is not null || options.TypHeader is not null))
        {
            at.Error("Audience and TypHeader apply only where ClientAuthentication is PrivateKeyJwt. Set that, or remove them. For a JWT-SVID, set SvidAudience.");
        }

        if (!sendsSvid && options.Type == ClientAssertionType.JwtSpiffe)
        {
            at[nameof(options.Type)].Error("Only a JWT-SVID has this type. Set ClientAuthentication to JwtSvid, or remove it.");
        }

        if (!signs && !sendsSvid && (options.Type is not null || !options.SendClientId))
        {
            at.Error("The client sends no assertion. Set ClientAuthentication to PrivateKeyJwt or JwtSvid, or remove this section.");
        }

        if (options.Audience == ClientAssertionAudience.Issuer)
        {
            authAt.Required(auth.Issuer, "It is the audience of the client's assertion.");
        }
    }

    private void WarnOfKnownServers(AuthOptions auth, SettingsPath at, bool isSpiffe)
    {
        var server = KnownServers.At(auth.TokenUrl);
        var signs = auth.ClientAuthentication == ClientAuthentication.PrivateKeyJwt;
        var missesOktasEndpoint = _audience == ClientAssertionAudience.Issuer || (_audience == ClientAssertionAudience.TokenUrl && auth.RevocationUrl is not null);
        if (server == KnownServer.Okta && signs && missesOktasEndpoint)
        {
            at.Warn("Okta takes an assertion only at the endpoint that it names. Set Audience to Endpoint.");
        }

        if (server == KnownServer.Entra && signs && _audience == ClientAssertionAudience.Issuer)
        {
            at.Warn("Entra documents its token endpoint as an assertion's audience, and JWT as its typ. Set Audience to TokenUrl.");
        }

        if (server == KnownServer.Entra && isSpiffe)
        {
            at.Warn("Entra takes a JWT-SVID as an ordinary assertion. Set Type to JwtBearer, and beside this section set SvidAudience to api://AzureADTokenExchange.");
        }
    }
}
