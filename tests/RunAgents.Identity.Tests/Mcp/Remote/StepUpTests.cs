using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.RemoteRig;

namespace RunAgents.Identity.Tests;

public class StepUpTests
{
    [Fact]
    public async Task A_lacking_scope_becomes_a_consent_for_the_union_and_the_old_grant_serves_meanwhile()
    {
        await using var remote = await ConsentedAsync();
        remote.Demand(() => "write");

        var link = await remote.LinkAsync();

        Assert.Equal("read write", Asked(link, "scope"));
        Assert.Single(remote.Sent);
        Assert.Equal([(403, null), (403, "CONSENT_REQUIRED")], remote.Rig.Audit.ToolCalls.TakeLast(2).Select(record => (record.Status, record.Code)));
        remote.Demand(() => null);
        await remote.CallAsync().OkAsync();
        Assert.Contains("""["read","write"]""", await remote.CompleteAsync(await remote.HandleAsync(link)).OkAsync());
        await remote.CallAsync().OkAsync();
        Assert.Equal(["1", "1", "2"], remote.Sent.Select(call => call.Headers.Authorization.ToString()[^1..]));
        Assert.Equal("read", Asked(await remote.LinkAsync(Rig.Bob), "scope"));
    }

    [Fact]
    public async Task Scopes_that_were_granted_unasked_are_kept_in_the_union()
    {
        await using var remote = await RunAsync();
        remote.Issuer.Server.BeforeReply = reply => Task.FromResult(reply["scope"] = "default");
        await remote.ConsentAsync();
        remote.Demand(() => "write");

        Assert.Equal("default write", Asked(await remote.LinkAsync(), "scope"));
    }

    [Fact]
    public async Task The_SDKs_client_gives_the_link_in_its_exception()
    {
        await using var server = await McpRig.StartServerAsync(_ => { });
        await using var remote = await ConsentedAsync();
        using var toServer = new HttpClient();
        remote.Serve = async context =>
        {
            if (remote.Rig.Tool.Calls[^1].Body.Contains("tools/call"))
            {
                context.Response.Headers.WWWAuthenticate = "Bearer error=insufficient_scope, scope=write";
                context.Response.StatusCode = 403;
                return;
            }

            using var request = new HttpRequestMessage(HttpMethod.Post, $"{server.Urls.Single()}/mcp") { Content = new StreamContent(context.Request.Body) };
            request.Content.Headers.ContentType = new("application/json");
            foreach (var (name, value) in context.Request.Headers.Where(header => header.Key == "Accept" || header.Key.StartsWith("mcp-", StringComparison.OrdinalIgnoreCase)))
            {
                request.Headers.Add(name, value.ToString());
            }

            using var response = await toServer.SendAsync(request);
            await Results.Bytes(await response.Content.ReadAsByteArrayAsync(), response.Content.Headers.ContentType?.ToString()).ExecuteAsync(context);
        };

        await remote.Rig.UseMcpAsync(remote.Url, McpRig.Stateless, async client =>
        {
            var thrown = await Assert.ThrowsAnyAsync<Exception>(client.AskAsync);
            Assert.Equal("read write", Asked(thrown.GetRefusal()!.AuthorizationUrl!, "scope"));
        });
    }

    [Theory]
    [InlineData(307, "CONSENT_REQUIRED")]
    [InlineData(303, null)]
    public async Task A_call_that_was_sent_on_steps_up_and_one_that_may_have_acted_does_not(int redirect, string? code)
    {
        await using var remote = await ConsentedAsync();
        remote.Demand(() => "write");
        var demand = remote.Serve;
        remote.Serve = context =>
        {
            context.Response.Headers.Location = "/mcp/";
            return context.Request.Path == "/mcp" ? Results.StatusCode(redirect).ExecuteAsync(context) : demand(context);
        };

        using var response = await remote.CallAsync();

        Assert.Equal((HttpStatusCode.Forbidden, code), (response.StatusCode, response.GetRefusal()?.Code));
    }

    [Fact]
    public async Task A_token_that_had_to_be_refreshed_first_still_steps_up()
    {
        await using var remote = await ConsentedAsync();
        remote.Demand(() => "write");
        var demand = remote.Serve;
        remote.Serve = context => remote.Sent.Count == 1 ? Results.Unauthorized().ExecuteAsync(context) : demand(context);

        Assert.Equal("read write", Asked(await remote.LinkAsync(), "scope"));
    }

    [Theory]
    [InlineData(403, "Bearer error=\"insufficient_scope\", scope=\"read\"")]
    [InlineData(403, "Bearer error=\"insufficient_scope\"")]
    [InlineData(403, "Bearer error=\"insufficient_scope\", scope=\"{long}\"")]
    [InlineData(403, "Bearer error=\"insufficient_scope\", scope=\"a\\\"b\"")]
    [InlineData(403, "Bearer error=\"invalid_request\", scope=\"write\"")]
    [InlineData(403, "Basic error=\"insufficient_scope\", scope=\"write\"")]
    [InlineData(409, "Bearer error=\"insufficient_scope\", scope=\"write\"")]
    public async Task An_answer_that_no_consent_would_change_goes_back_as_it_came(int status, string challenge)
    {
        await using var remote = await ConsentedAsync();
        remote.Wait(120);
        remote.Serve = context =>
        {
            context.Response.Headers.WWWAuthenticate = challenge.Replace("{long}", new string('a', 4096));
            return Results.StatusCode(status).ExecuteAsync(context);
        };

        using var response = await remote.CallAsync();

        Assert.Equal((status, null), ((int)response.StatusCode, response.GetRefusal()));
        Assert.Single(remote.Sent);
    }

    [Fact]
    public async Task A_scope_that_was_withheld_is_not_asked_for_again_within_the_hour()
    {
        await using var remote = await ConsentedAsync();
        remote.Issuer.Server.BeforeReply = reply => Task.FromResult(reply["scope"] = "read");
        remote.Demand(() => "write");
        await remote.ConsentAsync();

        Assert.Null((await remote.CallAsync()).GetRefusal());
        remote.Wait(60);
        Assert.Equal("read write", Asked(await remote.LinkAsync(), "scope"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_server_that_always_wants_another_scope_gets_three_and_then_must_wait_an_hour()
    {
        await using var remote = await ConsentedAsync();
        remote.Demand(() => $"more{remote.Sent.Count}");

        await remote.ConsentAsync();
        await remote.ConsentAsync();
        Assert.Equal("read more1 more2 more3", Asked(await remote.ConsentAsync(), "scope"));

        Assert.Equal("from the server", await (await remote.CallAsync()).Content.ReadAsStringAsync());
        remote.Wait(60);
        await remote.LinkAsync();
    }

    [Fact]
    public async Task A_call_that_needed_approval_steps_up_too()
    {
        await using var remote = await CreateAsync();
        remote.Rig.Pipeline += app => app.MapRunAgentsApprovals(policy => policy.RequireAuthenticatedUser());
        await remote.StartAsync();
        await remote.ConsentAsync();
        remote.With("Policies:main:Rules:0:Permission=ApprovalRequired").Rig.Settings.Reload();
        remote.Demand(() => "write");
        var id = (await remote.CallAsync()).GetRefusal()!.ActionId;
        await remote.Rig.SendAsync(remote.Rig.Token(Rig.Bob), $"/runagents/approvals/{id}/approve", request => request.Method = HttpMethod.Post).OkAsync();

        Assert.Equal("write", Asked(await remote.LinkAsync(), "scope"));
        Assert.Single(remote.Sent);
    }

    private static async Task<RemoteRig> ConsentedAsync()
    {
        var remote = await RunAsync();
        remote.Resource["scopes_supported"] = new JsonArray("read");
        await remote.ConsentAsync();
        return remote;
    }
}
