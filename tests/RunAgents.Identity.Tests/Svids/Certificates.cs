using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using static System.Security.Cryptography.X509Certificates.X509KeyUsageFlags;

namespace RunAgents.Identity.Tests;

/// <summary>Certificates that <see cref="TrustDomain"/> would not issue. The defaults make a valid SVID.</summary>
internal static class Certificates
{
    public static X509Certificate2 Sign(
        this X509Certificate2 issuer,
        string[]? uris = null,
        X509KeyUsageFlags? usage = DigitalSignature | KeyEncipherment | KeyAgreement,
        bool isAuthority = false,
        AsymmetricAlgorithm? key = null,
        DateTimeOffset? from = null,
        DateTimeOffset? until = null,
        ECDsa? signingKey = null,
        string? issuerUrl = null)
    {
        key ??= ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest(new X500DistinguishedName($"CN={Guid.NewGuid():N}"), new PublicKey(key), HashAlgorithmName.SHA256);
        var names = new SubjectAlternativeNameBuilder();
        names.AddDnsName("workload.test");
        Array.ForEach(uris ?? [Rig.AgentId], uri => names.AddUri(new Uri(uri)));
        request.CertificateExtensions.Add(names.Build());
        request.CertificateExtensions.Add(new X509BasicConstraintsExtension(isAuthority, false, 0, true));
        if (usage is { } flags)
        {
            request.CertificateExtensions.Add(new X509KeyUsageExtension(flags, true));
        }

        if (issuerUrl is not null)
        {
            request.CertificateExtensions.Add(new X509AuthorityInformationAccessExtension(ocspUris: null, [issuerUrl]));
        }

        var certificate = request.Create(
            issuer.SubjectName,
            X509SignatureGenerator.CreateForECDsa(signingKey ?? issuer.GetECDsaPrivateKey()!),
            from ?? DateTimeOffset.UtcNow.AddHours(-1),
            until ?? DateTimeOffset.UtcNow.AddDays(1),
            Guid.NewGuid().ToByteArray());
        return X509Certificate2.CreateFromPem(certificate.ExportCertificatePem(), key.ExportPkcs8PrivateKeyPem());
    }

    public static X509Certificate2 Intermediate(this X509Certificate2 issuer, DateTimeOffset? until = null) => issuer.Sign([], KeyCertSign, isAuthority: true, until: until);

    public static string Pem(params X509Certificate2[] chain) => new X509Certificate2Collection(chain).ExportCertificatePems() + "\n";

    public static string KeyPem(this X509Certificate2 certificate) => ((AsymmetricAlgorithm?)certificate.GetRSAPrivateKey() ?? certificate.GetECDsaPrivateKey()!).ExportPkcs8PrivateKeyPem();
}
