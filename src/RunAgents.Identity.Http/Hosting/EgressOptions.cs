namespace RunAgents.Identity.Http;

/// <summary>The settings of tool calls. Code changes them after the section <c>RunAgents</c> is read, on every load.</summary>
public sealed class EgressOptions
{
    /// <summary>The only services that a wrapped client can reach, by name.</summary>
    /// <seealso href="docs/reference/settings.md#tools"/>
    public IDictionary<string, ToolOptions> Tools { get; } = new Dictionary<string, ToolOptions>(StringComparer.OrdinalIgnoreCase);

    /// <summary>The secrets of the default <see cref="ICredentialStore"/>, by tool name.</summary>
    /// <seealso href="docs/reference/settings.md#credentials"/>
    public IDictionary<string, ToolCredential> Credentials { get; } = new Dictionary<string, ToolCredential>(StringComparer.OrdinalIgnoreCase);

    /// <summary>The rules of <see cref="RulePolicyEvaluator"/>, by a name of your choice.</summary>
    /// <value>By default, none, so every call is denied.</value>
    /// <seealso href="docs/reference/settings.md#policies"/>
    public IDictionary<string, PolicyOptions> Policies { get; } = new Dictionary<string, PolicyOptions>(StringComparer.OrdinalIgnoreCase);

    /// <summary>Where a user's browser goes after they consent.</summary>
    /// <seealso href="docs/reference/settings.md#consent"/>
    public ConsentOptions Consent { get; } = new();

    /// <summary>Limits on held calls.</summary>
    /// <seealso href="docs/reference/settings.md#approvals"/>
    public ApprovalOptions Approvals { get; } = new();

    /// <summary>The policy server of <see cref="AuthZenPolicyEvaluator"/>.</summary>
    /// <seealso href="docs/reference/settings.md#authzen"/>
    public AuthZenOptions AuthZen { get; } = new();

    /// <summary>Sends no call until its audit record is stored. It needs a sink other than the logger.</summary>
    /// <seealso href="docs/reference/audit.md#strict-mode"/>
    public bool StrictAudit { get; set; }

    /// <summary>Unsafe: sends the calls that policy denies or holds, and only reports that. It is for trying rules out.</summary>
    public bool UnsafeReportOnly { get; set; }

    /// <summary>
    /// What happens to the calls of any <see cref="HttpClient"/> in the process that is not wrapped: <c>Warn</c>,
    /// <c>Block</c>, <c>BlockAll</c> or <c>Ignore</c>.
    /// </summary>
    /// <value>By default, <c>Warn</c>.</value>
    /// <seealso href="docs/reference/tools.md#calls-that-go-round"/>
    public UnwrappedCallMode UnwrappedCalls { get; set; }

    internal void Read(SettingsReader reader)
    {
        reader.Read(Tools, static (tool, entry) => tool.Read(entry));
        reader.Read(Credentials, static (credential, entry) => credential.Read(entry));
        reader.Read(Policies, static (policy, entry) => policy.Read(entry));
        reader.Section(nameof(Consent), Consent.Read);
        reader.Section(nameof(Approvals), Approvals.Read);
        reader.Section(nameof(AuthZen), AuthZen.Read);
        StrictAudit = reader.Read(StrictAudit);
        UnsafeReportOnly = reader.Read(UnsafeReportOnly);
        UnwrappedCalls = reader.Read(UnwrappedCalls);
    }
}
