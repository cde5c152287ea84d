using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.RuleRig;

namespace RunAgents.Identity.Tests;

public sealed class EvaluatorValueTests
{
    [Fact]
    public async Task An_apps_evaluator_reads_values_and_only_its_asking_buffers_a_body()
    {
        List<CallValue> seen = [];
        await using var desk = await StartWithAsync(async call =>
        {
            seen.Add(await call.ReadAsync(ValueSource.Query, "mode"));
            if (call.Url.AbsolutePath == "/refunds")
            {
                seen.Add(await call.ReadAsync(ValueSource.Body, "amount"));
                seen.Add(await call.ReadAsync(ValueSource.Body, "to.*"));
                seen.Add(await call.ReadAsync(ValueSource.Header, "Content-Type"));
            }
        });
        using var read = new OneWayBody("{'amount':'1e5','to':['a','b']}");
        using var streamed = new OneWayBody("{}");

        await desk.SendAsync(read, "/refunds?mode=a+b").OkAsync();
        await desk.SendAsync(streamed, "/files").OkAsync();

        Assert.Equal(["a b", "1e5", null, JsonType, null], seen.Select(value => value.Text));
        Assert.Equal([null, null, null, null, "missing"], seen.Select(value => value.Doubt));
        Assert.Equal(100_000m, seen[1].Number);
        Assert.Equal(["a", "b"], seen[2].Items.Select(item => item.Text));
        Assert.Equal((true, false), (read.WasBuffered, streamed.WasBuffered));
        Assert.Equal("""{"amount":"1e5","to":["a","b"]}""", desk.Rig.Tool.Calls[0].Body);
    }

    [Fact]
    public async Task An_evaluator_gets_no_number_that_a_server_could_read_as_more()
    {
        List<decimal?> seen = [];
        await using var desk = await StartWithAsync(async call => seen.Add((await call.ReadAsync(ValueSource.Body, "n")).Number));

        await desk.PostAsync("{'n':'900e-2'}").OkAsync();
        await desk.PostAsync("{'n':900e-2}").OkAsync();

        Assert.Equal([null, 9m], seen);
    }

    [Fact]
    public async Task An_evaluator_can_read_the_requests_of_a_batch()
    {
        List<string?> seen = [];
        await using var desk = await StartWithAsync(async call =>
            seen.AddRange((await call.ReadAsync(ValueSource.Body, "requests.*.method")).Items.Select(item => item.Text)));

        await desk.PostAsync("{'requests':[{'method':'GET','url':'/a'},{'method':'DELETE','url':'/b'}]}", "/$batch").OkAsync();

        Assert.Equal(["GET", "DELETE"], seen);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_evaluator_cannot_have_half_a_body_sent()
    {
        await using var desk = await StartWithAsync(async call => Assert.Equal("too_large", (await call.ReadAsync(ValueSource.Body, "amount")).Doubt));

        await desk.SendAsync(new OneWayBody(new string(' ', 9 * 1024 * 1024))).RefusedAsync(403, "REQUEST_TOO_LARGE");

        Assert.Empty(desk.Rig.Tool.Calls);
    }

    [Fact]
    public async Task A_value_that_the_library_replaces_is_not_the_one_that_was_judged()
    {
        await using var desk = await StartWithAsync(async call => await call.ReadAsync(ValueSource.Header, "X-API-Key"));

        var detail = await desk.Rig.CallWithHeaderAsync("X-API-Key", "mine").RefusedAsync(403, "REQUEST_AMBIGUOUS");

        Assert.DoesNotContain(Rig.ApiKey, detail);
    }

    [Fact]
    public async Task Budgets_hold_under_an_evaluator_that_words_its_own_answer()
    {
        await using var desk = await StartWithAsync(_ => Task.CompletedTask, "{'Permission':'Allow','Budget':{'Calls':1,'Per':'1h'}}");

        await desk.PostAsync("{}").OkAsync();
        await desk.PostAsync("{}").RefusedAsync(403, "BUDGET_EXCEEDED");
    }

    [Fact]
    public async Task A_call_made_by_hand_has_only_its_query_and_a_bad_path_throws()
    {
        var call = new ToolCall { Agent = SpiffeId.Parse(Rig.AgentId), Tool = "crm", Method = HttpMethod.Get, Url = new Uri("https://crm.invalid/?n=2") };

        Assert.Equal(2, (await call.ReadAsync(ValueSource.Query, "n")).Number);
        Assert.Equal("missing", (await call.ReadAsync(ValueSource.Body, "n")).Doubt);
        await Assert.ThrowsAsync<ArgumentException>(async () => await call.ReadAsync(ValueSource.Body, "a..b"));
        await Assert.ThrowsAsync<ArgumentException>(async () => await call.ReadAsync(ValueSource.Header, "Authorization"));
    }

    [Fact]
    public async Task An_AuthZEN_server_gets_the_values_that_are_named_for_the_tool_and_no_others()
    {
        await using var server = await RecordingTool.StartAsync();
        server.Respond = context => context.Response.WriteAsync("""{"decision":true}""");
        await using var desk = await StartAsync(Store.Memory, rig =>
        {
            rig.With("Policies", $"AuthZen:Url={server.Url}", $"Tools:files:BaseUrl={rig.Tool.Url}/files");
            foreach (var (name, path) in new[] { ("amount", "amount"), ("to", "to.*"), ("note", "note"), ("twice", "n") })
            {
                rig.With($"AuthZen:Values:{name}:Body={path}", $"AuthZen:Values:{name}:Tool=crm");
            }

            rig.Builder += builder => builder.Services.AddRunAgentsIdentity().UsePolicyEvaluator<AuthZenPolicyEvaluator>();
        }, AllowAll);
        using var streamed = new OneWayBody("{'amount':1}");

        await desk.PostAsync($"{{'amount':'1e5','to':['a'],'n':1,'n':2,'card':'private','note':'{new string('x', 16 * 1024)}'}}").OkAsync();
        await desk.SendAsync(streamed, "/files").OkAsync();

        var expected = JsonNode.Parse("""
            { "amount": { "text": "1e5", "number": 100000 }, "to": { "items": [ { "text": "a" } ] },
              "note": { "doubt": "too_large" }, "twice": { "doubt": "given_twice" } }
            """);
        Assert.True(JsonNode.DeepEquals(expected, JsonNode.Parse(server.Calls[0].Body)!["action"]!["properties"]!["values"]), server.Calls[0].Body);
        Assert.DoesNotContain("private", server.Calls[0].Body);
        Assert.DoesNotContain("values", server.Calls[1].Body);
        Assert.False(streamed.WasBuffered);
    }

    private static Task<ApprovalRig> StartWithAsync(Func<ToolCall, Task> look, string rule = AllowAll) =>
        StartAsync(Store.Memory, rig => rig.Builder += builder => builder.Services.AddSingleton<IPolicyEvaluator>(new AllowsAfter(look)), rule);

    private sealed class AllowsAfter(Func<ToolCall, Task> look) : IPolicyEvaluator
    {
        public async ValueTask<PolicyDecision> EvaluateAsync(ToolCall toolCall, CancellationToken cancellationToken)
        {
            await look(toolCall);
            return PolicyDecision.Allow();
        }
    }
}
