namespace RunAgents.Identity.Tests;

public sealed class ApprovalWaiterTests
{
    private static readonly TimeSpan Hour = TimeSpan.FromHours(1);

    [Fact]
    public async Task A_decision_on_this_replica_wakes_its_waiters_while_the_clock_stands_still()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var alice = await Job.OfAsync(desk.Rig);
        var approved = await desk.CallAsync("1").HeldAsync();
        var rejected = await desk.CallAsync("2").HeldAsync();
        var first = alice.WaitAsync(approved, Hour);
        var second = alice.WaitAsync(approved, Hour);
        var third = alice.WaitAsync(rejected, Hour);

        await desk.ApproveAsync(approved).OkAsync();
        Assert.All(await Task.WhenAll(first, second), state => Assert.Equal(ApprovalStatus.Approved, state.Status));
        Assert.False(third.IsCompleted);

        await desk.RejectAsync(rejected, "Over budget").OkAsync();
        Assert.Equal((ApprovalStatus.Rejected, "Over budget"), ((await third).Status, (await third).Reason));
        Assert.Equal(ApprovalStatus.Approved, (await alice.WaitAsync(approved, Hour)).Status);
        await desk.CallAsync("1").OkAsync();
        Assert.Equal(ApprovalStatus.Spent, (await alice.WaitAsync(approved, Hour)).Status);
    }

    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task Fifty_waiters_share_reads_that_back_off_and_see_another_replicas_decision(Store store)
    {
        await using var desk = await ApprovalRig.CreateAsync(store);
        var rig = desk.Rig;
        var addShared = rig.Builder;
        var clock = ReadClock.Of(rig);
        await rig.StartAsync();
        await using var firstReplica = rig.Agent;
        using var firstCaller = rig.Caller;
        var alice = await Job.OfAsync(rig);
        var id = await desk.CallAsync().HeldAsync();
        rig.Builder = addShared;
        await rig.StartAsync();

        clock.Reset();
        var waits = Enumerable.Range(0, 50).Select(_ => alice.WaitAsync(id, Hour)).ToList();
        int[] seconds = [1, 2, 4, 8, 10, 10];
        for (var round = 0; round < seconds.Length; round++)
        {
            await clock.ReachAsync(reads: waits.Count + round, pauses: round + 1);
            rig.Time.Advance(TimeSpan.FromSeconds(seconds[round]));
        }

        await clock.ReachAsync(reads: waits.Count, pauses: seconds.Length + 1);
        Assert.Equal([.. seconds, 10], clock.Pauses.Select(pause => pause.Seconds));
        Assert.Equal(waits.Count + seconds.Length, clock.EndedReads);

        await desk.RejectAsync(id, "No").OkAsync();
        Assert.DoesNotContain(waits, wait => wait.IsCompleted);
        rig.Time.Advance(TimeSpan.FromSeconds(10));
        Assert.All(await Task.WhenAll(waits), state => Assert.Equal((ApprovalStatus.Rejected, "No"), (state.Status, state.Reason)));
    }

    [Fact]
    public async Task A_wait_that_times_out_or_is_cancelled_leaves_the_others_waiting()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var alice = await Job.OfAsync(desk.Rig);
        var id = await desk.CallAsync().HeldAsync();
        using var cancel = new CancellationTokenSource();
        var cancelled = alice.WaitAsync(id, Hour, cancel.Token);
        var brief = alice.WaitAsync(id, TimeSpan.FromSeconds(30));
        var patient = alice.WaitAsync(id, Hour);

        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        desk.Rig.Time.Advance(TimeSpan.FromSeconds(30));
        Assert.Equal(ApprovalStatus.Pending, (await brief).Status);
        Assert.Equal(ApprovalStatus.Pending, (await alice.WaitAsync(id, TimeSpan.Zero)).Status);

        await desk.ApproveAsync(id).OkAsync();
        Assert.Equal(ApprovalStatus.Approved, (await patient).Status);
    }

    [Fact]
    public async Task Nothing_is_read_once_the_last_waiter_has_left()
    {
        await using var desk = await ApprovalRig.CreateAsync();
        var clock = ReadClock.Of(desk.Rig);
        await desk.Rig.StartAsync();
        var alice = await Job.OfAsync(desk.Rig);
        var id = await desk.CallAsync().HeldAsync();
        clock.Reset();
        var wait = alice.WaitAsync(id, TimeSpan.FromMilliseconds(500));
        await clock.ReachAsync(reads: 1, pauses: 1);
        desk.Rig.Time.Advance(TimeSpan.FromMilliseconds(500));
        await wait;

        clock.Reset();
        desk.Rig.Time.Advance(TimeSpan.FromSeconds(10));
        await desk.Rig.SendAsync(desk.Rig.Token()).OkAsync();

        Assert.Equal(0, clock.EndedReads);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_request_that_lapses_ends_the_wait_as_expired(bool isSwept)
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Sqlite, "Approvals:Lifetime=1m");
        var (wait, _) = await BeginWaitAsync(desk);
        if (isSwept)
        {
            await desk.Database.QueryAsync("DELETE FROM runagents_records");
        }

        desk.Rig.Time.Advance(TimeSpan.FromMinutes(1));

        Assert.Equal(ApprovalStatus.Expired, (await wait).Status);
    }

    [Fact]
    public async Task A_store_that_fails_ends_the_wait_with_a_refusal()
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Sqlite);
        var (wait, id) = await BeginWaitAsync(desk);
        await desk.Database.QueryAsync("DROP TABLE runagents_records");

        desk.Rig.Time.Advance(TimeSpan.FromSeconds(2));

        Assert.NotNull((await AssertRefusedAsync("STORE_UNAVAILABLE", wait)).RetryAfter);
        await AssertRefusedAsync("STORE_UNAVAILABLE", (await Job.OfAsync(desk.Rig)).WaitAsync(id, Hour));
    }

    [Fact]
    public async Task Another_users_ID_is_as_unknown_as_one_that_is_made_up()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var id = await desk.ApprovedAsync(desk.CallAsync());
        var alice = await Job.OfAsync(desk.Rig);
        var bob = await Job.OfAsync(desk.Rig, Rig.Bob);

        var states = await Task.WhenAll(bob.WaitAsync(id, Hour), alice.WaitAsync(id[..^12] + new string('0', 12), Hour), alice.WaitAsync("", Hour));

        Assert.All(states, state => Assert.True(state is { Status: ApprovalStatus.Unknown, ExpiresAt: null, Reason: null }));
    }

    [Fact]
    public async Task A_wait_needs_a_user_when_it_begins_and_when_it_ends()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var id = await desk.CallAsync().HeldAsync();
        var waiter = desk.Rig.Agent.Services.GetRequiredService<ApprovalWaiter>();
        var tickets = desk.Rig.Agent.Services.GetRequiredService<EndUserTickets>();
        Assert.Contains("EndUserTickets", (await AssertRefusedAsync("USER_REQUIRED", waiter.WaitAsync(id, Hour))).Detail);

        Task leftOver;
        using (tickets.Resume((await Job.OfAsync(desk.Rig)).Ticket))
        {
            leftOver = waiter.WaitAsync(id, Hour);
        }

        await desk.ApproveAsync(id).OkAsync();
        await AssertRefusedAsync("USER_REQUIRED", leftOver);
    }

    [Theory]
    [InlineData(-1)]
    [InlineData(86_400_001)]
    public async Task A_time_limit_is_from_zero_to_one_day(int milliseconds)
    {
        await using var desk = await ApprovalRig.RunAsync();
        var alice = await Job.OfAsync(desk.Rig);

        var error = await Assert.ThrowsAsync<ArgumentOutOfRangeException>(() => alice.WaitAsync("", TimeSpan.FromMilliseconds(milliseconds)));

        Assert.Contains("zero to one day", error.Message);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_user_has_a_hundred_waits_and_gets_them_back_when_they_end()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var alice = await Job.OfAsync(desk.Rig);
        var id = await desk.CallAsync().HeldAsync();
        var waits = Enumerable.Range(0, 100).Select(_ => alice.WaitAsync(id, Hour)).ToList();

        await AssertRefusedAsync("APPROVAL_LIMIT_REACHED", alice.WaitAsync(id, Hour));
        Assert.Equal(ApprovalStatus.Pending, (await alice.WaitAsync(id, TimeSpan.Zero)).Status);

        await desk.ApproveAsync(id).OkAsync();
        await Task.WhenAll(waits);
        Assert.Equal(ApprovalStatus.Approved, (await alice.WaitAsync(id, Hour)).Status);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_process_watches_a_thousand_calls_and_has_room_again_when_one_is_decided()
    {
        await using var desk = await ApprovalRig.RunAsync();
        using var cancel = new CancellationTokenSource();
        var first = await desk.CallAsync().HeldAsync();
        var firstWait = (await Job.OfAsync(desk.Rig)).WaitAsync(first, Hour, cancel.Token);
        List<Task> waits = [];
        foreach (var calls in Enumerable.Range(0, 999).Chunk(25))
        {
            var user = $"user{calls[0]}@example.com";
            var job = await Job.OfAsync(desk.Rig, user);
            var ids = await desk.Rig.AsUserAsync(user, tools => Task.WhenAll(calls.Select(call => tools.GetAsync($"/{call}").HeldAsync())));
            waits.AddRange(ids.Select(id => job.WaitAsync(id, Hour, cancel.Token)));
        }

        var bob = await Job.OfAsync(desk.Rig, Rig.Bob);
        var his = await desk.CallAsync(user: Rig.Bob).HeldAsync();
        Assert.Contains("1000 calls", (await AssertRefusedAsync("APPROVAL_LIMIT_REACHED", bob.WaitAsync(his, Hour))).Detail);
        Assert.DoesNotContain(waits, wait => wait.IsCompleted);

        await desk.ApproveAsync(first).OkAsync();
        await firstWait;
        var hisWait = bob.WaitAsync(his, Hour);
        await desk.ApproveAsync(his).OkAsync();
        Assert.Equal(ApprovalStatus.Approved, (await hisWait).Status);
        await cancel.CancelAsync();
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task The_manuals_route_sends_its_call_only_once_it_is_approved(bool approves)
    {
        await using var desk = await ApprovalRig.CreateAsync();
        desk.Rig.Pipeline = null;
        new Recipe("docs/guide/approvals.md", nameof(ApprovalWaiter)).ApplyTo(desk.Rig);
        await desk.Rig.StartAsync();
        var refund = desk.Rig.SendAsync(desk.Rig.Token(), "/refund", request => request.Method = HttpMethod.Post);
        await Expect.EventuallyAsync(async () => (await desk.ListAsync()).Count == 1);
        var id = (string)(await desk.ListAsync())[0]["action_id"];

        await (approves ? desk.ApproveAsync(id) : desk.RejectAsync(id, "Too late")).OkAsync();

        using var response = await refund.WaitAsync(Expect.Patience);
        Assert.Equal(approves ? "" : """{"status":"Rejected","reason":"Too late"}""", await response.Content.ReadAsStringAsync());
        Assert.Equal(approves ? 1 : 0, desk.Rig.Tool.Calls.Count);
    }

    /// <summary>Starts the rig, and returns once Alice's wait is in its second pause.</summary>
    private static async Task<(Task<ApprovalState> Wait, string Id)> BeginWaitAsync(ApprovalRig desk)
    {
        var clock = ReadClock.Of(desk.Rig);
        await desk.Rig.StartAsync();
        var alice = await Job.OfAsync(desk.Rig);
        var id = await desk.CallAsync().HeldAsync();
        clock.Reset();
        var wait = alice.WaitAsync(id, Hour);
        await clock.ReachAsync(reads: 1, pauses: 1);
        desk.Rig.Time.Advance(TimeSpan.FromSeconds(1));
        await clock.ReachAsync(reads: 2, pauses: 2);
        return (wait, id);
    }

    private static async Task<Refusal> AssertRefusedAsync(string code, Task wait)
    {
        var refusal = (await Assert.ThrowsAsync<RefusalException>(() => wait.WaitAsync(Expect.Patience))).Refusal;
        Assert.Equal(code, refusal.Code);
        return refusal;
    }

    /// <summary>Background work of one user, on one replica.</summary>
    private sealed record Job(IServiceProvider Services, string Ticket)
    {
        public static async Task<Job> OfAsync(Rig rig, string user = Rig.Alice)
        {
            var tickets = rig.Agent.Services.GetRequiredService<EndUserTickets>();
            return new Job(rig.Agent.Services, await rig.AsUserAsync(user, _ => Task.FromResult(tickets.Capture(Hour))));
        }

        public async Task<ApprovalState> WaitAsync(string id, TimeSpan limit, CancellationToken cancellation = default)
        {
            using var user = Services.GetRequiredService<EndUserTickets>().Resume(Ticket);
            return await Services.GetRequiredService<ApprovalWaiter>().WaitAsync(id, limit, cancellation).WaitAsync(Expect.Patience, CancellationToken.None);
        }
    }
}
