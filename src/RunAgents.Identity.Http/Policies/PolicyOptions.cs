namespace RunAgents.Identity.Http;

/// <summary>Rules for a group of agents: an entry of <c>RunAgents:Policies</c>.</summary>
public sealed class PolicyOptions
{
    /// <summary>SPIFFE IDs, each exact or ending in <c>/*</c>.</summary>
    /// <value>Required.</value>
    public IList<string> Agents { get; } = [];

    /// <summary>A list of rules. Their order does not matter: the strictest one that matches decides.</summary>
    public IList<RuleOptions> Rules { get; } = [];

    internal void Read(SettingsReader reader)
    {
        reader.Read(Agents);
        reader.Read(Rules, static (rule, item) => rule.Read(item));
    }
}
