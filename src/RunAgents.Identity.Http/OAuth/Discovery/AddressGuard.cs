using System.Net;

namespace RunAgents.Identity.Http;

/// <summary>Keeps the URLs that an MCP server names to public addresses, and to its own private network if it is on one.</summary>
internal sealed class AddressGuard : IAddressGuard
{
    private const int MaxUrlLength = 2048;

    private readonly DiscoverySettings _settings;
    private readonly Backchannel _plain;
    private readonly PublicAddresses _allowed;
    private readonly Origin[] _trusted;
    private readonly TimeProvider _time;

    private AddressGuard(DiscoverySettings settings, Backchannel plain, PublicAddresses allowed, Origin[] trusted, TimeProvider time)
    {
        _settings = settings;
        _plain = plain;
        _allowed = allowed;
        _trusted = trusted;
        _time = time;
        Backchannel = plain.GuardedBy(this);
    }

    public Backchannel Backchannel { get; }

    public static async Task<AddressGuard> CreateAsync(DiscoverySettings settings, Backchannel plain, TimeProvider time)
    {
        var tool = settings.ToolUrl;
        var dialsTool = plain.DialsItself(tool);

        // A name could give this process a private address and a proxy a public one, so behind a proxy only an address counts.
        var addresses = dialsTool ? await CheckedConnections.LookUpAsync(Origin.Of(tool).Host, time, CancellationToken.None) : WrittenAddresses(tool);
        return new AddressGuard(settings, plain, PublicAddresses.AndNetworksOf(addresses), dialsTool ? [] : [Origin.Of(tool)], time);
    }

    /// <summary>For the authorization server's part, where the servers that the settings name may be anywhere.</summary>
    public AddressGuard TrustingConfiguredServers() => new(_settings, _plain, _allowed, [.. _trusted, .. _settings.ConfiguredServers], _time);

    public bool Trusts(Uri url) => _trusted.Contains(Origin.Of(url));

    public async Task<IPAddress[]?> ResolveAsync(Uri url, CancellationToken cancellation)
    {
        var host = Origin.Of(url).Host;
        var found = await CheckedConnections.LookUpAsync(host, _time, cancellation);

        // Otherwise its name could be private for one look-up, and then lead to a stranger who points into that network.
        var mustStayPrivate = _allowed.HasNetworks && host == Origin.Of(_settings.ToolUrl).Host;
        return CheckedConnections.Usable(found, mustStayPrivate ? _allowed.IsInNetworks : _allowed.Allows, hasProxy: !_plain.DialsItself(url));
    }

    /// <summary>Gives the URL if it may be used. Its address is checked again at each call.</summary>
    /// <param name="text">What the server wrote.</param>
    /// <param name="what">The member that it wrote it in.</param>
    /// <param name="mayBeToolsOwn">Whether plain HTTP at the tool's own server will do, because nothing secret goes there.</param>
    /// <exception cref="RefusalException">It may not.</exception>
    public async Task<Uri> CheckAsync(string? text, string what, bool mayBeToolsOwn = false)
    {
        if (Parse(text) is not { } url)
        {
            throw _settings.Unusable($"Its {what} is missing, or is not a web address of up to {MaxUrlLength} characters with no user name, IPv6 zone or fragment.");
        }

        var isToolsOwn = mayBeToolsOwn && Origin.Of(url) == Origin.Of(_settings.ToolUrl);
        var isEncryptedOrLocal = url.Scheme == Uri.UriSchemeHttps || url.IsLoopback;
        if (!isEncryptedOrLocal && !isToolsOwn && !_settings.AllowHttp)
        {
            throw NotAllowed($"{what} {Text.Quote(ToolSet.Shown(url))} is plain HTTP. If the network is private, set {_settings.Path}:AllowHttp.");
        }

        if (!Trusts(url) && await ResolveAsync(url, CancellationToken.None) is null)
        {
            throw NotAllowed($"{what} {Text.Quote(ToolSet.Shown(url))} is neither on the public internet nor on the tool's own network. " +
                $"If you trust that server, name it in {_settings.Path}:Issuer, TokenUrl or AuthorizationUrl.");
        }

        return url;
    }

    public static Uri? Parse(string? text)
    {
        if (text is not { Length: <= MaxUrlLength } || text.AsSpan().ContainsAnyExceptInRange('!', '~'))
        {
            return null;
        }

        var isUrl = Uri.TryCreate(text, UriKind.Absolute, out var url);
        if (!isUrl || url is not { Scheme: "https" or "http", UserInfo: "", Fragment: "" })
        {
            return null;
        }

        // An IPv6 zone picks one of this machine's interfaces, and a URL that is built from this one would lose it.
        var hasZone = url.IdnHost.Contains('%');
        return hasZone ? null : url;
    }

    private static IPAddress[] WrittenAddresses(Uri url)
    {
        if (IPAddress.TryParse(Origin.Of(url).Host, out var literal))
        {
            return [literal];
        }

        return url.IsLoopback ? [IPAddress.Loopback] : [];
    }

    private static RefusalException NotAllowed(string problem) => new(new Refusal(RefusalCodes.AddressNotAllowed, $"The MCP server's {problem}"));
}
