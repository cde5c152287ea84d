using System.Text.Json.Nodes;
using Microsoft.Extensions.Logging;
using Moq;

namespace RunAgents.Identity.Tests;

public sealed class ApproverTests
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task Only_someone_else_who_meets_the_policy_approves()
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Memory, $"AnonymousPaths={ApprovalRig.Routes}");
        var rig = desk.Rig;
        rig.Builder += builder => builder.Services.AddAuthorizationBuilder().AddPolicy("approvers", policy => policy.RequireRole("approver"));
        rig.Pipeline = app =>
        {
            Assert.Contains("'aprovers'", Assert.Throws<InvalidOperationException>(() => app.MapRunAgentsApprovals("aprovers")).Message);
            Assert.Throws<InvalidOperationException>(() => app.MapRunAgentsApprovals(_ => { }));
            Assert.Contains("scheme", Assert.Throws<InvalidOperationException>(() => app.MapRunAgentsApprovals(policy => policy.AddAuthenticationSchemes("Staff").RequireAuthenticatedUser())).Message);
            app.MapRunAgentsApprovals("approvers");
        };
        await rig.StartAsync();
        var id = await desk.CallAsync().HeldAsync();

        await rig.SendAsync(null, ApprovalRig.Routes).RefusedAsync(401, "TOKEN_MISSING");
        Assert.Equal((AuditKind.Approval, "TOKEN_MISSING"), (rig.Audit.Records[^1].Kind, rig.Audit.Records[^1].Code));
        await rig.SendAsync(rig.Token(Rig.Bob), ApprovalRig.Routes).RefusedAsync(403, "CALLER_NOT_ALLOWED");
        await desk.ApproveAsync(id, rig.Token(Rig.Bob)).RefusedAsync(403, "CALLER_NOT_ALLOWED");
        await desk.RejectAsync(id, token: rig.Token(Rig.Bob)).RefusedAsync(403, "CALLER_NOT_ALLOWED");
        Assert.Contains("their own", await desk.ApproveAsync(id, desk.ApproverToken(Rig.Alice)).RefusedAsync(403, "CALLER_NOT_ALLOWED"));
        Assert.Contains("their own", await desk.ApproveAsync(id, desk.ApproverToken("ALICE@example.com")).RefusedAsync(403, "CALLER_NOT_ALLOWED"));
        await desk.ApproveAsync("nonsense").RefusedAsync(403, "APPROVAL_NOT_PENDING");
        Assert.Empty(await desk.ListAsync("/mine", rig.Token(Rig.Bob)));
        Assert.Single(await desk.ListAsync("/mine", rig.Token()));

        await desk.RejectAsync(id, new string('x', 1001), rig.Token()).OkAsync();
        Assert.Equal(new string('x', 1000) + "...", (await desk.CallAsync()).GetRefusal()!.Reason);
        await desk.ApprovedAsync(desk.CallAsync("11"));
    }

    [Fact]
    public async Task A_call_that_the_user_confirms_is_theirs_alone_to_decide()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, $"{Setup.Rule}:UserConfirms=true", "Tools:crm:RequireUser=false");
        var id = await desk.CallAsync().HeldAsync();
        Assert.Empty(await desk.ListAsync());
        await desk.ApproveAsync(id).RefusedAsync(403, "CALLER_NOT_ALLOWED");
        await desk.ApproveAsync(id, desk.Rig.Token()).OkAsync();
        await desk.CallAsync().OkAsync();
        await desk.Rig.Tools.GetAsync("/").RefusedAsync(403, "USER_REQUIRED");
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task The_approver_sees_what_would_be_sent_cut_to_size_and_without_credentials()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Sqlite, "Tools:crm:Auth:Header", "Tools:crm:Auth:Query=key");
        var rig = desk.Rig;
        await rig.CallToolAsync("/charges?to=acme", "POST", edit: request =>
            (request.Content, request.Headers.Authorization) = (new StringContent("pay\u202E 10\nnow"), new("Bearer", "agents-own"))).HeldAsync();
        var shown = Assert.Single(await desk.ListAsync())!;
        Assert.Equal(
            [Rig.AgentId, Rig.Alice, "crm", "POST", $"{rig.Tool.Url}/charges?to=acme", "pay\\u202e 10\nnow", "false"],
            "agent user_id tool method url body truncated".Split(' ').Select(name => shown[name]!.ToString()));
        Assert.DoesNotContain(Rig.ApiKey, shown.ToJsonString());
        Assert.DoesNotContain("agents-own", shown.ToJsonString());
        Assert.DoesNotContain("to=acme", Assert.Single(await desk.Database.QueryAsync("SELECT sealed FROM runagents_records")));

        await desk.CallAsync(new string('x', 20_000), user: Rig.Bob).HeldAsync();
        shown = Assert.Single(await desk.ListAsync("/mine", rig.Token(Rig.Bob)))!;
        Assert.Equal((16_384, 20_000, true), (((string)shown["body"]!).Length, (int)shown["body_bytes"]!, (bool)shown["truncated"]!));

        await desk.CallAsync(url: $"/?q={new string('x', 5000)}", user: ApprovalRig.Carol).HeldAsync();
        shown = Assert.Single(await desk.ListAsync("/mine"))!;
        Assert.Equal((4096 + "...".Length, true), (((string)shown["url"]!).Length, (bool)shown["truncated"]!));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Racing_calls_stay_within_the_cap_and_the_list_comes_in_pages_of_100()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Approvals:MaxPendingPerUser=101");
        await desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            await Parallel.ForAsync(0, 110, async (i, cancellation) => await tools.GetAsync($"/{i}", cancellation));

            // Racers for the last place may all give way.
            return await tools.GetAsync("/last");
        });

        var page = JsonNode.Parse(await desk.Rig.SendAsync(desk.Approver, ApprovalRig.Routes).OkAsync())!;
        var rest = await desk.ListAsync($"?after={page["next"]}");
        Assert.Equal((100, 1), (page["approvals"]!.AsArray().Count, rest.Count));
        Assert.Distinct(page["approvals"]!.AsArray().Concat(rest).Select(request => (string?)request!["action_id"]));
    }

    [Fact]
    public async Task The_notifier_hears_once_of_each_request_and_one_that_fails_or_hangs_loses_none()
    {
        await using var desk = await ApprovalRig.CreateAsync();
        var (notifier, heard) = (new Mock<IApprovalNotifier>(), new List<string>());
        notifier.Setup(mock => mock.NotifyAsync(It.IsAny<ApprovalRequest>(), It.IsAny<CancellationToken>())).Returns((ApprovalRequest request, CancellationToken _) =>
        {
            heard.Add(request.ActionId);
            desk.Rig.Time.Advance(TimeSpan.FromSeconds(request.Body == "hang" ? 30 : 0));
            return request.Body switch { "fail" => throw new IOException(), "hang" => new ValueTask(new TaskCompletionSource().Task), _ => default };
        });
        desk.Rig.Builder += builder => builder.Services.AddSingleton(notifier.Object).AddRunAgentsIdentity().UseApprovalNotifier<IApprovalNotifier>();
        await desk.Rig.StartAsync();

        await desk.CallAsync().HeldAsync();
        Assert.Equal([await desk.CallAsync().HeldAsync(), await desk.CallAsync("fail").HeldAsync(), await desk.CallAsync("hang").HeldAsync()], heard);
        Assert.Equal(3, (await desk.ListAsync()).Count);
        Assert.Equal(2, desk.Rig.Logs.At(LogLevel.Error).Count(message => message.Contains("notifier failed")));
    }

    [Fact]
    public async Task An_approval_is_given_back_when_strict_audit_stops_its_call()
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Memory, "StrictAudit=true");
        var (sink, isDown) = (new Mock<IAuditSink>(), false);
        sink.Setup(mock => mock.WriteAsync(It.Is<AuditRecord>(record => isDown && record.Kind == AuditKind.ToolCall), It.IsAny<CancellationToken>())).Throws<IOException>();
        desk.Rig.Builder += builder => builder.Services.AddSingleton(sink.Object);
        await desk.Rig.StartAsync();
        await desk.ApprovedAsync(desk.CallAsync());

        isDown = true;
        await desk.CallAsync().RefusedAsync(503, "AUDIT_UNAVAILABLE");
        isDown = false;
        await desk.CallAsync().OkAsync();
    }

    [Fact]
    public async Task A_row_that_does_not_open_and_a_store_that_fails_both_refuse_the_call()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Sqlite);
        await desk.ApprovedAsync(desk.CallAsync());
        await desk.CallAsync("1000").HeldAsync();
        await desk.Database.QueryAsync("UPDATE runagents_records SET sealed = (SELECT sealed FROM runagents_records ORDER BY rowid LIMIT 1)");
        Assert.Contains("does not open", await desk.CallAsync("1000").RefusedAsync(503, "STORE_UNAVAILABLE"));

        await desk.Database.QueryAsync("DROP TABLE runagents_records");
        await desk.CallAsync().RefusedAsync(503, "STORE_UNAVAILABLE");
        await desk.Rig.SendAsync(desk.Approver, ApprovalRig.Routes).RefusedAsync(503, "STORE_UNAVAILABLE");
        Assert.Empty(desk.Rig.Tool.Calls);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_user_cannot_fill_the_store_by_rejecting_their_own_calls()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Approvals:MaxPendingPerUser=1");
        for (var i = 0; i < 10; i++)
        {
            await desk.RejectAsync(await desk.CallAsync($"call {i}").HeldAsync(), token: desk.Rig.Token()).OkAsync();
        }

        Assert.Contains("10 rejections", await desk.CallAsync().RefusedAsync(403, "APPROVAL_LIMIT_REACHED"));
        desk.Rig.Time.Advance(TimeSpan.FromHours(1));
        await desk.CallAsync().HeldAsync();
    }

    [Fact]
    public async Task An_approval_rule_below_an_MCP_server_holds_a_message_that_only_looks_like_upkeep()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Tools:crm:Protocol=Mcp");

        await desk.SendAsync(new StringContent("""{"jsonrpc":"2.0","id":1,"method":"ping"}""", null, "application/json"), "/admin/reset").HeldAsync();

        Assert.Empty(desk.Rig.Tool.Calls);
    }
}
