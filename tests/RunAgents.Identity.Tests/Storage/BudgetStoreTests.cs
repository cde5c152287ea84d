using static RunAgents.Identity.Tests.RuleRig;

namespace RunAgents.Identity.Tests;

public sealed class BudgetStoreTests
{
    private const string Exceeded = "BUDGET_EXCEEDED";
    private const string Fifty = "{'Permission':'Allow','Budget':{'Calls':50,'Per':'1h'}}";
    private const string OneCall = "{'Permission':'Allow','Operations':'GET','Budget':{'Calls':1,'Per':'1h'}}";

    [Theory]
    [InlineData(Store.PostgreSql, false)]
    [InlineData(Store.PostgreSql, true)]
    [InlineData(Store.Sqlite, false)]
    public async Task Two_hundred_calls_on_three_replicas_with_room_for_fifty_send_exactly_fifty(Store store, bool withSecondBudget)
    {
        await using var stored = await CreateAsync(store, null, Fifty, withSecondBudget ? "{'Permission':'Allow','Budget':{'Calls':60,'Per':'1d','Shared':true}}" : AllowAll);
        await stored.Rig.StartAsync();
        await using var first = await StartReplicaAsync(stored);
        await using var second = await StartReplicaAsync(stored);
        await using var third = await StartReplicaAsync(stored);
        AgentProcess[] replicas = [first, second, third];

        var answers = await Task.WhenAll(Enumerable.Range(0, 200).Select(i => replicas[i % 3].SendAsync()));

        Assert.Equal(50, stored.Rig.Tool.Calls.Count);
        Assert.Equal(150, (await Task.WhenAll(answers.Where(answer => !answer.IsSuccessStatusCode).Select(answer => answer.RefusedAsync(403, Exceeded)))).Length);

        // Calls that lost the race for one budget have given the other back.
        var ofBob = await Task.WhenAll(Enumerable.Range(0, 20).Select(i => replicas[i % 3].SendAsync(user: Rig.Bob)));
        Assert.Equal(withSecondBudget ? 10 : 20, ofBob.Count(answer => answer.IsSuccessStatusCode));
    }

    [Fact]
    public async Task Two_hundred_calls_in_one_process_with_no_database_send_exactly_fifty()
    {
        await using var desk = await StartAsync(Fifty);

        var answers = await desk.Rig.AsUserAsync(Rig.Alice, tools => Task.WhenAll(Enumerable.Range(0, 200).Select(_ => Task.Run(() => tools.GetAsync("/")))));

        Assert.Equal((50, 150), (desk.Rig.Tool.Calls.Count, answers.Count(answer => answer.GetRefusal()?.Code == Exceeded)));
    }

    [Theory]
    [InlineData(Store.PostgreSql)]
    [InlineData(Store.Sqlite)]
    public async Task What_was_spent_survives_a_restart(Store store)
    {
        await using var stored = await CreateAsync(store, null, OneCall);
        await stored.Rig.StartAsync();
        await stored.Rig.CallToolAsync().OkAsync();

        await stored.RestartAsync();

        await stored.Rig.CallToolAsync().RefusedAsync(403, Exceeded);
    }

    [Fact]
    public async Task A_store_that_is_down_gives_503_to_the_calls_with_a_budget()
    {
        await using var cluster = await PostgresCluster.CreateAsync();
        await using var stored = await CreateAsync(Store.PostgreSql, cluster, AllowAll, OneCall);
        await stored.Rig.StartAsync();

        await cluster.StopAsync();

        await stored.Rig.CallToolAsync().RefusedAsync(503, "STORE_UNAVAILABLE");
        await stored.Rig.CallToolAsync(method: "POST").OkAsync();
        Assert.Single(stored.Rig.Tool.Calls);
    }

    [Fact]
    public async Task Calls_that_wait_behind_a_store_that_hangs_give_up()
    {
        await using var stored = await CreateAsync(Store.PostgreSql, null, Fifty);
        var rig = stored.Rig;
        await rig.StartAsync();
        await using var blocker = await stored.Database.OpenAsync();
        await using var command = blocker.CreateCommand();
        command.CommandText = "BEGIN; LOCK TABLE runagents_records";
        await command.ExecuteNonQueryAsync();

        var answers = await rig.AsUserAsync(Rig.Alice, async tools =>
        {
            var calls = Task.WhenAll(Enumerable.Range(0, 20).Select(_ => tools.GetAsync("/").RefusedAsync(503, "STORE_UNAVAILABLE")));
            await rig.TickUntilAsync(() => Task.FromResult(calls.IsCompleted));
            return await calls;
        });

        Assert.Contains(answers, detail => detail.Contains("waited 30 seconds"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_call_that_loses_two_hundred_races_gets_503_and_spends_nothing()
    {
        await using var stored = await CreateAsync(Store.Sqlite, null, OneCall.Replace(":1,", ":2,"));
        await stored.Rig.StartAsync();
        await stored.Rig.CallToolAsync().OkAsync();

        // To the library, a write that changes no row is one that another replica came before.
        await stored.Database.QueryAsync("CREATE TABLE races (lost TEXT)");
        await stored.Database.QueryAsync("CREATE TRIGGER lose BEFORE UPDATE ON runagents_records BEGIN INSERT INTO races VALUES ('x'); SELECT RAISE(IGNORE); END");

        Assert.Contains("keeps changing", await stored.Rig.CallToolAsync().RefusedAsync(503, "STORE_UNAVAILABLE"));
        Assert.Equal(200, (await stored.Database.QueryAsync("SELECT lost FROM races")).Count);
        await stored.Database.QueryAsync("DROP TRIGGER lose");
        await stored.Rig.CallToolAsync().OkAsync();
        Assert.Equal(2, stored.Rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task A_row_that_was_changed_gives_503_and_not_a_fresh_budget()
    {
        await using var stored = await CreateAsync(Store.Sqlite, null, OneCall);
        await stored.Rig.StartAsync();
        await stored.Rig.CallToolAsync().OkAsync();
        await stored.Rig.CallToolAsync(user: Rig.Bob).OkAsync();

        await stored.Database.QueryAsync("UPDATE runagents_records SET sealed = 'AAAA'");

        Assert.Contains("does not open", await stored.Rig.CallToolAsync().RefusedAsync(503, "STORE_UNAVAILABLE"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_user_has_one_small_row_however_often_they_call_and_it_is_swept()
    {
        await using var stored = await CreateAsync(Store.Sqlite, null, "{'Permission':'Allow','Budget':{'Calls':1000000,'Per':'1m'}}");
        var rig = stored.Rig;
        await rig.StartAsync();

        await rig.AsUserAsync(Rig.Alice, async tools =>
        {
            for (var i = 0; i < 400; i++)
            {
                await tools.GetAsync("/").OkAsync();
                rig.Time.Advance(TimeSpan.FromMilliseconds(250));
            }

            return true;
        });

        Assert.InRange(Assert.Single(await RowsAsync()).Length, 1000, 5000);
        await Expect.EventuallyAsync(async () =>
        {
            rig.Time.Advance(TimeSpan.FromMinutes(5));
            return await RowsAsync() is [];
        });

        Task<List<string>> RowsAsync() => stored.Database.QueryAsync("SELECT sealed FROM runagents_records");
    }

    private static async Task<StoreRig> CreateAsync(Store store, PostgresCluster? cluster, params string[] rules)
    {
        var database = await TestDatabase.CreateAsync(store, cluster);
        var stored = new StoreRig(await Rig.CreateAsync(), await AuthServer.StartAsync(), database);
        stored.Rig.WithRules(rules).Builder = builder =>
        {
            stored.KeyRing.AddTo(builder.Services);
            database.AddTo(builder.Services);
        };
        return stored;
    }

    private static Task<AgentProcess> StartReplicaAsync(StoreRig stored) => AgentProcess.StartAsync(stored.Rig, stored.Database, stored.KeyRing);
}
