using A2A;
using Microsoft.Data.Sqlite;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the block in docs/reference/a2a.md, and calls it with the SDK's client.</summary>
public sealed class A2ARecipeTests : IAsyncLifetime
{
    private readonly A2AServer _server = new();
    private readonly TaskCompletionSource _toolCallsMayGo = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly List<HttpClient> _callers = [];
    private Rig _rig;
    private TestIssuer _otherIssuer;
    private int _endedRequests;

    public async ValueTask InitializeAsync()
    {
        _rig = await Rig.CreateAsync();
        _otherIssuer = await TestIssuer.StartAsync(time: _rig.Time);
        _rig.Settings["Providers:other:Issuer"] = _otherIssuer.Issuer;
        _rig.Settings["Providers:other:Audience"] = _otherIssuer.Audience;
        _rig.Settings["Providers:test:MachineClients:0"] = "nightly";
        _rig.Tool.Respond = context => context.Response.WriteAsync($"contacts of {context.Request.Headers["X-End-User-ID"]}");

        // Added before the recipe's handler, so that a call waits before the library looks for its user.
        _rig.Builder = builder => builder.Services.AddHttpClient("tools").AddHttpMessageHandler(() => new Hold(_toolCallsMayGo.Task));
        _rig.Pipeline = app => app.Use((context, next) =>
        {
            context.Response.OnCompleted(() => Task.FromResult(Interlocked.Increment(ref _endedRequests)));
            return next(context);
        });
        _server.ApplyTo(_rig);
        await _rig.StartAsync();
    }

    public async ValueTask DisposeAsync()
    {
        _callers.ForEach(caller => caller.Dispose());
        await _rig.DisposeAsync();
        await _otherIssuer.DisposeAsync();
        _server.Dispose();
    }

    [Fact]
    public async Task The_card_is_open_and_all_else_needs_a_token()
    {
        var card = await new A2ACardResolver(_rig.Caller.BaseAddress, _rig.Caller).GetAgentCardAsync();
        var refused = await Assert.ThrowsAsync<HttpRequestException>(() => Client(token: null).SendMessageAsync(Ask()));

        Assert.Equal("Bearer", card.SecuritySchemes["user"].HttpAuthSecurityScheme.Scheme);
        Assert.Equal(HttpStatusCode.Unauthorized, refused.StatusCode);
    }

    [Fact]
    public async Task Background_tasks_call_tools_as_their_users_after_their_requests_have_ended()
    {
        var alice = Client(_rig.Token(Rig.Alice));
        var bob = Client(_rig.Token(Rig.Bob));
        var hers = await BeginAsync(alice);
        var his = await BeginAsync(bob);
        await Expect.EventuallyAsync(() => _endedRequests == 2);
        _rig.Time.Advance(TimeSpan.FromMinutes(2));
        Assert.Empty(_rig.Tool.Calls);

        _toolCallsMayGo.SetResult();

        AssertContactsOf(Rig.Alice, await EndOfAsync(alice, hers.Id));
        AssertContactsOf(Rig.Bob, await EndOfAsync(bob, his.Id));
        Assert.Equal(hers.Id, Assert.Single((await alice.ListTasksAsync(new())).Tasks).Id);
        Assert.Equal(his.Id, Assert.Single((await bob.ListTasksAsync(new())).Tasks).Id);
    }

    [Fact]
    public async Task A_caller_that_waits_gets_the_finished_task()
    {
        _toolCallsMayGo.SetResult();

        AssertContactsOf(Rig.Bob, (await Client(_rig.Token(Rig.Bob)).SendMessageAsync("Go")).Task);
    }

    [Fact]
    public async Task A_streamed_task_goes_on_as_its_user_when_the_caller_hangs_up()
    {
        var task = (await Client(_rig.Token()).SendStreamingMessageAsync("Go").FirstAsync()).Task;
        _callers.Single().Dispose();
        await Expect.EventuallyAsync(() => _endedRequests == 1);

        _toolCallsMayGo.SetResult();

        AssertContactsOf(Rig.Alice, await EndOfAsync(Client(_rig.Token()), task.Id));
    }

    [Theory]
    [InlineData("Bob")]
    [InlineData("her email under another subject")]
    [InlineData("her subject at another issuer")]
    public async Task Nobody_else_can_list_read_cancel_subscribe_to_or_continue_Alices_task(string who)
    {
        var alice = Client(_rig.Token(Rig.Alice, token => token.Claims["sub"] = "1"));
        var other = Client(who switch
        {
            "Bob" => _rig.Token(Rig.Bob),
            "her email under another subject" => _rig.Token(Rig.Alice, token => token.Claims["sub"] = "2"),
            _ => _otherIssuer.CreateToken(Rig.Alice, token => token.Claims["sub"] = "1"),
        });
        var task = await BeginAsync(alice);

        Assert.Equal(0, (await other.ListTasksAsync(new())).TotalSize);
        Assert.Empty((await other.ListTasksAsync(new() { ContextId = task.ContextId })).Tasks);
        await AssertEveryUseFailsAsync(other, task.Id, A2AErrorCode.TaskNotFound);

        _toolCallsMayGo.SetResult();
        var finished = await EndOfAsync(alice, task.Id);
        AssertContactsOf(Rig.Alice, finished);
        Assert.Empty(finished.History ?? []);
        Assert.Single(_rig.Tool.Calls);
    }

    [Fact]
    public async Task A_machine_can_neither_start_nor_find_a_task()
    {
        var task = await BeginAsync(Client(_rig.Token()));
        var machine = Client(_rig.Token("nightly", token =>
        {
            token.Claims.Remove("email");
            token.Claims["sub"] = "nightly";
            token.Claims["client_id"] = "nightly";
        }));

        await Assert.ThrowsAsync<A2AException>(() => BeginAsync(machine));
        await AssertFailsAsync(A2AErrorCode.InvalidRequest, () => machine.ListTasksAsync(new()));
        await AssertEveryUseFailsAsync(machine, task.Id, A2AErrorCode.InvalidRequest);
    }

    [Fact]
    public async Task Alice_can_subscribe_to_continue_and_cancel_her_own_task()
    {
        var alice = Client(_rig.Token());
        var task = await BeginAsync(alice);
        await using var updates = alice.SubscribeToTaskAsync(new() { Id = task.Id }).GetAsyncEnumerator();
        Assert.True(await updates.MoveNextAsync());

        Assert.Equal(task.Id, (await alice.SendMessageAsync(Ask(task.Id))).Task.Id);
        Assert.Equal(TaskState.Canceled, (await alice.CancelTaskAsync(new() { Id = task.Id })).Status.State);

        TaskState? lastHeard = null;
        while (await updates.MoveNextAsync())
        {
            lastHeard = updates.Current.StatusUpdate?.Status.State;
        }

        Assert.Equal(TaskState.Canceled, lastHeard);
        Assert.Empty(_rig.Tool.Calls);
    }

    [Fact]
    public async Task A_task_whose_tool_fails_ends_as_failed()
    {
        _rig.Tool.Respond = context => Results.StatusCode(500).ExecuteAsync(context);
        var alice = Client(_rig.Token());
        var task = await BeginAsync(alice);

        _toolCallsMayGo.SetResult();

        Assert.Equal(TaskState.Failed, (await EndOfAsync(alice, task.Id)).Status.State);
    }

    [Fact]
    public async Task A_task_is_found_by_another_host_on_the_same_database()
    {
        _toolCallsMayGo.SetResult();
        var task = (await Client(_rig.Token()).SendMessageAsync("Go")).Task;
        await using var second = await Rig.CreateAsync();
        second.Settings["Providers:test:Issuer"] = _rig.Issuer.Issuer;
        _server.ApplyTo(second);
        await second.StartAsync();
        using var caller = new HttpClient { DefaultRequestHeaders = { Authorization = new("Bearer", _rig.Token()) } };

        AssertContactsOf(Rig.Alice, await new A2AClient(new Uri(second.Caller.BaseAddress, "/a2a"), caller).GetTaskAsync(new() { Id = task.Id }));
    }

    [Fact]
    public async Task A_task_is_gone_after_a_week_and_anyones_next_task_deletes_it()
    {
        _toolCallsMayGo.SetResult();
        var task = (await Client(_rig.Token()).SendMessageAsync("Go")).Task;

        _rig.Time.Advance(TimeSpan.FromDays(7));

        await AssertFailsAsync(A2AErrorCode.TaskNotFound, () => Client(_rig.Token()).GetTaskAsync(new() { Id = task.Id }));
        await Client(_rig.Token(Rig.Bob)).SendMessageAsync("Go");
        Assert.Equal(1, CountRows());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_users_hundred_and_first_task_removes_their_oldest_and_nobody_elses()
    {
        _toolCallsMayGo.SetResult();
        var alice = Client(_rig.Token());
        var bob = Client(_rig.Token(Rig.Bob));
        await bob.SendMessageAsync("Go");
        var oldest = (await alice.SendMessageAsync("Go")).Task;
        _rig.Time.Advance(TimeSpan.FromSeconds(1));

        for (var count = 0; count < 100; count++)
        {
            await alice.SendMessageAsync("Go");
        }

        await AssertFailsAsync(A2AErrorCode.TaskNotFound, () => alice.GetTaskAsync(new() { Id = oldest.Id }));
        Assert.Equal(100, (await alice.ListTasksAsync(new())).TotalSize);
        Assert.Single((await bob.ListTasksAsync(new())).Tasks);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_message_that_would_make_a_task_too_large_is_refused()
    {
        var alice = Client(_rig.Token());
        var large = Ask((await BeginAsync(alice)).Id);
        large.Message.Parts = [Part.FromText(new string('x', 256 * 1024))];

        await AssertFailsAsync(A2AErrorCode.InvalidParams, () => alice.SendMessageAsync(large));
    }

    [Fact]
    public async Task A_task_whose_result_is_too_large_to_keep_ends_as_failed()
    {
        _rig.Tool.Respond = context => context.Response.WriteAsync(new string('x', 256 * 1024));
        var alice = Client(_rig.Token());
        var task = await BeginAsync(alice);

        _toolCallsMayGo.SetResult();

        Assert.Equal(TaskState.Failed, (await EndOfAsync(alice, task.Id)).Status.State);
    }

    private static SendMessageRequest Ask(string taskId = null) => new()
    {
        Message = new Message { Role = Role.User, MessageId = Guid.NewGuid().ToString("N"), TaskId = taskId, Parts = [Part.FromText("Go")] },
        Configuration = new SendMessageConfiguration { ReturnImmediately = true },
    };

    private static async Task<AgentTask> BeginAsync(A2AClient client) => (await client.SendMessageAsync(Ask())).Task;

    private static async Task<AgentTask> EndOfAsync(A2AClient client, string id)
    {
        await Expect.EventuallyAsync(async () => (await client.GetTaskAsync(new() { Id = id })).Status.State.IsTerminal());
        return await client.GetTaskAsync(new() { Id = id });
    }

    private static void AssertContactsOf(string user, AgentTask task)
    {
        Assert.Equal(TaskState.Completed, task.Status.State);
        Assert.Equal($"contacts of {user}", task.Artifacts.Single().Parts.Single().Text);
    }

    private static async Task AssertEveryUseFailsAsync(A2AClient client, string id, A2AErrorCode code)
    {
        await AssertFailsAsync(code, () => client.GetTaskAsync(new() { Id = id }));
        await AssertFailsAsync(code, () => client.CancelTaskAsync(new() { Id = id }));
        await AssertFailsAsync(code, () => client.SubscribeToTaskAsync(new() { Id = id }).FirstAsync().AsTask());
        await AssertFailsAsync(code, () => client.SendMessageAsync(Ask(id)));
        await AssertFailsAsync(code, () => client.SendStreamingMessageAsync(Ask(id)).FirstAsync().AsTask());
    }

    private static async Task AssertFailsAsync(A2AErrorCode code, Func<Task> call) => Assert.Equal(code, (await Assert.ThrowsAsync<A2AException>(call)).ErrorCode);

    private long CountRows()
    {
        using var connection = new SqliteConnection(_server.ConnectionString);
        connection.Open();
        using var count = new SqliteCommand("SELECT COUNT(*) FROM Tasks", connection);
        return (long)count.ExecuteScalar();
    }

    private A2AClient Client(string token)
    {
        // With nothing to drain, a stream that is left closes its connection at once.
        var caller = new HttpClient(new SocketsHttpHandler { MaxResponseDrainSize = 0 });
        caller.DefaultRequestHeaders.Authorization = token is null ? null : new("Bearer", token);
        _callers.Add(caller);
        return new A2AClient(new Uri(_rig.Caller.BaseAddress, "/a2a"), caller);
    }

    private sealed class Hold(Task release) : DelegatingHandler
    {
        protected override async Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken)
        {
            await release.WaitAsync(cancellationToken);
            return await base.SendAsync(request, cancellationToken);
        }
    }
}
