using System.Diagnostics;

namespace RunAgents.Identity.Http;

internal static class EgressAudit
{
    /// <summary>Records how a hop ended: with a refusal, the tool's answer, or a fault on the way.</summary>
    public static ValueTask WriteAsync(this Auditor auditor, Hop hop, Refusal? refusal, HttpResponseMessage? response = null, Exception? fault = null)
    {
        if (Activity.Current is { } span && span.Source == Telemetry.Spans)
        {
            span.SetTag("runagents.tool", hop.Tool?.Name).SetTag("runagents.agent", hop.Agent.Id?.ToString()).SetTag("runagents.rule", hop.Decision?.Rule);
            Telemetry.End(span, failed: fault is not null, refusal?.Code);
        }

        if (!auditor.Count(AuditKind.ToolCall, refusal, hop.Tool?.Name ?? refusal?.Tool))
        {
            return default;
        }

        return auditor.WriteAsync(auditor.Describe(hop, refusal) with
        {
            Kind = refusal is null && hop.Settings.StrictAudit ? AuditKind.ToolResult : AuditKind.ToolCall,
            Status = refusal?.Status ?? (int?)response?.StatusCode,
            Detail = refusal?.Detail ?? (fault is null ? null : $"The tool gave no answer ({(fault as HttpRequestException)?.HttpRequestError.ToString() ?? fault.GetType().Name})."),
        });
    }

    /// <summary>In strict mode, stores the record of a call as the last thing before it is sent, or refuses the call.</summary>
    public static ValueTask<Refusal?> StoreFirstAsync(this Auditor auditor, Hop hop) => hop.Settings.StrictAudit ? StoreAsync(auditor, hop) : default;

    private static async ValueTask<Refusal?> StoreAsync(Auditor auditor, Hop hop) => await auditor.StoreAsync(auditor.Describe(hop, refusal: null)) ? null
        : new Refusal(RefusalCodes.AuditUnavailable, "The call's audit record could not be stored, and RunAgents:StrictAudit is on. See the agent's log.", Refusal.ShortWait);

    private static AuditRecord Describe(this Auditor auditor, Hop hop, Refusal? refusal) =>
        auditor.Describe(AuditKind.ToolCall, hop.User, hop.Agent, hop.Method.Method, ToolSet.Shown(hop.Url), refusal) with
        {
            Tool = hop.Tool?.Name ?? refusal?.Tool,
            Rule = hop.Decision?.Rule is { } rule ? Text.Printable(rule, Refusal.MaxDetailLength) : null,
            McpMethod = hop.Mcp?.Method,
            McpTool = hop.Mcp?.Tool,
            ActionId = refusal?.ActionId ?? hop.ActionId,
            WouldRefuse = hop.WouldRefuse,
        };
}
