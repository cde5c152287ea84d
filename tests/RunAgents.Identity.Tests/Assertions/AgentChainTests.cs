using static RunAgents.Identity.Tests.Signing;

namespace RunAgents.Identity.Tests;

public sealed class AgentChainTests : IDisposable
{
    private readonly TrustDomain _domain = new();

    public void Dispose() => _domain.Dispose();

    [Fact]
    public async Task Through_two_agents_the_user_is_unchanged_and_the_tool_reads_both_agents()
    {
        await using var tool = (await Rig.CreateAsync()).Trusts(_domain).With($"{Entry}:Agents:0={Second}");
        tool.Pipeline = app => app.MapGet("/who", (IEndUserAccessor users) => $"{users.Current!.Id} {users.Current.Issuer} {users.Current.Subject} {string.Join(' ', users.Current.Actors)}");
        await tool.StartAsync();
        await using var b = (await Rig.CreateAsync()).Trusts().Signs(_domain, id: Second).With($"{Entry}:Audience=b", $"Tools:crm:BaseUrl={tool.Url()}");
        b.Pipeline = app => app.MapGet("/relay", () => b.Tools.GetStringAsync($"{tool.Url()}/who"));
        await b.StartAsync();
        await using var a = (await Rig.CreateAsync()).Signs(_domain).With($"Tools:crm:BaseUrl={b.Url()}", "Tools:crm:AssertionAudience=b");
        await a.StartAsync();

        Assert.Equal($"{Rig.Alice} {a.Issuer.Issuer} test|{Rig.Alice} {Second} {Rig.AgentId}", await a.CallToolAsync($"{b.Url()}/relay").OkAsync());
        Assert.Equal(Rig.AgentId, Assert.Single(b.Audit.ToolCalls).Actors);
    }

    [Fact]
    public async Task Policy_looks_at_the_current_agent_only()
    {
        await using var rig = await StartSecondAsync();
        var assertion = rig.Mint(_domain.Issue());

        rig.With($"Policies:first:Agents={Rig.AgentId}", "Policies:first:Rules:0:Permission=Deny").Settings.Reload();
        await rig.AssertedAsync(assertion, _ => rig.Tools.GetAsync("/")).OkAsync();

        rig.With("Policies:first:Rules:0:Permission=Allow", "Policies:main").Settings.Reload();
        await rig.AssertedAsync(assertion, _ => rig.Tools.GetAsync("/")).RefusedAsync(403, "POLICY_DENIED");
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_chain_holds_eight_agents_and_no_more()
    {
        await using var rig = await StartSecondAsync();

        await CallAsync(1).OkAsync();
        await CallAsync(7).OkAsync();
        Assert.Contains("8 agents", await CallAsync(8).RefusedAsync(403, "POLICY_DENIED"));

        Assert.Equal(2, rig.Tool.Calls.Count);
        Assert.Equal(Chain(7).ToJsonString(), Part(rig.Tool.Calls[1].Headers[Header]!, 1)["act"]!["act"]!.ToJsonString());

        Task<HttpResponseMessage> CallAsync(int depth) => rig.AssertedAsync(rig.Mint(_domain.Issue(), claims => claims["act"] = Chain(depth)), _ => rig.Tools.GetAsync("/"));
    }

    [Fact]
    public async Task A_ticket_keeps_the_chain()
    {
        await using var rig = await StartSecondAsync();
        var tickets = rig.Agent.Services.GetRequiredService<EndUserTickets>();
        var ticket = await rig.AssertedAsync(rig.Mint(_domain.Issue()), _ => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1))));
        rig.Time.Advance(TimeSpan.FromMinutes(6));

        using (tickets.Resume(ticket))
        {
            await rig.Tools.GetAsync("/").OkAsync();
        }

        var claims = Part(Assert.Single(rig.Tool.Calls).Headers[Header]!, 1);
        Assert.Equal($"{Rig.Alice} u-1 {Second} {Rig.AgentId}", $"{claims["sub"]} {claims["user_sub"]} {claims["act"]!["sub"]} {claims["act"]!["act"]!["sub"]}");
    }

    [Fact]
    public async Task Agent_code_can_neither_send_its_own_assertion_nor_read_the_one_that_is_sent()
    {
        await using var rig = await StartSecondAsync();
        var forged = rig.Mint(_domain.Issue(), claims => claims["sub"] = Rig.Bob);

        using var response = await rig.AssertedAsync(rig.Mint(_domain.Issue()), context =>
        {
            context.Request.Headers[Header] = forged;
            return rig.Tools.SendAsync(new HttpRequestMessage(HttpMethod.Get, "/") { Headers = { { Header, forged }, { "x_end_user_assertion", forged } } });
        });

        var headers = Assert.Single(rig.Tool.Calls).Headers;
        var sent = Assert.Single(headers[Header])!;
        Assert.Equal(Rig.Alice, $"{Part(sent, 1)["sub"]}");
        Assert.DoesNotContain(forged, string.Join('\n', headers));
        Assert.DoesNotContain(sent.Split('.')[2], $"{response.RequestMessage} {rig.Logs.Everything}");
    }

    private async Task<Rig> StartSecondAsync()
    {
        var rig = (await Rig.CreateAsync()).Trusts().Signs(_domain, id: Second);
        await rig.StartAsync();
        return rig;
    }
}
