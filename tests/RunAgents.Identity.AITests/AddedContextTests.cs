using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.Agents.AI;
using Microsoft.Agents.AI.Compaction;

namespace RunAgents.Identity.AITests;

/// <summary>Agent Framework changes a history on its way to the client: providers add to it, and reducers shorten it.</summary>
public class AddedContextTests : World
{
    private readonly Memory _memory = new();
    private readonly ChatClientAgentOptions _agentOptions = new();
    private JsonElement? _stored;

    public AddedContextTests() => _agentOptions.AIContextProviders = [_memory];

    private IEnumerable<string> RolesSent => JsonNode.Parse(Model.Calls[^1].Body)["messages"].AsArray().Select(message => (string)message["role"]);

    [Theory]
    [InlineData("user", false)]
    [InlineData("user", true)]
    [InlineData("assistant", false)]
    [InlineData("system", false)]
    public async Task A_providers_message_does_not_prevent_a_resume_and_reaches_the_model_before_the_call(string role, bool streams)
    {
        var held = await StopAsync("note:1 refund:2 note:3", streams);
        _memory.Messages = [new(new ChatRole(role), "Likes tea")];

        Assert.Equal(held.ActionId, Assert.Single((await RunAsync([], streams)).Messages.GetRefusals()).Refusal.ActionId);
        Assert.Single(Model.Calls);
        await DecideAsync(held);

        Assert.Equal("did /api/note/1 | did /api/held/2 | did /api/note/3", (await RunAsync([], streams)).Text);
        Assert.Equal(["user", role, role, "assistant", "tool", "tool", "tool"], RolesSent);

        _memory.Messages = [];
        Assert.Equal("did /api/note/4", (await RunAsync(Question("note:4"), streams)).Text);
        Assert.DoesNotContain("Not done", Model.Calls[^1].Body);
        Assert.Equal(4, Tool.Calls.Count);
    }

    [Fact]
    public async Task Context_in_the_shape_of_a_call_and_its_result_does_not_prevent_a_resume()
    {
        var held = await StopAsync("refund:7");
        _memory.Messages = [new(ChatRole.Assistant, [new FunctionCallContent("s", "search")]), new(ChatRole.Tool, [new FunctionResultContent("s", "found")])];
        await RunAsync([]);
        await DecideAsync(held);

        Assert.Equal("did /api/held/7", (await RunAsync([])).Text);
    }

    [Fact]
    public async Task A_users_message_beside_a_providers_still_leaves_the_call_undone()
    {
        await DecideAsync(await StopAsync("refund:7"));
        _memory.Messages = [new(ChatRole.User, "note:1")];

        await RunAsync(Question("Never mind"));

        Assert.Equal(["/api/note/1"], Sent);
    }

    [Fact]
    public async Task A_retry_after_an_interruption_repeats_nothing_though_a_provider_adds_to_it()
    {
        var model = new InProcessModel { OnResults = () => throw new TimeoutException() };
        OtherModel = model;
        await DecideAsync(await StopAsync("refund:7"));
        _memory.Messages = [new(ChatRole.User, "Likes tea")];
        await RunAsync([]);
        model.OnResults = () => null;

        Assert.Equal("did /api/held/7", (await RunAsync([])).Text);
        Assert.Single(Sent);
    }

    [Fact]
    public async Task A_result_that_was_written_over_a_held_one_stays_with_its_own_turn()
    {
        var model = new InProcessModel();
        OtherModel = model;
        await DecideAsync(await StopAsync("refund:1"));
        await RunAsync([]);
        await DecideAsync(await StopAsync("refund:2"));
        model.OnResults = () => throw new TimeoutException();
        await RunAsync([]);
        model.OnResults = () => null;

        Assert.Equal("did /api/held/1 | did /api/held/2", (await RunAsync([])).Text);
    }

    [Fact]
    public async Task Compaction_that_comes_before_the_other_providers_keeps_a_stopped_run()
    {
        _agentOptions.AIContextProviders = [new CompactionProvider(new TruncationCompactionStrategy(CompactionTriggers.MessagesExceed(3), 2)), _memory];
        await RunAsync(Question("note:1"));
        await DecideAsync(await StopAsync("refund:2"));
        _memory.Messages = [new(ChatRole.User, "Likes tea")];

        Assert.Equal("did /api/held/2", (await RunAsync([])).Text);
        Assert.DoesNotContain("note/1", Model.Calls[^1].Body);
    }

    [Fact]
    public async Task Under_a_conversation_ID_a_providers_message_neither_hides_the_fix_nor_prevents_it()
    {
        OtherModel = new InProcessModel { KeepsHistory = true };
        var stopped = await RunAsync(Question("refund:7"));
        await DecideAsync(Assert.Single(stopped.Messages.GetRefusals()).Refusal);
        _memory.Messages = [new(ChatRole.User, "Likes tea")];

        Assert.Contains("messages of the response that stopped", (await Assert.ThrowsAsync<InvalidOperationException>(() => RunAsync([]))).Message);
        Assert.Equal("did /api/held/7", (await RunAsync(stopped.Messages)).Text);
    }

    [Fact]
    public async Task Under_a_conversation_ID_a_providers_assistant_message_is_not_taken_for_the_services()
    {
        OtherModel = new InProcessModel { KeepsHistory = true };
        var stopped = await RunAsync(Question("refund:7"));
        _memory.Messages = [new(ChatRole.Assistant, "Likes tea"), new(ChatRole.User, "note:1")];

        Assert.StartsWith("Not done", (await RunAsync([.. stopped.Messages, .. Question("Never mind")])).Text);
    }

    [Fact]
    public async Task A_reducer_that_waits_for_the_answer_keeps_a_stopped_and_an_interrupted_run()
    {
        var model = new InProcessModel { OnResults = () => throw new TimeoutException() };
        OtherModel = model;
#pragma warning disable MEAI001 // The framework marks its reducers as experimental.
        _agentOptions.ChatHistoryProvider = new InMemoryChatHistoryProvider(new() { ChatReducer = new AfterAnswers(new MessageCountingChatReducer(20)) });
#pragma warning restore MEAI001
        await DecideAsync(await StopAsync("note:1 refund:2"));
        await RunAsync([]);
        model.OnResults = () => null;

        Assert.Equal("did /api/note/1 | did /api/held/2", (await RunAsync([])).Text);
        Assert.Equal("did /api/note/3", (await RunAsync(Question("note:3"))).Text);
        Assert.Equal(3, Tool.Calls.Count);
    }

    private async Task<Refusal> StopAsync(string question, bool streams = false) =>
        Assert.Single((await RunAsync(Question(question), streams)).Messages.GetRefusals()).Refusal;

    // With a new agent, and a session that has been through JSON.
    private Task<AgentResponse> RunAsync(IList<ChatMessage> messages, bool streams = false) => AsAsync(Alice, async () =>
    {
        _agentOptions.ChatOptions = Options;
        var agent = new ChatClientAgent(Client(), _agentOptions);
        var session = _stored is { } stored ? await agent.DeserializeSessionAsync(stored) : await agent.CreateSessionAsync();
        var response = await (streams ? agent.RunStreamingAsync(messages, session).ToAgentResponseAsync() : agent.RunAsync(messages, session));
        _stored = await agent.SerializeSessionAsync(session);
        return response;
    });

    private sealed class Memory : AIContextProvider
    {
        public List<ChatMessage> Messages { get; set; } = [];

        protected override ValueTask<AIContext> ProvideAIContextAsync(InvokingContext context, CancellationToken cancellationToken = default) =>
            new(new AIContext { Messages = Messages });
    }

    // The recipe in docs/reference/ai.md.
    private sealed class AfterAnswers(IChatReducer reducer) : IChatReducer
    {
        public Task<IEnumerable<ChatMessage>> ReduceAsync(IEnumerable<ChatMessage> messages, CancellationToken cancellationToken)
        {
            var isUnanswered = messages.LastOrDefault()?.Contents.Any(content => content is FunctionResultContent or ErrorContent) == true;
            return isUnanswered ? Task.FromResult(messages) : reducer.ReduceAsync(messages, cancellationToken);
        }
    }
}
