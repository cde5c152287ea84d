using System.Numerics;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.IdentityModel.Tokens;

namespace RunAgents.Identity;

/// <summary>A public key from a provider's key set that is fit to check signatures.</summary>
internal sealed class VerificationKey
{
    public static readonly string[] Algorithms = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"];

    private const int MinRsaBits = 2048;

    private readonly string[] _algorithms;
    private volatile bool _withdrawn;

    private VerificationKey(JsonElement jwk, SecurityKey key, string[] algorithms)
    {
        Id = jwk.String("kid");
        Issuer = jwk.String("issuer");
        Published = jwk.GetRawText();
        (key.KeyId, key.CryptoProviderFactory) = (Id, new OwnVerifiers());

        // TokenVerifier checks the claims, on the app's clock and with messages that name the fix.
        SignatureCheck = new Unchanging
        {
            IssuerSigningKey = key,
            ValidAlgorithms = algorithms,
            ValidateIssuer = false,
            ValidateAudience = false,
            ValidateLifetime = false,
            LogValidationExceptions = false,
            LogTokenId = false,
        };
        _algorithms = algorithms;
    }

    public string? Id { get; }

    /// <summary>The only issuer that the key may sign for, where the key set says so.</summary>
    public string? Issuer { get; }

    /// <summary>The key as published. The same text in a later set is the same key.</summary>
    public string Published { get; }

    /// <summary>Has the handler check a token's signature with this key alone.</summary>
    public TokenValidationParameters SignatureCheck { get; }

    public bool IsWithdrawn => _withdrawn;

    /// <summary>Reads a JWK. Encryption keys, weak keys and kinds that are not RSA or EC give null.</summary>
    public static VerificationKey? Read(JsonElement jwk)
    {
        var operations = jwk.Member("key_ops");
        if (jwk.String("use") is not (null or "sig") || !(operations.IsAbsent() || operations.Items().Any(item => item.AsText() == "verify")))
        {
            return null;
        }

        var algorithms = (jwk.String("kty"), jwk.String("crv")) switch
        {
            ("RSA", _) => Algorithms[..6],
            ("EC", "P-256") => ["ES256"],
            ("EC", "P-384") => ["ES384"],
            ("EC", "P-521") => ["ES512"],
            _ => [],
        };
        algorithms = jwk.String("alg") is { } only ? [.. algorithms.Where(algorithm => algorithm == only)] : algorithms;
        return algorithms.Length > 0 && Import(jwk, algorithms[0]) is { } key ? new VerificationKey(jwk, key, algorithms) : null;
    }

    /// <summary>The key of a certificate that the caller has found reason to trust.</summary>
    public static VerificationKey? Of(X509Certificate2 certificate)
    {
        using var ec = certificate.GetECDsaPublicKey();
        using var rsa = certificate.GetRSAPublicKey();
        if (ec is not { KeySize: 256 or 384 or 521 } && rsa is null)
        {
            return null;
        }

        var jwk = JsonWebKeyConverter.ConvertFromSecurityKey(rsa is null ? new ECDsaSecurityKey(ec) : new RsaSecurityKey(rsa));
        var members = new JsonObject { ["kty"] = jwk.Kty, ["crv"] = jwk.Crv, ["n"] = jwk.N, ["e"] = jwk.E, ["x"] = jwk.X, ["y"] = jwk.Y };
        return Read(JsonElement.Parse(members.ToJsonString()));
    }

    public bool Supports(string algorithm) => _algorithms.Contains(algorithm);

    /// <summary>Ends every cached token that this key signed.</summary>
    public void Withdraw() => _withdrawn = true;

    // KeySize counts the zeros that some providers put before the modulus.
    private static long RsaBits(SecurityKey key) =>
        key is RsaSecurityKey { Parameters.Modulus: { } modulus } ? new BigInteger(modulus, isUnsigned: true, isBigEndian: true).GetBitLength() : key.KeySize;

    private static SecurityKey? Import(JsonElement jwk, string algorithm)
    {
        try
        {
            // Only the public numbers are copied: a certificate beside them would bring its own expiry date.
            var numbers = new JsonWebKey { Kty = jwk.String("kty"), Crv = jwk.String("crv"), N = jwk.String("n"), E = jwk.String("e"), X = jwk.String("x"), Y = jwk.String("y") };
            if (numbers is { N: null, X: null } && jwk.Member("x5c").Items().FirstOrDefault() is { ValueKind: JsonValueKind.String } certificate)
            {
                numbers.X5c.Add(certificate.GetString());
            }

            if (!JsonWebKeyConverter.TryConvertToSecurityKey(numbers, out var key) || (numbers.Kty == "RSA" && RsaBits(key) < MinRsaBits))
            {
                return null;
            }

            // Trying the key now keeps a broken one out of the set.
            var verifier = key.CryptoProviderFactory.CreateForVerifying(key, algorithm);
            _ = verifier.Verify([0], [0]);
            key.CryptoProviderFactory.ReleaseSignatureProvider(verifier);
            return key;
        }
        catch (Exception e) when (e is CryptographicException or ArgumentException or FormatException or NotSupportedException or InvalidOperationException)
        {
            return null;
        }
    }

    /// <summary>The handler copies its parameters for every token, in case they change. These never do.</summary>
    private sealed class Unchanging : TokenValidationParameters
    {
        public override TokenValidationParameters Clone() => this;
    }
}
