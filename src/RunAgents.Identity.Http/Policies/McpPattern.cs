namespace RunAgents.Identity.Http;

/// <summary>A rule's <c>McpTools</c> and <c>McpMethods</c>.</summary>
internal sealed class McpPattern(string[] tools, string[] methods)
{
    public static McpPattern? Create(RuleOptions options, SettingsPath at)
    {
        var (tools, methods) = (at.Each(options.McpTools, Problem), at.Each(options.McpMethods, Problem));
        if (tools.Length > 0 && methods.Length > 0 && !Any(methods, McpMessage.CallTool, StringComparison.Ordinal))
        {
            at.Warn($"McpTools matches only {McpMessage.CallTool}, which McpMethods leaves out, so the rule can match nothing. Write two rules.");
        }

        foreach (var method in methods.Where(method => !method.EndsWith('*') && !McpMessage.KnownMethods.Contains(method)))
        {
            at[nameof(options.McpMethods)].Warn($"{Text.Quote(method)} is not a standard MCP method, so it may match nothing. {Text.Suggest(method, McpMessage.KnownMethods)}");
        }

        return tools.Length + methods.Length == 0 ? null : new McpPattern(tools, methods);
    }

    /// <summary>
    /// Upkeep counts at the server's own URL, and not at an API below it. The exception is a POST under a rule that
    /// names MCP messages, and so says that its URL is an MCP endpoint.
    /// </summary>
    public static bool IsUpkeep(ToolCall call, UrlPath path, ToolSet tools, bool ruleNamesMessages) => call.IsMcpUpkeep
        && ((ruleNamesMessages && call.Method == HttpMethod.Post)
            || tools.Match(call.Url, path).Value?.BaseUrl.AbsolutePath.TrimEnd('/') == call.Url.AbsolutePath.TrimEnd('/'));

    /// <summary>As with paths, a restriction also covers what a forgiving server would take for the name.</summary>
    public bool Matches(ToolCall call, bool loosely)
    {
        var comparison = loosely ? StringComparison.OrdinalIgnoreCase : StringComparison.Ordinal;
        return (tools.Length == 0 || Any(tools, call.McpTool, comparison)) && (methods.Length == 0 || Any(methods, call.McpMethod, comparison));
    }

    private static bool Any(string[] patterns, string? name, StringComparison comparison) => name is not null
        && Array.Exists(patterns, pattern => pattern.EndsWith('*') ? name.AsSpan().StartsWith(pattern.AsSpan(..^1), comparison) : name.Equals(pattern, comparison));

    private static string? Problem(string pattern) =>
        !McpMessage.IsPlain(pattern) || pattern.AsSpan(..^1).Contains('*') || pattern.Contains(',')
            ? "Write one name per item, in printable ASCII with no space. A * may stand only at its end."
            : null;
}
