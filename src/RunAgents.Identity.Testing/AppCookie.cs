using System.Globalization;
using System.Security.Claims;
using Microsoft.AspNetCore.Authentication;
using Microsoft.IdentityModel.JsonWebTokens;
using Microsoft.Net.Http.Headers;

namespace RunAgents.Identity.Testing;

/// <summary>Has the app's own cookie handler sign a token's user in, as its login does once the provider has answered.</summary>
internal static class AppCookie
{
    // These are about the token, and a login leaves them out of its cookie.
    private static readonly string[] TokenClaims = ["iss", "aud", "exp", "iat", "nbf", "jti"];

    // On the pool, since a test's synchronization context could deadlock on the wait.
    public static ProofHeader For(string token, string user, string scheme, IServiceProvider agent) =>
        Task.Run(() => SignInAsync(new JsonWebToken(token), user, scheme, agent)).GetAwaiter().GetResult();

    private static async Task<ProofHeader> SignInAsync(JsonWebToken token, string user, string scheme, IServiceProvider agent)
    {
        await using var scope = agent.CreateAsyncScope();
        var context = new DefaultHttpContext { RequestServices = scope.ServiceProvider };
        context.Request.Scheme = Uri.UriSchemeHttps;
        context.Request.Host = new HostString("localhost");
        await context.SignInAsync(scheme, new ClaimsPrincipal(new ClaimsIdentity(ClaimsOf(token, user), scheme)), PropertiesOf(token));

        var cookies = context.Response.GetTypedHeaders().SetCookie.Select(cookie => $"{cookie.Name}={cookie.Value}");
        return new ProofHeader(HeaderNames.Cookie, string.Join("; ", cookies));
    }

    private static AuthenticationProperties PropertiesOf(JsonWebToken token)
    {
        // A renewed cookie would stay in the client's jar, and outrank the next one that the bed gives it.
        var expiry = new DateTimeOffset(token.ValidTo.Ticks, TimeSpan.Zero);
        var properties = new AuthenticationProperties { ExpiresUtc = expiry, AllowRefresh = false };
        properties.StoreTokens(
        [
            new AuthenticationToken { Name = "access_token", Value = token.EncodedToken },
            new AuthenticationToken { Name = "expires_at", Value = expiry.ToString("o", CultureInfo.InvariantCulture) },
        ]);
        return properties;
    }

    // Whether the login maps claims to ASP.NET's long names is not known here, so each is there under both.
    private static List<Claim> ClaimsOf(JsonWebToken token, string user)
    {
        var claims = token.Claims.Where(claim => !TokenClaims.Contains(claim.Type)).ToList();
        if (!claims.Exists(claim => claim.Type == "name"))
        {
            claims.Add(new Claim("name", user, ClaimValueTypes.String, token.Issuer));
        }

        foreach (var claim in claims.ToList())
        {
            if (LongNameOf(claim.Type) is { } longName)
            {
                var mapped = new Claim(longName, claim.Value, claim.ValueType, claim.Issuer);
                mapped.Properties[JsonWebTokenHandler.ShortClaimTypeProperty] = claim.Type;
                claims.Add(mapped);
            }
        }

        return claims;
    }

    private static string? LongNameOf(string name)
    {
        if (JsonWebTokenHandler.DefaultInboundClaimTypeMap.TryGetValue(name, out var longName))
        {
            return longName;
        }

        // An app may have cleared that map, and its roles and antiforgery tokens still need these.
        return name switch
        {
            "sub" => ClaimTypes.NameIdentifier,
            "name" => ClaimTypes.Name,
            "roles" => ClaimTypes.Role,
            _ => null,
        };
    }
}
