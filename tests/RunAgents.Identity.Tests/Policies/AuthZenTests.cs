using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

public sealed class AuthZenTests
{
    private const string Key = "pdp-key-7c1d93e0";

    [Fact]
    public async Task The_server_is_asked_with_the_agent_as_subject_and_its_decision_holds()
    {
        await using var server = await RecordingTool.StartAsync();
        await using var rig = await CreateAsync($"{server.Url}/pdp/");
        await rig.With("Tools:crm:Tags=sales").StartAsync();
        server.Respond = Reply(200, """{"decision":true,"context":{"id":"r7"}}""");
        await rig.InRequestAsync(rig.Token(edit: token => token.Claims["sub"] = "u1"), _ => rig.Tools.DeleteAsync("/Contacts/1?q=private")).OkAsync();

        var asked = Assert.Single(server.Calls);
        Assert.Equal(("POST", "/pdp/access/v1/evaluation", "application/json", $"Bearer {Key}"), (asked.Method, asked.Path, $"{asked.Headers.ContentType}", $"{asked.Headers.Authorization}"));
        Assert.Equal(("r7", $"{asked.Headers["X-Request-ID"]}"), (rig.Audit.ToolCalls[0].Rule, rig.Audit.ToolCalls[0].TraceId));
        var expected = JsonNode.Parse($$"""
            { "subject": { "type": "agent", "id": "{{Rig.AgentId}}" },
              "action": { "name": "DELETE" },
              "resource": { "type": "tool", "id": "crm", "properties": { "url": "{{rig.Tool.Url}}/Contacts/1", "path": "/Contacts/1", "loose_path": "/contacts/1", "tags": ["sales"] } },
              "context": { "user": { "id": "{{Rig.Alice}}", "issuer": "{{rig.Issuer.Issuer}}", "subject": "u1", "actors": [] } } }
            """);
        Assert.Equal(expected!.ToJsonString(), asked.Body);

        foreach (var (context, reason) in new[]
        {
            ("""{"reason":"Closed"}""", "Closed"),
            ("""{"reason_admin":{"en":"Internal"},"reason_user":{"de":null,"en":"Ask finance"}}""", "Ask finance"),
            ("""{"reason_admin":"Internal"}""", "The policy server denied this call."),
            ("7", "The policy server denied this call."),
        })
        {
            server.Respond = Reply(200, $$"""{"decision":false,"context":{{context}} }""");
            Assert.Equal(reason, await rig.CallToolAsync().RefusedAsync(403, "POLICY_DENIED"));
        }

        Assert.Single(rig.Tool.Calls);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Every_fault_denies_the_call()
    {
        const string Yes = """{"decision":true}""";
        await using var server = await RecordingTool.StartAsync();
        await using var rig = await CreateAsync($"{server.Url}/access/v1/evaluation");
        await rig.StartAsync();
        (RequestDelegate, string)[] faults =
        [
            (Reply(500, Yes), "answered 500"),
            (Reply(401, Yes), "answered 401"),
            (Reply(202, Yes), "answered 202"),
            (Reply(307, Yes), "answered 307"),
            (Reply(200, ""), "without a decision"),
            (Reply(200, "<html>"), "without a decision"),
            (Reply(200, "true"), "without a decision"),
            (Reply(200, "{}"), "without a decision"),
            (Reply(200, """{"decision":"true"}"""), "without a decision"),
            (Reply(200, """{"decision":1}"""), "without a decision"),
            (Reply(200, """{"decision":false,"decision":true}"""), "without a decision"),
            (Reply(200, Yes + new string(' ', 1024 * 1024)), "over the limit"),
            (context => Task.Run(context.Abort), "could not be reached"),
            (Hang, "within 2 seconds"),
        ];
        foreach (var (fault, cause) in faults)
        {
            server.Respond = fault;
            Assert.Contains(cause, await rig.CallToolAsync().RefusedAsync(503, "POLICY_DENIED"));
        }

        Assert.Empty(rig.Tool.Calls);
        Assert.All(server.Calls, call => Assert.Equal("/access/v1/evaluation", call.Path));
        Assert.DoesNotContain(Key, rig.Logs.Everything);
        server.Respond = Reply(200, Yes);
        await rig.CallToolAsync().OkAsync();

        Task Hang(HttpContext context)
        {
            rig.Time.Advance(TimeSpan.FromSeconds(2));
            return Task.Delay(Expect.Patience, context.RequestAborted);
        }
    }

    [Fact]
    public async Task A_server_without_the_evaluator_and_the_evaluator_without_a_server_are_errors()
    {
        await using var unasked = await Rig.CreateAsync();
        Assert.Contains("never be asked", Assert.Single(await unasked.With($"AuthZen:Url={unasked.Tool.Url}").ErrorsAsync()));
        await using var missing = await CreateAsync(null);
        Assert.Contains("AuthZen:Url", Assert.Single(await missing.ErrorsAsync()));
    }

    private static async Task<Rig> CreateAsync(string? url)
    {
        var rig = (await Rig.CreateAsync()).With("Policies", $"AuthZen:ApiKey={Key}");
        rig.Settings["AuthZen:Url"] = url;
        rig.Builder = builder => builder.Services.AddRunAgentsIdentity().UsePolicyEvaluator<AuthZenPolicyEvaluator>();
        return rig;
    }

    private static RequestDelegate Reply(int status, string body) => context =>
    {
        (context.Response.StatusCode, context.Response.Headers.Location) = (status, "/elsewhere");
        return context.Response.WriteAsync(body);
    };
}
