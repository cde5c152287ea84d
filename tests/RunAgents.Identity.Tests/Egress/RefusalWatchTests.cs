namespace RunAgents.Identity.Tests;

public class RefusalWatchTests
{
    private static readonly Exception Failure = new InvalidOperationException("An SDK's own exception.");

    [Fact]
    public Task A_refusal_is_found_only_while_the_watch_is_open() => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();
        await http.GetAsync("/a");

        Assert.Contains("GET /a", Failure.GetRefusal().Detail);
        Assert.Null(new OperationCanceledException().GetRefusal());
        watch.Dispose();
        Assert.Null(Failure.GetRefusal());
    });

    [Theory]
    [InlineData("/open/fine")]
    [InlineData("/open/forbidden")]
    [InlineData("/open/cut")]
    public Task A_later_call_replaces_a_refusal(string path) => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();
        await http.GetAsync("/a");

        await Task.WhenAny(http.GetAsync(path));

        Assert.Null(Failure.GetRefusal());
    });

    [Fact]
    public Task A_refusal_replaces_a_tools_error_and_a_refusal_that_was_read() => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();
        await http.GetAsync("/open/forbidden");
        Assert.NotNull((await http.GetAsync("/a")).GetRefusal());

        await http.GetAsync("/b");
        Assert.Contains("GET /b", Failure.GetRefusal().Detail);
        await http.GetAsync("/c");
        Assert.Contains("GET /c", Failure.GetRefusal().Detail);
    });

    [Fact]
    public Task Calls_started_together_under_one_watch_never_get_each_others_refusal() => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();

        var first = await Assert.ThrowsAsync<HttpRequestException>(() => Task.WhenAll(http.GetStringAsync("/a"), http.GetStringAsync("/b")));

        Assert.Null(first.GetRefusal());
    });

    [Theory]
    [InlineData(200, true)]
    [InlineData(403, false)]
    public Task A_refusal_stands_beside_an_overlapping_call_unless_that_fails(int status, bool stands) => AsAliceAsync(async (rig, http) =>
    {
        var answer = new TaskCompletionSource();
        rig.Tool.Respond = async context =>
        {
            await answer.Task;
            context.Response.StatusCode = status;
        };
        using var watch = new RefusalWatch();

        var slow = http.GetAsync("/open/slow");
        await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 1);
        await http.GetAsync("/a");
        answer.SetResult();
        await slow;

        Assert.Equal(stands, Failure.GetRefusal() is not null);
    });

    [Fact]
    public Task A_write_that_failed_is_never_taken_for_a_later_calls_refusal() => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();
        await http.PostAsync("/open/forbidden", null);
        await http.GetAsync("/a");

        Assert.Null(Failure.GetRefusal());
        Assert.Null(Failure.GetRefusal());
        await http.GetAsync("/b");
        Assert.Contains("GET /b", Failure.GetRefusal().Detail);
    });

    [Fact]
    public Task A_refusal_that_was_taken_from_its_response_is_behind_no_later_exception() => AsAliceAsync(async (_, http) =>
    {
        using var watch = new RefusalWatch();

        Assert.NotNull((await http.GetAsync("/a")).GetRefusal());

        Assert.Null(Failure.GetRefusal());
    });

    [Fact]
    public Task An_outer_watch_sees_the_calls_of_an_inner_one() => AsAliceAsync(async (_, http) =>
    {
        using var outer = new RefusalWatch();
        using (new RefusalWatch())
        {
            await http.GetAsync("/a");
        }

        Assert.Contains("GET /a", Failure.GetRefusal().Detail);
    });

    [Fact]
    public Task An_inherited_watch_neither_shows_nor_takes_another_users_refusal() => AsAliceAsync(async (rig, http) =>
    {
        var tickets = rig.Agent.Services.GetRequiredService<EndUserTickets>();
        var bobs = await rig.AsUserAsync(Rig.Bob, _ => Task.FromResult(tickets.Capture(TimeSpan.FromMinutes(1))));
        using var bob = rig.Agent.Services.GetRequiredService<BoundClients>().Create("tools", bobs);
        using var watch = new RefusalWatch();
        await http.GetAsync("/a");
        Assert.NotNull(Failure.GetRefusal());

        using (bob.Enter())
        {
            Assert.Null(Failure.GetRefusal());
        }

        await bob.GetAsync($"{rig.Tool.Url}/b").RefusedAsync(403, "POLICY_DENIED");
        Assert.Null(Failure.GetRefusal());
    });

    [Fact]
    public async Task The_retry_of_a_passing_refusal_gives_its_own()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.Builder = app => app.Services.AddRunAgentsIdentity().UsePolicyEvaluator<DownAtFirst>());

        var refusal = await rig.AsUserAsync(Rig.Alice, async http =>
        {
            using var watch = new RefusalWatch();
            await http.GetAsync("/?first").RefusedAsync(503, "POLICY_DENIED");
            await http.GetAsync("/");
            return Failure.GetRefusal();
        });

        Assert.Equal(403, refusal.Status);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public void Watches_nest_64_deep_at_most()
    {
        var watches = Enumerable.Range(0, 64).Select(_ => new RefusalWatch()).ToList();

        Assert.Contains("Dispose each", Assert.Throws<InvalidOperationException>(() => new RefusalWatch()).Message);

        watches.ForEach(watch => watch.Dispose());
        new RefusalWatch().Dispose();
    }

    private static async Task AsAliceAsync(Func<Rig, HttpClient, Task> agentCode)
    {
        await using var rig = await EgressRig.StartAsync("Policies:main:Rules:0:Resource={tool}/open/*");
        rig.Tool.Respond = context =>
        {
            context.Response.StatusCode = context.Request.Path == "/open/forbidden" ? 403 : 200;
            if (context.Request.Path == "/open/cut")
            {
                context.Abort();
            }

            return Task.CompletedTask;
        };
        await rig.AsUserAsync(Rig.Alice, async http =>
        {
            await agentCode(rig, http);
            return true;
        });
    }

    private sealed class DownAtFirst : IPolicyEvaluator
    {
        public ValueTask<PolicyDecision> EvaluateAsync(ToolCall toolCall, CancellationToken cancellationToken) =>
            toolCall.Url.Query == "?first" ? throw new IOException() : new(PolicyDecision.Deny());
    }
}
