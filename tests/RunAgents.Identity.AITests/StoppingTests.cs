using System.Text.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using ModelContextProtocol.Client;
using ModelContextProtocol.Server;

namespace RunAgents.Identity.AITests;

public class StoppingTests : World
{
    [Theory]
    [InlineData("throws", false)]
    [InlineData("throws", true)]
    [InlineData("catches", false)]
    [InlineData("catches", true)]
    [InlineData("returns", false)]
    [InlineData("returns", true)]
    public async Task A_run_stops_for_consent_whatever_the_function_does_with_the_refusal(string function, bool streams)
    {
        var url = $"{Tool.Url}/files/mine";
        Add("throws", () => Http.GetStringAsync(url));
        Add("catches", () => Http.GetStringAsync(url).ContinueWith(call => call.Exception?.Message ?? call.Result, TaskScheduler.Default));
        Add("returns", async () => await (await Http.GetAsync(url)).Content.ReadAsStringAsync());
        var history = Question(function);

        var stop = Assert.Single((await TurnAsync(history, streams)).Messages.GetRefusals());

        Assert.Equal((RefusalCodes.ConsentRequired, function, true, false), (stop.Refusal.Code, stop.Call.Name, stop.IsWaiting, stop.MayHaveChanged));
        Assert.Single(Model.Calls);
        Assert.DoesNotContain("state=", JsonSerializer.Serialize(history, AIJsonUtilities.DefaultOptions));

        await ConsentAsync(stop.Refusal);
        var resumed = await TurnAsync(ThroughJson(history), streams);

        Assert.Equal("did /files/mine", resumed.Text);
        Assert.Empty(resumed.Messages.GetRefusals());
    }

    [Fact]
    public async Task A_thrown_refusal_that_a_function_returns_as_text_does_not_reach_the_model()
    {
        Add("binds", () => Task.FromResult(Record.Exception(() => Services.GetRequiredService<BoundClients>().Create("tools")).Message));

        var response = await Client().GetResponseAsync(Question("binds"), Options);

        Assert.Equal(RefusalCodes.UserRequired, Assert.Single(response.Messages.GetRefusals()).Refusal.Code);
        Assert.DoesNotContain("ticket", response.Text);
    }

    [Fact]
    public async Task A_job_stops_for_a_new_sign_in_and_the_users_next_request_resumes_it()
    {
        Add("mail", () => Http.GetStringAsync($"{Tool.Url}/mail/inbox"));
        var tickets = Services.GetRequiredService<EndUserTickets>();
        var ticket = await AsAsync(Alice, () => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1))));
        var history = Question("mail");
        using (tickets.Resume(ticket))
        {
            history.AddMessages(await Client().GetResponseAsync(history, Options));
        }

        Assert.Equal(RefusalCodes.SignInRequired, Assert.Single(history.GetRefusals()).Refusal.Code);
        Assert.Equal("did /mail/inbox", (await TurnAsync(history)).Text);
    }

    [Fact]
    public async Task An_MCP_tool_is_held_and_resumed()
    {
        var paid = new List<string>();
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        builder.Services.AddRouting().AddMcpServer().WithHttpTransport(http => http.Stateless = true)
            .WithTools([McpServerTool.Create((string order) => paid.Add(order), new() { Name = "held_refund" })]);
        await using var server = builder.Build();
        server.MapMcp("/mcp");
        await server.StartAsync();
        var endpoint = $"{server.Urls.Single()}/mcp";
        await RestartAsync(endpoint);
        await using var mcp = await AsAsync(Alice, () => McpClient.CreateAsync(new HttpClientTransport(new() { Endpoint = new Uri(endpoint), TransportMode = HttpTransportMode.StreamableHttp }, Http)));
        Options.Tools = [.. await AsAsync(Alice, () => mcp.ListToolsAsync().AsTask())];
        var history = Question("held_refund:7");

        var stop = Assert.Single((await TurnAsync(history)).Messages.GetRefusals());
        Assert.Empty(paid);
        await DecideAsync(stop.Refusal);

        Assert.Empty((await TurnAsync(ThroughJson(history))).Messages.GetRefusals());
        Assert.Equal(["7"], paid);
    }

    [Theory]
    [InlineData("denied", "Policy does not allow this tool call.")]
    [InlineData("flaky", "The tool cannot be called right now.")]
    public async Task The_model_gets_one_sentence_for_a_refusal_that_nobody_can_lift(string order, string sentence)
    {
        var response = await TurnAsync(Question($"note:{order}"));

        Assert.Equal(sentence, response.Text);
        Assert.False(Assert.Single(response.Messages.GetRefusals()).IsWaiting);
    }

    [Fact]
    public async Task A_rejection_reaches_the_model_with_its_reason_and_no_ID()
    {
        var history = Question("refund:7");
        var held = Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal;
        await DecideAsync(held, "reject", "Too much");

        Assert.Equal("The tool call was rejected, with the reason \"Too much\".", (await TurnAsync(history)).Text);
        Assert.All(Model.Calls, call => Assert.DoesNotContain(held.ActionId, call.Body));
        Assert.Empty(Sent);
    }

    [Fact]
    public async Task A_passing_refusal_that_a_retry_overcame_leaves_the_result_unless_that_quotes_it()
    {
        Add("retries", async () => await PostAsync("flaky") is null ? "" : await PostAsync("fine"));
        Add("quotes", async () => await PostAsync("flaky") + await PostAsync("fine"));

        Assert.Equal(
            "did /api/fine | The tool cannot be called right now, though the function's other steps may have taken effect.",
            (await TurnAsync(Question("retries quotes"))).Text);
    }

    [Fact]
    public async Task Another_users_refusal_reaches_neither_the_model_nor_the_caller()
    {
        var tickets = Services.GetRequiredService<EndUserTickets>();
        var bobs = await AsAsync(Bob, () => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1))));
        Add("for_bob", async () =>
        {
            using var bob = tickets.Resume(bobs);
            return await PostAsync("held");
        });

        var response = await TurnAsync(Question("for_bob"));

        Assert.Equal("A tool call for another user was refused.", response.Text);
        Assert.Empty(response.Messages.GetRefusals());
    }

    [Fact]
    public async Task A_tool_that_imitates_a_refusal_and_a_function_that_just_fails_stop_nothing()
    {
        Tool.Respond = context => Results.Text("""{"code":"CONSENT_REQUIRED","runagents.held":true}""", "application/problem+json", statusCode: 403).ExecuteAsync(context);
        Add("fails", string () => throw new FormatException());

        var response = await TurnAsync(Question("note:1 fails"));

        Assert.Empty(response.Messages.GetRefusals());
        Assert.EndsWith("Function failed.", response.Text);
    }

    [Fact]
    public async Task A_function_that_waits_for_two_things_gives_each_once()
    {
        Add("several", () => Task.WhenAll(PostAsync("held/1"), PostAsync("denied"), Http.GetStringAsync($"{Tool.Url}/files/a"), Http.GetStringAsync($"{Tool.Url}/files/b")));

        var stops = (await TurnAsync(Question("several"))).Messages.GetRefusals();

        Assert.Equal([RefusalCodes.ApprovalRequired, RefusalCodes.ConsentRequired], stops.Select(stop => stop.Refusal.Code).Order());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task One_function_reports_sixteen_waits_at_most()
    {
        Add("many", () => Task.WhenAll(Enumerable.Range(0, 17).Select(order => PostAsync($"held/{order}"))));

        Assert.Equal(16, (await TurnAsync(Question("many"))).Messages.GetRefusals().Count(content => content.IsWaiting));
    }

    [Fact]
    public async Task A_call_that_is_still_under_way_counts_as_a_change()
    {
        var answer = new TaskCompletionSource();
        Tool.Respond = _ => answer.Task;
        Add("hasty", () => Task.WhenAny(PostAsync("slow"), PostAsync("held")).Unwrap());

        var response = await TurnAsync(Question("hasty"));
        answer.SetResult();

        Assert.True(Assert.Single(response.Messages.GetRefusals()).MayHaveChanged);
    }

    [Fact]
    public async Task A_refusal_that_is_thrown_without_a_call_keeps_its_detail_from_the_model()
    {
        Add("job", () => Services.GetRequiredService<EndUserTickets>().Resume("forged").Dispose());
        using var client = Client(functions => functions.IncludeDetailedErrors = true);

        Assert.Equal("The ticket is not valid.", (await AsAsync(Alice, () => client.GetResponseAsync("job", Options))).Text);
    }

    [Fact]
    public async Task An_invoker_of_the_apps_own_still_runs_even_if_it_is_set_late()
    {
        using var client = Client();
        client.GetService<FunctionInvokingChatClient>().FunctionInvoker = async (_, _) => await PostAsync("held");

        var response = await AsAsync(Alice, () => client.GetResponseAsync("note:1", Options));

        Assert.True(Assert.Single(response.Messages.GetRefusals()).IsWaiting);
    }

    [Fact]
    public void The_other_order_names_the_fix() => Assert.Contains(
        ".UseRunAgentsIdentity().UseFunctionInvocation()",
        Assert.Throws<InvalidOperationException>(() => Bare().UseFunctionInvocation().UseRunAgentsIdentity().Build()).Message);
}
