namespace RunAgents.Identity.Http;

/// <summary>How a client's assertion is written, where it proves itself with a private key or a JWT-SVID.</summary>
public sealed class ClientAssertionOptions
{
    /// <summary>
    /// For <c>PrivateKeyJwt</c>, the assertion's <c>aud</c>: <c>TokenUrl</c>, <c>Issuer</c>, or <c>Endpoint</c> for
    /// whichever URL is called.
    /// </summary>
    /// <value>By default, <c>Issuer</c> where that is set, else <c>TokenUrl</c>.</value>
    public ClientAssertionAudience? Audience { get; set; }

    /// <summary>For <c>PrivateKeyJwt</c>, the assertion's <c>typ</c>.</summary>
    /// <value>By default, <c>client-authentication+jwt</c> for the audience <c>Issuer</c>, else <c>JWT</c>.</value>
    public string? TypHeader { get; set; }

    /// <summary>For a JWT-SVID, its <c>client_assertion_type</c>: <c>JwtSpiffe</c> or <c>JwtBearer</c>.</summary>
    /// <value>By default, <c>JwtSpiffe</c>.</value>
    public ClientAssertionType? Type { get; set; }

    /// <summary>Sends <c>client_id</c> beside the assertion.</summary>
    /// <value>By default, true.</value>
    public bool SendClientId { get; set; } = true;

    internal void Read(SettingsReader reader)
    {
        Audience = reader.Read(Audience);
        TypHeader = reader.Read(TypHeader);
        Type = reader.Read(Type);
        SendClientId = reader.Read(SendClientId);
    }
}

/// <summary>Whom a client's assertion is addressed to.</summary>
public enum ClientAssertionAudience
{
    /// <summary>The token endpoint, also when a grant is revoked.</summary>
    TokenUrl,

    /// <summary>The server's <see cref="AuthOptions.Issuer"/>.</summary>
    Issuer,

    /// <summary>Whichever endpoint is called, as Okta needs.</summary>
    Endpoint,
}

/// <summary>What a server is told that a client's assertion is.</summary>
public enum ClientAssertionType
{
    /// <summary>The type of RFC 7523, as Entra needs for a JWT-SVID too.</summary>
    JwtBearer,

    /// <summary>The type of the SPIFFE client authentication draft.</summary>
    JwtSpiffe,
}
