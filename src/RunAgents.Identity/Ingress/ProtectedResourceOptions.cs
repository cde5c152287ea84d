namespace RunAgents.Identity;

/// <summary>What clients are told about getting a token for this agent (RFC 9728): the section <c>RunAgents:ProtectedResource</c>.</summary>
public sealed class ProtectedResourceOptions
{
    /// <summary>
    /// The public URL that clients call, such as <c>https://agent.example.com/mcp</c>: HTTPS, except on loopback, in
    /// ASCII and with no query.
    /// </summary>
    /// <value>By default, none, so no metadata is served.</value>
    public string? Url { get; set; }

    /// <summary>The scopes that clients should ask for. They are announced, not checked.</summary>
    public IList<string> Scopes { get; } = [];

    internal void Read(SettingsReader reader)
    {
        Url = reader.Read(Url);
        reader.Read(Scopes);
    }
}
