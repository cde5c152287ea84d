namespace RunAgents.Identity;

/// <summary>Who this agent is, and how it proves that: the section <c>RunAgents:Agent</c>.</summary>
public sealed class AgentOptions
{
    /// <summary>
    /// The ID that policy grants permissions to. A wrapped client may name its own. Where there are SVIDs, one must
    /// have this ID. With no ID and no SVID, tool calls are refused.
    /// </summary>
    /// <value>By default, that of the first SVID.</value>
    public string? SpiffeId { get; set; }

    /// <summary>A PEM file with the agent's X.509-SVID, followed by any intermediates. Set all three files or none.</summary>
    public string? CertificateFile { get; set; }

    /// <summary>A PEM file with the SVID's private key.</summary>
    /// <value>Required with <see cref="CertificateFile"/>.</value>
    public string? KeyFile { get; set; }

    /// <summary>A PEM file with the roots of the agent's trust domain.</summary>
    /// <value>Required with <see cref="CertificateFile"/>.</value>
    public string? TrustBundleFile { get; set; }

    /// <summary>A list of PEM private keys for user assertions, which are secrets. The first signs, and all are published.</summary>
    /// <value>By default, the SVID's key.</value>
    public IList<Secret> SigningKeys { get; } = [];

    internal void Read(SettingsReader reader)
    {
        SpiffeId = reader.Read(SpiffeId);
        CertificateFile = reader.Read(CertificateFile);
        KeyFile = reader.Read(KeyFile);
        TrustBundleFile = reader.Read(TrustBundleFile);
        reader.Read(SigningKeys);
    }
}
