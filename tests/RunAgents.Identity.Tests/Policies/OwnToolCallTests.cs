namespace RunAgents.Identity.Tests;

public class OwnToolCallTests
{
    [Theory]
    [InlineData("/mcp", Permission.Allow)]
    [InlineData("/mcp/api", Permission.Deny)]
    public async Task A_call_made_in_a_users_own_test_is_judged_like_a_real_one(string path, Permission expected)
    {
        await using var rig = await Rig.CreateAsync();
        await rig.With($"Tools:crm:BaseUrl={rig.Tool.Url}/mcp", "Tools:crm:Protocol=Mcp", $"{Setup.Rule}:McpTools=search").StartAsync();
        var call = new ToolCall { Agent = SpiffeId.Parse(Rig.AgentId), Tool = "crm", Method = HttpMethod.Get, Url = new Uri(rig.Tool.Url + path), IsMcpUpkeep = true };

        var decision = await rig.Agent.Services.GetRequiredService<RulePolicyEvaluator>().EvaluateAsync(call, TestContext.Current.CancellationToken);

        Assert.Equal(expected, decision.Permission);
    }
}
