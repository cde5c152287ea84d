using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public sealed class PolicyRolloutTests
{
    [Fact]
    public async Task A_preview_names_the_decision_and_its_rule_and_leaves_no_trace()
    {
        await using var desk = await CreateAsync();
        var rig = desk.Rig;
        await rig.With("Credentials").StartAsync();
        var preview = rig.Agent.Services.GetRequiredService<PolicyPreview>();

        foreach (var (method, permission, rule) in new[] { ("POST", Permission.ApprovalRequired, 0), ("GET", Permission.Allow, 1), ("DELETE", Permission.Deny, 2) })
        {
            var decision = await AskAsync(method, "/v1/a");
            Assert.Equal((permission, $"RunAgents:Policies:main:Rules:{rule}"), (decision.Permission, decision.Rule));
        }

        Assert.StartsWith("No rule allows", (await AskAsync("PUT", "/v1/a")).Detail);
        Assert.StartsWith("No rule allows", (await AskAsync("GET", "/v1/a", SpiffeId.Parse("spiffe://example.org/agents/other"))).Detail);
        Assert.StartsWith("OPERATION_NOT_PERMITTED", (await AskAsync("POST", "/v2")).Detail);
        Assert.StartsWith("REQUEST_AMBIGUOUS", (await AskAsync("GET", "/v1//a")).Detail);
        Assert.StartsWith("USER_REQUIRED", (await preview.EvaluateAsync(new HttpRequestMessage(HttpMethod.Get, rig.Tool.Url))).Detail);
        await Assert.ThrowsAsync<ArgumentException>(() => preview.EvaluateAsync(new HttpRequestMessage(HttpMethod.Get, "/v1")));
        Assert.Empty(rig.Tool.Calls);
        Assert.Empty(rig.Audit.ToolCalls);
        Assert.Empty(await desk.ListAsync());

        Task<PolicyDecision> AskAsync(string method, string path, SpiffeId? agent = null) =>
            rig.AsUserAsync(Rig.Alice, _ => preview.EvaluateAsync(new HttpRequestMessage(new HttpMethod(method), rig.Tool.Url + path), agent));
    }

    [Fact]
    public async Task Report_only_mode_sends_what_policy_would_stop_says_so_and_lifts_no_other_guard()
    {
        await using var desk = await CreateAsync();
        var rig = desk.Rig;
        await rig.With("UnsafeReportOnly=true").StartAsync();
        Assert.Single(rig.Logs.At(LogLevel.Warning), message => message.Contains("UNSAFE: policy is not enforced"));

        foreach (var method in new[] { "GET", "POST", "DELETE", "PUT" })
        {
            await rig.CallToolAsync("/v1/a", method).OkAsync();
        }

        Assert.Equal([null, "APPROVAL_REQUIRED", "POLICY_DENIED", "POLICY_DENIED"], rig.Audit.ToolCalls.Select(record => record.WouldRefuse));
        await rig.CallToolAsync("/v2", "DELETE").RefusedAsync(403, "OPERATION_NOT_PERMITTED");
        await rig.Tools.GetAsync("/v1/a").RefusedAsync(403, "USER_REQUIRED");
        Assert.Equal(3, rig.Logs.At(LogLevel.Warning).Count(message => message.StartsWith("UNSAFE: report-only", StringComparison.Ordinal)));
        Assert.Empty(await desk.ListAsync());

        rig.With("UnsafeReportOnly").Settings.Reload();
        await rig.CallToolAsync("/v1/a", "DELETE").RefusedAsync(403, "POLICY_DENIED");
    }

    [Fact]
    public async Task Each_rule_that_can_match_nothing_gets_a_warning_at_start_up()
    {
        await using var rig = await Rig.CreateAsync();
        var url = rig.Tool.Url;
        (string Field, string Warning)[] rules =
        [
            ("Tool=cmr", "Did you mean 'crm'?"),
            ("Tags=finacial", "covers no tool"),
            ("Resource=https://other.invalid/*", "covers no tool"),
            ($"Resource={url}/v2/*", "covers no tool"),
            ("Operations=DELETE", "Capabilities"),
            ("McpTools=echo", "covers no MCP server"),
        ];
        rig.With($"Tools:crm:BaseUrl={url}/v1", "Tools:crm:Capabilities:0:Method=GET", "Tools:crm:Capabilities:0:Path=/v1",
            "Policies:theirs:Agents=spiffe://example.org/agents/biling", "Policies:theirs:Rules:0:Permission=Deny");
        foreach (var (i, (field, _)) in rules.Index())
        {
            rig.With($"Policies:main:Rules:{i + 1}:Permission=Allow", $"Policies:main:Rules:{i + 1}:{field}");
        }

        await rig.StartAsync();
        var warnings = rig.Logs.At(LogLevel.Warning);
        Assert.All(rules.Index(), rule => Assert.Contains(rule.Item.Warning, Assert.Single(warnings, message => message.Contains($"main:Rules:{rule.Index + 1}"))));
        Assert.Contains("can match nothing", Assert.Single(warnings, message => message.Contains("theirs:Agents")));
        Assert.DoesNotContain(warnings, message => message.Contains("main:Rules:0"));
    }

    private static Task<ApprovalRig> CreateAsync() => ApprovalRig.CreateAsync(Store.Memory, $"{Setup.Rule}:Operations=POST",
        "Policies:main:Rules:1:Permission=Allow", "Policies:main:Rules:1:Operations=GET", "Policies:main:Rules:2:Permission=Deny", "Policies:main:Rules:2:Operations=DELETE",
        "Tools:crm:Capabilities:0:Method=*", "Tools:crm:Capabilities:0:Path=/v1");
}
