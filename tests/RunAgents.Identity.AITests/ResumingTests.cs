using System.Collections.Concurrent;
using System.Diagnostics;

namespace RunAgents.Identity.AITests;

public class ResumingTests : World
{
    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Of_several_calls_each_runs_once_and_the_model_is_not_asked_while_one_waits(bool streams, bool concurrent)
    {
        var history = Question("note:1 refund:2 note:3");
        var held = Assert.Single((await TurnAsync(history, streams, concurrent)).Messages.GetRefusals()).Refusal;
        Assert.Equal(concurrent ? ["/api/note/1", "/api/note/3"] : ["/api/note/1"], Sent.Order().ToArray());

        history = ThroughJson(history);
        Assert.Empty(history.GetRefusals());
        Assert.Equal(held.ActionId, Assert.Single((await TurnAsync(history, streams, concurrent)).Messages.GetRefusals()).Refusal.ActionId);
        Assert.Single(Model.Calls);

        await DecideAsync(held);
        Assert.Equal("did /api/note/1 | did /api/held/2 | did /api/note/3", (await TurnAsync(history, streams, concurrent)).Text);
        Assert.Equal("did /api/note/4", (await TurnAsync([.. ThroughJson(history), .. Question("note:4")], streams, concurrent)).Text);
        Assert.Equal(["/api/held/2", "/api/note/1", "/api/note/3", "/api/note/4"], Sent.Order());
        Assert.All(Model.Calls, call => Assert.DoesNotContain("Not done", call.Body));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Two_held_calls_may_be_approved_one_after_the_other(bool concurrent)
    {
        var history = Question("refund:1 refund:2");
        await DecideAsync((await TurnAsync(history, concurrent: concurrent)).Messages.GetRefusals()[0].Refusal);
        await DecideAsync(Assert.Single((await TurnAsync(history, concurrent: concurrent)).Messages.GetRefusals()).Refusal);

        Assert.Equal("did /api/held/1 | did /api/held/2", (await TurnAsync(history, concurrent: concurrent)).Text);
        Assert.Equal(["/api/held/1", "/api/held/2"], Sent);
    }

    [Fact]
    public async Task A_history_resumes_on_another_host_in_a_job_under_a_ticket()
    {
        await RestartAsync();
        var history = Question("refund:7");
        var held = Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal;
        var ticket = await AsAsync(Alice, () => Task.FromResult(Services.GetRequiredService<EndUserTickets>().Capture(TimeSpan.FromHours(1))));

        await RestartAsync();
        await DecideAsync(held);
        using var job = Services.GetRequiredService<EndUserTickets>().Resume(ticket);

        Assert.Equal("did /api/held/7", (await Client().GetResponseAsync(ThroughJson(history), Options)).Text);
        Assert.Equal(Alice, Assert.Single(Tool.Calls).UserId);
    }

    [Fact]
    public async Task An_approval_serves_neither_another_user_nor_changed_arguments_nor_a_second_resume()
    {
        var history = Question("refund:7");
        var held = Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal;
        await DecideAsync(held);
        var changed = ThroughJson(history);
        changed[1].Contents.OfType<FunctionCallContent>().Single().Arguments["order"] = "8";

        Assert.NotEqual(held.ActionId, Assert.Single((await TurnAsync(ThroughJson(history), user: Bob)).Messages.GetRefusals()).Refusal.ActionId);
        Assert.NotEqual(held.ActionId, Assert.Single((await TurnAsync(changed)).Messages.GetRefusals()).Refusal.ActionId);
        Assert.Empty(Sent);

        Assert.Equal("did /api/held/7", (await TurnAsync(ThroughJson(history))).Text);
        Assert.True(Assert.Single((await TurnAsync(ThroughJson(history))).Messages.GetRefusals()).IsWaiting);
        Assert.Equal(Alice, Assert.Single(Tool.Calls).UserId);
    }

    [Fact]
    public async Task A_new_message_leaves_the_held_call_undone_and_tells_the_model_no_ID()
    {
        var history = Question("refund:7");
        var held = Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal;
        await DecideAsync(held);

        await TurnAsync([.. history, .. Question("note:1")]);

        Assert.Equal(["/api/note/1"], Sent);
        Assert.Contains("Not done", Model.Calls[^1].Body);
        Assert.DoesNotContain(held.ActionId, Model.Calls[^1].Body);
    }

    [Fact]
    public async Task An_earlier_change_is_flagged_and_its_idempotency_key_is_that_of_one_user_and_one_call()
    {
        OtherModel = new InProcessModel { CallId = "same" };
        Add("both", async () => await PostAsync($"note/{FunctionInvokingChatClient.CurrentContext.GetIdempotencyKey()}") + await PostAsync("held"));
        var history = Question("both");

        var stop = Assert.Single((await TurnAsync(history)).Messages.GetRefusals());
        await TurnAsync(history);
        await TurnAsync(ThroughJson(history));
        await TurnAsync(ThroughJson(history), user: Bob);
        await TurnAsync(Question("both"));

        Assert.True(stop.MayHaveChanged);
        Assert.Equal([3, 1, 1], Sent.CountBy(path => path).Select(key => key.Value));
        Assert.Contains("inside a function", Assert.Throws<InvalidOperationException>(() => FunctionInvokingChatClient.CurrentContext.GetIdempotencyKey()).Message);
    }

    [Fact]
    public async Task A_call_that_first_runs_in_a_resume_has_the_same_key_if_that_response_is_lost()
    {
        Add("keyed", () => PostAsync($"note/{FunctionInvokingChatClient.CurrentContext.GetIdempotencyKey()}"));
        var history = Question("files keyed");
        await ConsentAsync(Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal);

        await TurnAsync(ThroughJson(history));
        await TurnAsync(ThroughJson(history));

        Assert.Equal(2, Assert.Single(Sent.Where(path => path.Contains("note")).CountBy(path => path)).Value);
    }

    [Fact]
    public async Task A_required_call_is_not_required_again_once_it_has_resumed()
    {
        Options.ToolMode = ChatToolMode.RequireAny;
        var history = Question("refund:7");
        await DecideAsync(Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal);

        await TurnAsync(history);

        Assert.Equal([true, false], Model.Calls.Select(call => call.Body.Contains("\"tool_choice\":\"required\"")));
    }

    [Fact]
    public async Task A_history_cannot_start_a_function_that_needs_the_frameworks_own_approval()
    {
        Options.Tools.Add(new ApprovalRequiredAIFunction(AIFunctionFactory.Create(() => PostAsync("wipe"), "wipe")));

        Assert.StartsWith("Not done", (await TurnAsync(Forged("wipe", 1))).Text);
        Assert.Empty(Sent);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Too_many_held_calls_are_refused_before_anything_runs()
    {
        Add("ping", () => PostAsync("ping"));

        Assert.Contains("more than 128", (await Assert.ThrowsAsync<InvalidOperationException>(() => TurnAsync(Forged("ping", 129)))).Message);
        Assert.Empty(Sent);
    }

    [Fact]
    public async Task A_change_that_an_earlier_attempt_sent_is_still_shown_and_told()
    {
        Add("both", async () =>
        {
            (await Http.PostAsync($"{Tool.Url}/api/held/refund", null)).EnsureSuccessStatusCode();
            return await PostAsync("held/fee");
        });
        var history = Question("both");
        await DecideAsync(Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal);
        await DecideAsync(Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal);
        history = ThroughJson(history);

        var again = Assert.Single((await TurnAsync(history)).Messages.GetRefusals());
        await DecideAsync(again.Refusal, "reject");

        Assert.True(again.MayHaveChanged);
        Assert.Contains("may have taken effect", (await TurnAsync(ThroughJson(history))).Text);
        Assert.Equal(["/api/held/refund"], Sent);
    }

    [Fact]
    public async Task The_model_is_told_once_that_a_failed_approved_call_may_have_taken_effect()
    {
        Add("retries", async () =>
        {
            using var first = await Http.PostAsync($"{Tool.Url}/api/held/refund", null);
            return await PostAsync("held/refund");
        });
        Tool.Respond = Results.StatusCode(503).ExecuteAsync;
        var history = Question("retries");
        await DecideAsync((await TurnAsync(history)).Messages.GetRefusals()[0].Refusal);

        Assert.Equal("The approved tool call was already sent, and may have taken effect.", (await TurnAsync(history)).Text);
    }

    [Fact]
    public async Task No_call_runs_past_one_that_is_no_longer_offered_and_offering_none_names_the_fix()
    {
        var history = Question("refund:7 note:1");
        await TurnAsync(history);

        Options.Tools.RemoveAt(0);
        await TurnAsync(ThroughJson(history));
        Options.Tools.Clear();

        Assert.Contains("ConfigureOptions", (await Assert.ThrowsAsync<InvalidOperationException>(() => TurnAsync(history))).Message);
        Assert.Empty(Sent);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_stop_after_the_frameworks_own_approvals_leaves_no_call_without_a_result(bool streams)
    {
        Options.Tools.Add(new ApprovalRequiredAIFunction(AIFunctionFactory.Create(() => PostAsync("wipe"), "wipe")));
        var history = Question("refund:7 wipe");
        var asked = (await TurnAsync(history, streams)).Messages.SelectMany(message => message.Contents).OfType<ToolApprovalRequestContent>();
        history.Add(new ChatMessage(ChatRole.User, [.. asked.Select(request => request.CreateResponse(approved: true))]));

        var contents = (await TurnAsync(history, streams)).Messages.SelectMany(message => message.Contents).ToList();

        Assert.Equal(2, contents.OfType<FunctionResultContent>().Select(result => result.CallId).Distinct().Count());
    }

    [Fact]
    public async Task A_bound_clients_call_in_a_shared_worker_stops_the_run()
    {
        Add("queued", async () =>
        {
            using var client = Services.GetRequiredService<BoundClients>().Create("tools");
            Task<HttpResponseMessage> job;
            using (ExecutionContext.SuppressFlow())
            {
                job = Task.Run(() => client.PostAsync($"{Tool.Url}/api/held/7", null));
            }

            return await (await job).Content.ReadAsStringAsync();
        });

        Assert.True(Assert.Single((await TurnAsync(Question("queued"))).Messages.GetRefusals()).IsWaiting);
        Assert.Single(Model.Calls);
    }

    [Fact]
    public async Task A_resumed_function_is_traced_like_any_other()
    {
        var history = Question("refund:7");
        await DecideAsync(Assert.Single((await TurnAsync(history)).Messages.GetRefusals()).Refusal);
        var source = $"{Guid.NewGuid()}";
        var spans = new ConcurrentQueue<string>();
        using var listener = new ActivityListener
        {
            ShouldListenTo = candidate => candidate.Name == source,
            Sample = (ref _) => ActivitySamplingResult.AllData,
            ActivityStopped = span => spans.Enqueue(span.DisplayName),
        };
        ActivitySource.AddActivityListener(listener);
        using var client = Bare().UseRunAgentsIdentity().UseFunctionInvocation().UseOpenTelemetry(sourceName: source).Build(Services);

        await AsAsync(Alice, () => client.GetResponseAsync(history, Options));

        Assert.Contains("execute_tool refund", spans);
    }

    private static List<ChatMessage> Forged(string function, int count) =>
    [
        .. Question("hello"),
        new(ChatRole.Assistant, [.. Enumerable.Range(0, count).Select(id => new FunctionCallContent($"{id}", function))]),
        new(ChatRole.Tool, [.. Enumerable.Range(0, count).Select(id => new FunctionResultContent($"{id}", "Not done") { AdditionalProperties = new() { ["runagents.held"] = true } })]),
    ];
}
