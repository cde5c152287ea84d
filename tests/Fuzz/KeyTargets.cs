using System.Buffers.Text;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text.Json;
using RunAgents.Identity;

namespace Fuzz;

/// <summary>The targets that read keys and certificates.</summary>
internal static class KeyTargets
{
    private static readonly DateTimeOffset Now = new(2030, 1, 1, 0, 0, 0, TimeSpan.Zero);
    private static readonly X509Certificate2 Stranger = Authority();

    public static void Jwk(byte[] input)
    {
        var read = Json.ParseObject(input) is { } jwk ? VerificationKey.Read(jwk) : PemKeySource.Read(PemEncoding.WriteString("PUBLIC KEY", input), "id");
        if (read is { } key)
        {
            Targets.Check(VerificationKey.Algorithms.Any(key.Supports) && !key.Supports("HS256") && key.SignatureCheck.IssuerSigningKey.KeySize >= 256);
        }
    }

    public static byte[][] JwkSeeds()
    {
        using var rsa = RSA.Create(2048);
        using var ec = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var point = ec.ExportParameters(false).Q;
        object[] keys =
        [
            new { kty = "RSA", use = "sig", alg = "RS256", n = Base64Url.EncodeToString(rsa.ExportParameters(false).Modulus), e = "AQAB" },
            new { kty = "EC", crv = "P-256", key_ops = new[] { "verify" }, x = Base64Url.EncodeToString(point.X), y = Base64Url.EncodeToString(point.Y) },
            new { kty = "RSA", x5c = new[] { Leaf(new("CN=a", rsa, HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1)) } },
            new { kty = "EC", crv = "P-256", x5c = new[] { Leaf(new("CN=a", ec, HashAlgorithmName.SHA256)) } },
        ];
        return [.. keys.Select(key => JsonSerializer.SerializeToUtf8Bytes(key)), ec.ExportSubjectPublicKeyInfo()];
    }

    public static void Svid(byte[] input)
    {
        if (PemFile.Certificates(PemEncoding.WriteString("CERTIFICATE", input)) is [var leaf] chain)
        {
            using (leaf)
            {
                // The bundle's only root has signed nothing.
                Targets.Check(SvidRules.Problem(chain, _ => [Stranger], Now, out _) is { } problem && !problem.Any(char.IsControl));
            }
        }
    }

    public static byte[][] SvidSeeds() => [Leaf(new("CN=a", ECDsa.Create(ECCurve.NamedCurves.nistP256), HashAlgorithmName.SHA256))];

    private static X509Certificate2 Authority()
    {
        var request = new CertificateRequest("CN=root", ECDsa.Create(ECCurve.NamedCurves.nistP256), HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        return request.CreateSelfSigned(Now.AddDays(-1), Now.AddDays(1));
    }

    private static byte[] Leaf(CertificateRequest request)
    {
        var names = new SubjectAlternativeNameBuilder();
        names.AddUri(new Uri("spiffe://example.org/a"));
        names.AddDnsName("a.example");
        request.CertificateExtensions.Add(names.Build());
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForEndEntity());
        request.CertificateExtensions.Add(new X509KeyUsageExtension(X509KeyUsageFlags.DigitalSignature, critical: true));
        using var root = Authority();
        return request.Create(root.SubjectName, X509SignatureGenerator.CreateForECDsa(root.GetECDsaPrivateKey()!), Now.AddHours(-1), Now.AddHours(1), [1]).RawData;
    }
}
