using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Tests;

public class KeyFetchTransportTests
{
    [Fact]
    public async Task A_fetch_carries_no_client_defaults_no_cookie_and_nothing_of_the_request_that_caused_it()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Clients = services => services.ConfigureHttpClientDefaults(client =>
            client.AddRunAgentsIdentity().ConfigureHttpClient(http => http.DefaultRequestHeaders.Add("X-Default", "1")));
        rig.Tool.Respond = context =>
        {
            context.Response.Cookies.Append("session", "1");
            return rig.ServeKeysAsync(context);
        };
        await rig.StartAsync();
        await rig.KeysFetchedAsync(1);
        rig.Issuer.RotateKey();

        await rig.SendAsync(rig.Token(), edit: IngressRig.Header("baggage", "a=1")).OkAsync();

        Assert.Equal(["Accept", "Host", "User-Agent"], rig.Tool.Calls[1].Headers.Keys.Order());
        Assert.Equal(AuditKind.Request, Assert.Single(rig.Audit.Records).Kind);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_redirect_is_not_followed(bool ownHandler)
    {
        await using var rig = await KeyServer.CreateAsync();
        using var handler = ownHandler ? new HttpClientHandler() : null;
        rig.Builder = builder => builder.Services.AddRunAgentsIdentity(options => options.Backchannel.Handler = handler);
        rig.Tool.Respond = Results.Redirect(rig.Issuer.JwksUrl).ExecuteAsync;
        await rig.StartAsync();

        Assert.Contains("redirect (302)", await rig.UnavailableAsync());
        Assert.Equal(0, rig.Issuer.KeyFetches);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_reply_is_limited_in_size()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = context => context.Response.WriteAsync(new string(' ', (1024 * 1024) + 1));
        await rig.StartAsync();

        Assert.Contains("limit of 1 MiB", await rig.UnavailableAsync());
    }

    [Fact]
    public async Task A_reply_is_limited_in_time()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = async context =>
        {
            await context.Response.WriteAsync("{");
            await Task.Delay(Timeout.Infinite, context.RequestAborted);
        };
        await rig.StartAsync();
        await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 1);

        rig.Time.Advance(TimeSpan.FromSeconds(10));

        await rig.KeyFetchFailedAsync();
        Assert.Contains("did not answer within 10 seconds", rig.Logs.Everything);
    }

    [Fact]
    public async Task A_configured_proxy_is_used()
    {
        await using var rig = await Rig.CreateAsync();
        rig.Settings["Providers:test:JwksUrl"] = rig.Issuer.JwksUrl;
        rig.Settings["Backchannel:Proxy"] = rig.Tool.Url;
        rig.Tool.Respond = rig.ServeKeysAsync;
        await rig.StartAsync();

        await rig.SendAsync(rig.Token()).OkAsync();

        Assert.Equal(new Uri(rig.Issuer.Issuer).Authority, Assert.Single(rig.Tool.Calls).Headers.Host);
    }

    [Theory]
    [InlineData("its root", "127.0.0.1", true)]
    [InlineData("its root", "127.0.0.2", false)]
    [InlineData("another root", "127.0.0.1", false)]
    [InlineData("no root", "127.0.0.1", false)]
    public async Task A_private_CA_is_trusted_only_when_configured_and_only_for_the_certificates_name(string trusted, string certifiedAddress, bool admitted)
    {
        using var root = Root();
        using var other = Root();
        using var leaf = Leaf(root, certifiedAddress);
        await using var rig = await Rig.CreateAsync();
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0, listen => listen.UseHttps(leaf)));
        await using var server = builder.Build();
        server.Run(rig.ServeKeysAsync);
        await server.StartAsync();
        var file = Path.GetTempFileName();
        await File.WriteAllTextAsync(file, (trusted == "its root" ? root : other).ExportCertificatePem());
        rig.Settings["Providers:test:JwksUrl"] = server.Urls.Single();
        rig.Settings["Backchannel:TrustedRootsFile"] = trusted == "no root" ? null : file;
        await rig.StartAsync();
        File.Delete(file);

        Assert.Contains(admitted ? Rig.Alice : "TLS handshake", await (admitted ? rig.SendAsync(rig.Token()).OkAsync() : rig.UnavailableAsync()));
    }

    private static X509Certificate2 Root()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest("CN=Test root", key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        return request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
    }

    private static X509Certificate2 Leaf(X509Certificate2 root, string address)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest("CN=Test keys", key, HashAlgorithmName.SHA256);
        var names = new SubjectAlternativeNameBuilder();
        names.AddIpAddress(IPAddress.Parse(address));
        request.CertificateExtensions.Add(names.Build());
        using var issued = request.Create(root, root.NotBefore, root.NotAfter, [1]);
        using var withKey = issued.CopyWithPrivateKey(key);

        // Windows cannot serve TLS with a key that was never stored.
        return X509CertificateLoader.LoadPkcs12(withKey.Export(X509ContentType.Pkcs12), password: null);
    }
}
