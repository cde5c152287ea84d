namespace RunAgents.Identity;

/// <summary>How the library makes its own calls, such as fetching keys: the section <c>RunAgents:Backchannel</c>.</summary>
public sealed class BackchannelOptions
{
    /// <summary>The time limit of one call, with its retry and its reply, from 1s to 2m.</summary>
    /// <value>By default, 10s.</value>
    public TimeSpan Timeout { get; set; } = TimeSpan.FromSeconds(10);

    /// <summary>The URL of an HTTP proxy, with no user name or password.</summary>
    /// <value>By default, the system's, except for loopback.</value>
    public string? Proxy { get; set; }

    /// <summary>A PEM file of root certificates to trust besides the system's.</summary>
    public string? TrustedRootsFile { get; set; }

    /// <summary>
    /// In code only: an <see cref="HttpMessageHandler"/> to send through, in place of <see cref="Proxy"/> and
    /// <see cref="TrustedRootsFile"/>. Its redirects and cookies are switched off, and it is not disposed.
    /// </summary>
    public HttpMessageHandler? Handler { get; set; }

    internal void Read(SettingsReader reader)
    {
        Timeout = reader.Read(Timeout);
        Proxy = reader.Read(Proxy);
        TrustedRootsFile = reader.Read(TrustedRootsFile);
    }
}
