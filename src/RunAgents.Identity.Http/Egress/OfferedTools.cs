namespace RunAgents.Identity.Http;

/// <summary>Keeps the MCP tools that policy would deny out of a server's list, so that a model is not offered them. Each call is judged all the same.</summary>
internal sealed class OfferedTools(PolicyCheck policy)
{
    public void Filter(ReadCall call, HttpResponseMessage response)
    {
        // The answer to a list may also come on the transport's GET, when a stream is resumed.
        var mayList = call.Request.Method == HttpMethod.Get || "tools/list".Equals(call.Mcp?.Method, StringComparison.OrdinalIgnoreCase);
        var deniesNothing = call.Request.Settings.UnsafeReportOnly;
        if (mayList && response.IsSuccessStatusCode && !deniesNothing)
        {
            // Only a sure denial hides a tool. A client may keep its list long after an evaluator's failure has passed.
            var rules = call.Request.Settings.Rules;
            var filter = new ToolListFilter((name, cancellation) => policy.CouldPermitAsync(CallOf(call.ToolCall, name), rules, cancellation));
            response.Content = FilteredReply.Of(response.Content, filter);
        }
    }

    private static ToolCall CallOf(ToolCall listing, string name) => new()
    {
        Agent = listing.Agent,
        User = listing.User,
        Tool = listing.Tool,
        Tags = listing.Tags,
        Method = HttpMethod.Post,
        Url = listing.Url,
        McpMethod = McpMethods.CallTool,
        McpTool = name,
        Settings = listing.Settings,
    };
}
