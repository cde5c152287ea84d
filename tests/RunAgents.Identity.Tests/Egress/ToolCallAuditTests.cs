using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public class ToolCallAuditTests
{
    private const string TraceId = "0af7651916cd43dd8448eb211c80319c";

    [Fact]
    public async Task A_call_leaves_one_record_of_who_did_what_under_which_rule()
    {
        await using var rig = await Rig.RunAsync();
        rig.Tool.Respond = Results.StatusCode(201).ExecuteAsync;

        await rig.InRequestAsync(
            rig.Token(edit: token => token.Claims["sub"] = "user-1"),
            _ => rig.Tools.PostAsync("/contacts?name=private", null),
            request => request.Headers.Add("traceparent", $"00-{TraceId}-b7ad6b7169203331-01"));

        var expected = new AuditRecord
        {
            Time = rig.Time.GetUtcNow(),
            Kind = AuditKind.ToolCall,
            UserId = Rig.Alice,
            UserIssuer = rig.Issuer.Issuer,
            UserSubject = "user-1",
            Agent = Rig.AgentId,
            Tool = "crm",
            Method = "POST",
            Url = $"{rig.Tool.Url}/contacts",
            Rule = "RunAgents:Policies:main:Rules:0",
            Status = 201,
            TraceId = TraceId,
        };
        Assert.Equal(expected, Assert.Single(rig.Audit.ToolCalls));
    }

    [Theory]
    [InlineData("/v2", "TOOL_NOT_REGISTERED", null)]
    [InlineData("/v1//a", "REQUEST_AMBIGUOUS", "crm")]
    [InlineData("/v1/a", "CREDENTIAL_UNAVAILABLE", "crm")]
    public async Task A_refusal_is_recorded_with_its_code_and_cause(string path, string code, string? tool)
    {
        await using var rig = await EgressRig.StartAsync("Tools:crm:BaseUrl={tool}/v1", "Credentials");

        var detail = await rig.CallToolAsync(path).RefusedAsync(403, code);

        var record = Assert.Single(rig.Audit.ToolCalls);
        Assert.Equal((false, code, 403, tool, Rig.Alice, detail), (record.Allowed, record.Code, record.Status.Value, record.Tool, record.UserId, record.Detail));
    }

    [Fact]
    public async Task A_call_that_the_agent_abandons_is_recorded_without_a_status()
    {
        await using var rig = await Rig.RunAsync();
        using var caller = new CancellationTokenSource();
        rig.Tool.Respond = context => Task.WhenAll(caller.CancelAsync(), Task.Delay(Timeout.Infinite, context.RequestAborted));

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => rig.AsUserAsync(Rig.Alice, tools => tools.GetAsync("/", caller.Token)));

        var record = Assert.Single(rig.Audit.ToolCalls);
        Assert.Equal((true, null), (record.Allowed, record.Status));
        Assert.Contains("no answer", record.Detail);
    }

    [Fact]
    public async Task The_default_sink_logs_calls_as_information_and_refusals_as_warnings()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.CapturesAudit = false, "Policies:main:Rules:0:Operations=GET");

        await rig.CallToolAsync("/a");
        await rig.CallToolAsync("/a", "POST");

        var lines = rig.Logs.Entries.Where(entry => entry.Category == "RunAgents.Identity.Audit").ToList();
        Assert.Equal([LogLevel.Information, LogLevel.Information, LogLevel.Information, LogLevel.Warning], lines.Select(line => line.Level));
        Assert.StartsWith($"ToolCall GET {rig.Tool.Url}/a allowed: user={Rig.Alice} agent={Rig.AgentId} tool=crm rule=RunAgents:Policies:main:Rules:0 status=200", lines[1].Message);
        Assert.StartsWith($"ToolCall POST {rig.Tool.Url}/a refused with POLICY_DENIED: user={Rig.Alice}", lines[3].Message);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_url_can_neither_start_a_log_line_nor_flood_it()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.CapturesAudit = false);

        await rig.CallVerbatimAsync($"/a\nforged{new string('x', 50_000)}");

        var line = Assert.Single(rig.Logs.At(LogLevel.Warning));
        Assert.DoesNotContain('\n', line);
        Assert.InRange(line.Length, 2048, 4096);
    }

    [Fact]
    public async Task A_token_in_a_refused_path_is_in_no_field_of_the_record()
    {
        await using var rig = await Rig.CreateAsync();
        await rig.With("Policies:main:Rules:0:Operations=POST").StartAsync();

        await rig.CallToolAsync($"/verify/{rig.Token()}").RefusedAsync(403, "POLICY_DENIED");

        Assert.DoesNotContain("eyJ", Assert.Single(rig.Audit.ToolCalls).ToString());
    }
}
