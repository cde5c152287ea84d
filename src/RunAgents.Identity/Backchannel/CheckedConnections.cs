using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;

namespace RunAgents.Identity;

/// <summary>Connections to addresses that were checked beforehand, so that a name cannot answer otherwise in between.</summary>
internal static class CheckedConnections
{
    private static readonly TimeSpan LookUpLimit = TimeSpan.FromSeconds(10);

    /// <summary>Otherwise a site's certificate could name a private address for the agent to fetch its issuer from.</summary>
    public static X509ChainPolicy WithoutDownloads() => new() { DisableCertificateDownloads = true, RevocationMode = X509RevocationMode.NoCheck };

    /// <summary>A name that cannot be looked up in time has no addresses.</summary>
    public static async Task<IPAddress[]> LookUpAsync(string host, TimeProvider time, CancellationToken cancellation)
    {
        if (IPAddress.TryParse(host, out var literal))
        {
            return [literal];
        }

        try
        {
            return await Dns.GetHostAddressesAsync(host, cancellation).WaitAsync(LookUpLimit, time, cancellation);
        }
        catch (Exception e) when (e is SocketException or ArgumentException or TimeoutException)
        {
            return [];
        }
    }

    /// <summary>The allowed ones among a host's addresses, or null where a forbidden one could be reached or is all there is.</summary>
    public static IPAddress[]? Usable(IPAddress[] found, Predicate<IPAddress> isAllowed, bool hasProxy)
    {
        var usable = Array.FindAll(found, isAllowed);
        var hasForbidden = usable.Length < found.Length;

        // A proxy looks the name up again, and could pick any of them.
        var cannotAvoidThem = usable.Length == 0 || hasProxy;
        return hasForbidden && cannotAvoidThem ? null : usable;
    }

    public static async ValueTask<Stream> DialAsync(IPAddress[] addresses, int port, CancellationToken cancellation)
    {
        if (addresses.Length == 0)
        {
            throw new SocketException((int)SocketError.HostNotFound);
        }

        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            await socket.ConnectAsync(addresses, port, cancellation);
            return new NetworkStream(socket, ownsSocket: true);
        }
        catch
        {
            socket.Dispose();
            throw;
        }
    }
}
