using System.Security.Cryptography;
using System.Text.Json.Nodes;
using Microsoft.IdentityModel.Tokens;

namespace RunAgents.Identity.Testing;

/// <summary>A new key pair, and its public half as a JWK.</summary>
internal sealed class SigningKey
{
    public SigningKey(string algorithm)
    {
        SecurityKey key = algorithm switch
        {
            "RS256" or "RS384" or "RS512" or "PS256" or "PS384" or "PS512" => new RsaSecurityKey(RSA.Create(2048)),
            "ES256" => new ECDsaSecurityKey(ECDsa.Create(ECCurve.NamedCurves.nistP256)),
            "ES384" => new ECDsaSecurityKey(ECDsa.Create(ECCurve.NamedCurves.nistP384)),
            "ES512" => new ECDsaSecurityKey(ECDsa.Create(ECCurve.NamedCurves.nistP521)),
            _ => throw new ArgumentException($"'{algorithm}' is not an RS, PS or ES algorithm. Use one such as RS256 or ES256.", nameof(algorithm)),
        };
        key.KeyId = Guid.NewGuid().ToString("N");
        Credentials = new SigningCredentials(key, algorithm);
    }

    public string Id => Credentials.Kid;

    public SigningCredentials Credentials { get; }

    /// <summary>Null for an RSA key, which no load balancer has.</summary>
    public string? ToPem() => (Credentials.Key as ECDsaSecurityKey)?.ECDsa.ExportSubjectPublicKeyInfoPem();

    public JsonObject ToJwk()
    {
        var jwk = JsonWebKeyConverter.ConvertFromSecurityKey(Credentials.Key);
        return jwk.Kty == "RSA"
            ? new JsonObject { ["kty"] = "RSA", ["use"] = "sig", ["kid"] = Id, ["n"] = jwk.N, ["e"] = jwk.E }
            : new JsonObject { ["kty"] = "EC", ["use"] = "sig", ["kid"] = Id, ["crv"] = jwk.Crv, ["x"] = jwk.X, ["y"] = jwk.Y };
    }
}
