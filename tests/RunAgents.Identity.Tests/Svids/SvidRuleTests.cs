using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using static System.Security.Cryptography.X509Certificates.X509KeyUsageFlags;
using static RunAgents.Identity.Tests.Certificates;

namespace RunAgents.Identity.Tests;

public class SvidRuleTests
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_svid_that_breaks_a_rule_is_refused_for_that_rule()
    {
        using TrustDomain domain = new(), other = new();
        await using var rig = await SvidRig.CreateAsync(domain);
        await rig.StartAsync();
        var (root, now) = (domain.Root, rig.Time.GetUtcNow());
        var (good, notAuthority, notSigner, stale) = (root.Intermediate(), root.Sign(usage: KeyCertSign), root.Sign(isAuthority: true), root.Intermediate(now.AddMinutes(-1)));

        (string Cause, X509Certificate2[] Chain)[] cases =
        [
            ("exactly one URI", [root.Sign([])]),
            ("exactly one URI", [root.Sign([Rig.AgentId, "https://example.org/a"])]),
            ("not the SPIFFE ID of a workload", [root.Sign(["https://example.org/a"])]),
            ("not the SPIFFE ID of a workload", [root.Sign(["spiffe://example.org"])]),
            ("is a CA certificate", [root.Sign(isAuthority: true)]),
            ("lacks the key usage", [root.Sign(usage: null)]),
            ("lacks the key usage", [root.Sign(usage: NonRepudiation)]),
            ("keyCertSign or cRLSign", [root.Sign(usage: DigitalSignature | KeyCertSign)]),
            ("keyCertSign or cRLSign", [root.Sign(usage: DigitalSignature | CrlSign)]),
            ("has an intermediate that", [notAuthority.Sign(), notAuthority]),
            ("has an intermediate that", [notSigner.Sign(), notSigner]),
            ("expired at", [root.Sign(until: now)]),
            ("NotTimeValid", [root.Sign(from: now.AddSeconds(61))]),
            ("NotTimeValid", [stale.Sign(), stale]),
            ("does not verify", [good.Sign()]),
            ("does not verify", [other.Issue()]),
            ("does not verify", [other.Issue(), other.Root]),
            ("does not verify", [root.Sign(signingKey: other.Root.GetECDsaPrivateKey())]),
            ("from 1 to 10", [good.Sign(), .. Enumerable.Repeat(good, 10)]),
        ];
        foreach (var (cause, chain) in cases)
        {
            rig.Remount(domain, Pem(chain), chain[0].KeyPem());
            await rig.UnidentifiedAsync(cause);
        }
    }

    [Fact]
    public async Task An_svid_may_have_intermediates_several_roots_and_an_issuer_whose_clock_is_ahead()
    {
        using TrustDomain domain = new(), other = new();
        await using var rig = await SvidRig.CreateAsync(domain);
        await rig.StartAsync();
        var upper = domain.Root.Intermediate();
        var lower = upper.Intermediate();
        var svid = lower.Sign(from: rig.Time.GetUtcNow().AddSeconds(60));

        foreach (var chain in new[] { Pem(svid, lower, upper), Pem(svid, lower, upper, domain.Root) })
        {
            rig.Remount(domain, chain, svid.KeyPem(), Pem(other.Root, domain.Root));
            await rig.AttestedAsync();
        }
    }

    [Fact]
    public async Task An_intermediate_in_the_bundle_vouches_for_what_it_signed_and_nothing_else()
    {
        using var domain = new TrustDomain();
        await using var rig = await SvidRig.CreateAsync(domain);
        await rig.StartAsync();
        var (anchor, sibling) = (domain.Root.Intermediate(), domain.Root.Intermediate());
        var (svid, forged, foreign) = (anchor.Sign(), anchor.Sign(signingKey: sibling.GetECDsaPrivateKey()), sibling.Sign());

        foreach (var chain in new[] { Pem(svid), Pem(svid, anchor), Pem(svid, anchor, domain.Root) })
        {
            rig.Remount(domain, chain, svid.KeyPem(), Pem(anchor));
            await rig.AttestedAsync();
        }

        X509Certificate2[][] wrong = [[forged], [forged, anchor], [forged, anchor, domain.Root], [foreign, sibling, anchor, domain.Root]];
        foreach (var chain in wrong)
        {
            rig.Remount(domain, Pem(chain), chain[0].KeyPem(), Pem(anchor));
            await rig.UnidentifiedAsync("does not verify");
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_file_that_cannot_be_used_is_named_and_its_key_is_never_shown()
    {
        using var domain = new TrustDomain();
        await using var rig = await SvidRig.CreateAsync(domain);
        await rig.StartAsync();
        var (svid, weak) = (domain.Issue(), domain.Root.Sign(key: RSA.Create(1024)));
        var (chain, key) = (Pem(svid), svid.KeyPem());
        var encrypted = svid.GetECDsaPrivateKey()!.ExportEncryptedPkcs8PrivateKeyPem("password", new PbeParameters(PbeEncryptionAlgorithm.Aes128Cbc, HashAlgorithmName.SHA256, 1));
        var unknownCurve = Convert.FromHexString(Convert.ToHexString(svid.GetECDsaPrivateKey()!.ExportECPrivateKey()).Replace("2A8648CE3D030107", "2A8648CE3D03017F"));

        (string Cause, string Chain, string Key, string? Bundle)[] cases =
        [
            ("Agent:CertificateFile", chain[..200], key, null),
            ("Agent:CertificateFile", PemEncoding.WriteString("CERTIFICATE", [1, 2, 3]), key, null),
            ("Agent:CertificateFile", chain + new string('\n', 1024 * 1024), key, null),
            ("Agent:KeyFile", chain, "", null),
            ("Agent:TrustBundleFile", chain, key, "not PEM"),
            ("does not belong", chain, domain.Issue().KeyPem(), null),
            ("does not belong", chain, RSA.Create(2048).ExportRSAPrivateKeyPem(), null),
            ("unencrypted", chain, encrypted, null),
            ("2048 bits", Pem(weak), weak.KeyPem(), null),
            ("P-256", chain, PemEncoding.WriteString("EC PRIVATE KEY", unknownCurve), null),
        ];
        foreach (var files in cases)
        {
            rig.Remount(domain, files.Chain, files.Key, files.Bundle);
            await rig.UnidentifiedAsync(files.Cause);
        }

        Assert.DoesNotContain(key.Split('\n')[2], rig.Logs.Everything);
    }

    // The vectors come without keys or roots, so a good one gets as far as the first check that needs them.
    [Theory]
    [InlineData("good-leaf-and-intermediate", "does not belong to its private key")]
    [InlineData("good-leaf-only", "does not verify against the trust bundle (UntrustedRoot)")]
    [InlineData("wrong-intermediate-no-ca", "has an intermediate that is not a CA")]
    [InlineData("wrong-intermediate-no-key-cert-sign", "has an intermediate that is not a CA with keyCertSign")]
    [InlineData("wrong-leaf-ca-true", "is a CA certificate")]
    [InlineData("wrong-leaf-cert-sign", "has the key usage keyCertSign")]
    [InlineData("wrong-leaf-crl-sign", "or cRLSign")]
    [InlineData("wrong-leaf-empty-id", "does not have exactly one URI name")]
    [InlineData("wrong-leaf-no-digital-signature", "lacks the key usage digitalSignature")]
    public async Task Each_vector_of_go_spiffe_is_judged_for_its_own_defect(string name, string cause)
    {
        X509Certificate2Collection chain = [];
        chain.ImportFromPemFile(Needs.Vectors($"spiffe/x509/{name}.pem"));
        using var domain = new TrustDomain();
        await using var rig = await SvidRig.CreateAsync(domain);
        rig.Time.AdjustTime(chain[0].NotBefore.ToUniversalTime().AddMinutes(1));
        await rig.StartAsync();

        rig.Remount(domain, Pem([.. chain]), domain.Root.KeyPem(), Pem([domain.Root, .. chain.Skip(1)]));

        await rig.UnidentifiedAsync(cause);
    }
}
