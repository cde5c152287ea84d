namespace RunAgents.Identity.Tests;

/// <summary>The short form by default. The full form is SOAK_CALLS=10000000 and SOAK_USERS=100000. It needs the machine, so it runs alone.</summary>
[CollectionDefinition(nameof(SoakTests), DisableParallelization = true)]
[Collection(nameof(SoakTests))]
public sealed class SoakTests(ITestOutputHelper output)
{
    [Fact]
    public async Task Two_replicas_mix_up_no_user_spend_nothing_twice_lose_no_record_and_level_off_while_settings_change_and_servers_restart()
    {
        var size = SoakSize.FromEnvironment();
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(TestContext.Current.CancellationToken);
        limit.CancelAfter(size.TimeLimit);
        await using var soak = new SoakRig(size, limit.Token);
        await soak.StartAsync();
        var report = new SoakReport(soak, output);
        var memory = new SoakMemory(soak);

        try
        {
            await RunAsync(soak, memory, report);
            output.WriteLine($"The database has {await soak.Database.BytesAsync() / SoakMemory.MiB} MiB.");
        }
        finally
        {
            report.Totals();
            report.Logs();

            // After a failure, callers are still at work.
            await limit.CancelAsync();
        }

        string[] problems = [.. soak.Tally.Examples, .. TooRare(soak), .. memory.Problems()];
        Assert.True(problems.Length == 0, string.Join('\n', problems));
    }

    private static async Task RunAsync(SoakRig soak, SoakMemory memory, SoakReport report)
    {
        var users = new SoakUsers(soak);
        var client = new SoakClient(soak);
        var spending = new SoakSpending(soak, users, client);
        var traffic = new SoakTraffic(soak, users, client, spending);
        var audit = new SoakAudit(soak, traffic);
        var disturb = new SoakDisturbances(soak, users, client, traffic, audit, memory);
        var callsPerSlice = soak.Size.Calls / SoakSize.Slices;

        await traffic.ConsentAsync();
        report.Begin(await memory.SampleAsync());
        foreach (var slice in Plan(disturb))
        {
            var first = soak.Tally[SoakEvent.ToolCall];
            await disturb.ExpireGrantsAsync();
            traffic.Start();
            await traffic.UntilCallsAsync(first + (callsPerSlice / 4));
            foreach (var disturbance in slice.Disturbances)
            {
                await disturbance();
            }

            await traffic.UntilCallsAsync(first + callsPerSlice);
            await traffic.StopAsync();

            // Records that wait in a queue would count as heap.
            await audit.DrainAsync();
            report.Slice(await memory.SampleAsync(), slice.Name);
        }

        spending.Settle();
        await audit.SettleAsync();
    }

    // A reload empties the cache of users' tokens, so both come early.
    private static Slice[] Plan(SoakDisturbances disturb) =>
    [
        new("settings reload", disturb.ReloadAsync),
        new("key rotates, token endpoint restarts", disturb.RotateKeyAsync, disturb.RestartTokenEndpointAsync),
        new("settings reload", disturb.ReloadAsync),
        new("issuer restarts, provider is registered", () => Task.WhenAll(disturb.RestartIssuerAsync(), disturb.RegisterProviderAsync())),
        new("database restarts", disturb.RestartDatabaseAsync),
        new("key rotates", disturb.RotateKeyAsync),
        new("issuer and token endpoint restart", disturb.RestartIssuerAsync, disturb.RestartTokenEndpointAsync),
        new("database restarts", disturb.RestartDatabaseAsync),
        new(""),
        new(""),
    ];

    /// <summary>A soak in which something hardly happened proves nothing about it. Each floor is well under what the slices without an outage give.</summary>
    private static IEnumerable<string> TooRare(SoakRig soak)
    {
        var size = soak.Size;
        var approvals = size.Calls / size.TurnsPerApproval;
        var usersBudgets = size.Calls / size.TurnsPerUsersBudget;
        var floors = new Dictionary<SoakEvent, int>
        {
            [SoakEvent.ToolCall] = size.Calls / SoakSize.Slices * SoakSize.Slices,
            [SoakEvent.CallWithExchangedToken] = size.Calls / 3,
            [SoakEvent.CallWithGrant] = size.Calls / size.UsersPerGrant / 2,
            [SoakEvent.CallWithCookie] = size.Calls / 30,
            [SoakEvent.CallOfRegisteredProvider] = size.Calls / 100,
            [SoakEvent.UserServedByBothReplicas] = size.Users * 9 / 10,
            [SoakEvent.RefreshTokenSpent] = 4 * size.Users / size.UsersPerGrant,
            [SoakEvent.ApprovalSpent] = approvals / 3,
            [SoakEvent.RetryHeldAnew] = approvals / 3,
            [SoakEvent.CallWithinBudget] = usersBudgets * 2,
            [SoakEvent.CallOverBudget] = usersBudgets,
            [SoakEvent.UsersCallsExhausted] = usersBudgets / 8,
            [SoakEvent.UsersSumExhausted] = usersBudgets / 8,
            [SoakEvent.SharedCallsExhausted] = size.SharedBudgets / 8,
            [SoakEvent.SharedSumExhausted] = size.SharedBudgets / 8,
            [SoakEvent.ExchangeRefusedWithoutTokenEndpoint] = 2 * size.RefusalsPerOutage,
            [SoakEvent.GrantRefusedWithoutTokenEndpoint] = 2 * size.RefusalsPerOutage,
            [SoakEvent.BudgetOrApprovalRefusedWithoutDatabase] = 2 * size.RefusalsPerOutage,
        };
        return floors.Where(floor => soak.Tally[floor.Key] < floor.Value)
            .Select(floor => $"{floor.Key} happened {soak.Tally[floor.Key]} times, and should have at least {floor.Value}.");
    }

    private sealed record Slice(string Name, params Func<Task>[] Disturbances);
}
