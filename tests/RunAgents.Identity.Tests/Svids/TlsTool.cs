using System.Collections.Concurrent;
using System.Net.Security;
using System.Security.Cryptography.X509Certificates;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Https;

namespace RunAgents.Identity.Tests;

/// <summary>A tool on Kestrel that asks every caller for a certificate, and takes any or none.</summary>
internal sealed class TlsTool : IAsyncDisposable
{
    private readonly ConcurrentQueue<Call> _calls = new();
    private WebApplication _app = null!;
    private SslStreamCertificateContext _certificate = null!;

    public string Url => _app.Urls.Single();

    public IReadOnlyList<Call> Calls => [.. _calls];

    /// <summary>The thumbprints that the latest caller sent after its own.</summary>
    public string[] Intermediates { get; private set; } = [];

    public RequestDelegate Respond { get; set; } = _ => Task.CompletedTask;

    public static async Task<TlsTool> StartAsync(X509Certificate2 certificate)
    {
        var tool = new TlsTool();
        tool.Present(certificate);
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0, listen =>
            listen.UseHttps(new TlsHandshakeCallbackOptions { OnConnection = _ => new(tool.Handshake()) })));
        tool._app = builder.Build();
        tool._app.Run(context =>
        {
            tool._calls.Enqueue(new Call(context.Connection.ClientCertificate?.Thumbprint, context.Connection.Id, context.Request.Protocol, context.Request.Headers["X-API-Key"]));
            return tool.Respond(context);
        });
        await tool._app.StartAsync();
        return tool;
    }

    // Windows cannot use a key in TLS that was never in a key store.
    public void Present(X509Certificate2 leaf, params X509Certificate2[] intermediates) =>
        _certificate = SslStreamCertificateContext.Create(X509CertificateLoader.LoadPkcs12(leaf.Export(X509ContentType.Pkcs12), null), [.. intermediates], offline: true);

    public ValueTask DisposeAsync() => _app.DisposeAsync();

    private SslServerAuthenticationOptions Handshake() => new()
    {
        ServerCertificateContext = _certificate,
        ClientCertificateRequired = true,
        CertificateChainPolicy = new X509ChainPolicy { DisableCertificateDownloads = true, RevocationMode = X509RevocationMode.NoCheck },
        RemoteCertificateValidationCallback = (_, _, chain, _) =>
        {
            Intermediates = [.. chain?.ChainPolicy.ExtraStore.Select(certificate => certificate.Thumbprint) ?? []];
            return true;
        },
    };

    internal sealed record Call(string? Thumbprint, string Connection, string Protocol, string? ApiKey);
}
