namespace RunAgents.Identity.Http;

/// <summary>One rule. It matches a call when all of its given fields do.</summary>
public sealed class RuleOptions
{
    /// <summary>What happens to a call that matches: <c>Allow</c>, <c>ApprovalRequired</c> or <c>Deny</c>.</summary>
    /// <value>Required.</value>
    public Permission? Permission { get; set; }

    /// <summary>A tool's name.</summary>
    /// <value>By default, any.</value>
    public string? Tool { get; set; }

    /// <summary>A URL with no query, exact or ending in <c>*</c>.</summary>
    /// <value>By default, any.</value>
    public string? Resource { get; set; }

    /// <summary>HTTP methods.</summary>
    /// <value>By default, any.</value>
    public IList<string> Operations { get; } = [];

    /// <summary>Tags, of which the tool must have one.</summary>
    /// <value>By default, any.</value>
    public IList<string> Tags { get; } = [];

    /// <summary>For an MCP server, the names of its tools, each exact or ending in <c>*</c>.</summary>
    /// <value>By default, any message.</value>
    /// <seealso href="docs/reference/mcp-and-grpc.md#names-of-tools"/>
    public IList<string> McpTools { get; } = [];

    /// <summary>For an MCP server, JSON-RPC methods, each exact or ending in <c>*</c>.</summary>
    /// <value>By default, any message.</value>
    public IList<string> McpMethods { get; } = [];

    /// <summary>Up to 32 conditions, all of which must hold. One in doubt matches a restricting rule, and never an <c>Allow</c>.</summary>
    /// <seealso href="docs/reference/conditions.md"/>
    public IList<ConditionOptions> When { get; } = [];

    /// <summary>For an <c>Allow</c> rule, how much it lets through in a period.</summary>
    /// <seealso href="docs/reference/budgets.md"/>
    public BudgetOptions? Budget { get; set; }

    /// <summary>How long an approval covers the same agent, user, tool and rule, up to 30d.</summary>
    /// <value>By default, 0, which is one call.</value>
    public TimeSpan ApprovalWindow { get; set; }

    /// <summary>Has the user approve their own call, in place of someone else.</summary>
    public bool UserConfirms { get; set; }

    internal void Read(SettingsReader reader)
    {
        Permission = reader.Read(Permission);
        Tool = reader.Read(Tool);
        Resource = reader.Read(Resource);
        reader.Read(Operations);
        reader.Read(Tags);
        reader.Read(McpTools);
        reader.Read(McpMethods);
        reader.Read(When, static (condition, item) => condition.Read(item));
        reader.Section(nameof(Budget), section =>
        {
            Budget = new BudgetOptions();
            Budget.Read(section);
        });
        ApprovalWindow = reader.Read(ApprovalWindow);
        UserConfirms = reader.Read(UserConfirms);

        // A variable that expanded to nothing must not widen a rule to everything.
        Rule.RejectBlank(reader, nameof(Tool), Tool is null);
        Rule.RejectBlank(reader, nameof(Resource), Resource is null);
        Rule.RejectBlank(reader, nameof(Operations), Operations.Count == 0);
        Rule.RejectBlank(reader, nameof(Tags), Tags.Count == 0);
        Rule.RejectBlank(reader, nameof(McpTools), McpTools.Count == 0);
        Rule.RejectBlank(reader, nameof(McpMethods), McpMethods.Count == 0);
        Rule.RejectBlank(reader, nameof(When), When.Count == 0);
    }
}
