using System.Net;

namespace RunAgents.Identity.Http;

/// <summary>Registered by the test bed, which stands in for every tool's network. Nothing is then looked up or dialled here.</summary>
internal sealed class StandInNetwork;

/// <summary>
/// The connections of the tool for the public web. A host is looked up once, and a connection goes only to those of
/// its addresses that were checked, so a name cannot answer otherwise in between.
/// </summary>
internal sealed class PublicWeb(PublicAddresses allowed, Uri? proxy, string toolPath, bool isStoodIn, TimeProvider time)
{
    // Not disposed on reload, since calls may be in flight. Its idle connections close by themselves.
    private readonly Lazy<HttpMessageInvoker> _connections = new(() => Connect(proxy));

    public HttpMessageInvoker? Connections => isStoodIn ? null : _connections.Value;

    /// <summary>Needs no look-up, so it comes before policy, and previews have it.</summary>
    public Refusal? CheckLiteral(Uri url) =>
        IPAddress.TryParse(Origin.Of(url).Host, out var literal) && !allowed.Allows(literal) ? NotPublic(url) : null;

    /// <summary>The host's addresses that may be dialled. A name that has none at all gives none, and fails as on any client.</summary>
    public async Task<Outcome<IPAddress[]>> ResolveAsync(Uri url, CancellationToken cancellation)
    {
        var found = isStoodIn ? [] : await CheckedConnections.LookUpAsync(Origin.Of(url).Host, time, cancellation);
        return CheckedConnections.Usable(found, allowed.Allows, hasProxy: proxy is not null) is { } usable ? usable : NotPublic(url);
    }

    private static HttpMessageInvoker Connect(Uri? proxy)
    {
        var sockets = new SocketsHttpHandler
        {
            AllowAutoRedirect = false,
            UseCookies = false,
            UseProxy = proxy is not null,
            Proxy = proxy is null ? null : new WebProxy(proxy),
            ConnectCallback = proxy is null ? ConnectAsync : null,
            PooledConnectionLifetime = TimeSpan.FromMinutes(5),

            // The trace's baggage may name the user.
            ActivityHeadersPropagator = null,
            SslOptions = { CertificateChainPolicy = CheckedConnections.WithoutDownloads() },
        };
        return new HttpMessageInvoker(new NotingHandler(KeepToTcp) { InnerHandler = sockets });
    }

    // HTTP/3 makes connections of its own, to any address that a site names.
    private static void KeepToTcp(HttpRequestMessage request, Uri url)
    {
        var couldUseHttp3 = request.Version.Major > 2 || request.VersionPolicy == HttpVersionPolicy.RequestVersionOrHigher;
        if (couldUseHttp3)
        {
            request.Version = HttpVersion.Version20;
            request.VersionPolicy = HttpVersionPolicy.RequestVersionOrLower;
        }
    }

    private static ValueTask<Stream> ConnectAsync(SocketsHttpConnectionContext context, CancellationToken cancellation) =>
        CheckedConnections.DialAsync((context.InitialRequestMessage as CheckedRequest)?.Addresses ?? [], context.DnsEndPoint.Port, cancellation);

    // The address itself is left out, since a model could use it to map the network.
    private Refusal NotPublic(Uri url) => new(RefusalCodes.AddressNotAllowed,
        $"The host {Text.Quote(url.Host)} is not on the public internet. If the agent may reach it, register it as a tool, " +
        $"or list its network under {toolPath}:AllowedNetworks.");
}
