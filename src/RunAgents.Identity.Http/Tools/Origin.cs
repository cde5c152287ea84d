namespace RunAgents.Identity.Http;

/// <summary>The server that a URL leads to.</summary>
internal readonly record struct Origin(string Scheme, string Host, int Port)
{
    public static Origin Of(Uri url) => new(url.Scheme, HostOf(url), url.Port);

    // Hashing the scheme too would double the cost, and tools seldom differ in it alone.
    public override int GetHashCode() => Host.GetHashCode(StringComparison.Ordinal) ^ Port;

    private static string HostOf(Uri url)
    {
        try
        {
            return url.IdnHost;
        }
        catch (UriFormatException)
        {
            // Uri accepts names that have no ASCII form. Such a name leads to no server, and equals no name that does.
            return url.Host;
        }
    }
}
