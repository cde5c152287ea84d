namespace RunAgents.Identity.Http;

/// <summary>One rule. It matches a call when all of its given fields do.</summary>
public sealed class RuleOptions
{
    /// <summary>What happens to a call that matches. Required.</summary>
    public Permission? Permission { get; set; }

    /// <summary>A tool's name. By default, any.</summary>
    public string? Tool { get; set; }

    /// <summary>A URL with no query, exact or ending in <c>*</c>. By default, any.</summary>
    public string? Resource { get; set; }

    /// <summary>HTTP methods. By default, any.</summary>
    public IList<string> Operations { get; } = [];

    /// <summary>Tags, of which the tool must have one. By default, any tool.</summary>
    public IList<string> Tags { get; } = [];

    /// <summary>For an MCP server, the names of its tools, each exact or ending in <c>*</c>. By default, any message.</summary>
    public IList<string> McpTools { get; } = [];

    /// <summary>For an MCP server, JSON-RPC methods, each exact or ending in <c>*</c>. By default, any message.</summary>
    public IList<string> McpMethods { get; } = [];

    /// <summary>How long an approval covers the same agent, user, tool and rule, up to 30 days. Default zero: one call, once.</summary>
    public TimeSpan ApprovalWindow { get; set; }

    /// <summary>Has the user approve their own call, in place of someone else. Default false.</summary>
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
        ApprovalWindow = reader.Read(ApprovalWindow);
        UserConfirms = reader.Read(UserConfirms);

        // A variable that expanded to nothing must not widen a rule to everything.
        RejectBlank(nameof(Tool), Tool is null);
        RejectBlank(nameof(Resource), Resource is null);
        RejectBlank(nameof(Operations), Operations.Count == 0);
        RejectBlank(nameof(Tags), Tags.Count == 0);
        RejectBlank(nameof(McpTools), McpTools.Count == 0);
        RejectBlank(nameof(McpMethods), McpMethods.Count == 0);

        void RejectBlank(string name, bool blank)
        {
            if (blank && reader.Has(name))
            {
                reader.Reject(name, Rule.BlankField);
            }
        }
    }
}
