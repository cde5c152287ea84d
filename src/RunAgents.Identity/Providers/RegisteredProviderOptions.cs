namespace RunAgents.Identity;

/// <summary>Providers that are added while the app runs: the section <c>RunAgents:RegisteredProviders</c>.</summary>
public sealed class RegisteredProviderOptions
{
    /// <summary>Accepts the providers in the store without mapping their routes. <c>MapRunAgentsProviders</c> implies it.</summary>
    /// <seealso href="docs/reference/registered-providers.md"/>
    public bool Enabled { get; set; }

    /// <summary>
    /// Networks, such as <c>10.20.0.0/16</c>, from which registered providers' keys may be fetched besides the public
    /// internet.
    /// </summary>
    public IList<string> AllowedNetworks { get; } = [];

    internal void Read(SettingsReader reader)
    {
        Enabled = reader.Read(Enabled);
        reader.Read(AllowedNetworks);
    }
}
