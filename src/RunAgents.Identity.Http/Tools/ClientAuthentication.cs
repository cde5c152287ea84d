namespace RunAgents.Identity.Http;

/// <summary>How the agent proves itself to a token endpoint.</summary>
public enum ClientAuthentication
{
    /// <summary>The client ID and secret in the <c>Authorization</c> header, form-encoded as RFC 6749 asks.</summary>
    Basic,

    /// <summary>The client ID and secret in the request's body.</summary>
    Body,

    /// <summary>A JWT signed with the stored <see cref="ToolCredential.PrivateKey"/>, by RFC 7523.</summary>
    PrivateKeyJwt,

    /// <summary>The client ID alone, for a public client.</summary>
    None,

    /// <summary>The agent's JWT-SVID as the client assertion, so that it holds no secret.</summary>
    JwtSvid,
}
