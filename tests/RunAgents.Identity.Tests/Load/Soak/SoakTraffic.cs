using System.Diagnostics;

namespace RunAgents.Identity.Tests;

/// <summary>Callers who give each user a turn, round after round. Every so often a turn also races an approval or a budget.</summary>
internal sealed class SoakTraffic(SoakRig soak, SoakUsers users, SoakClient client, SoakSpending spending)
{
    private const int MaxFaults = 10_000;

    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(25);

    private readonly SoakSize _size = soak.Size;
    private readonly SoakApprovals _approvals = new(soak, users, client);
    private Task[] _callers = [];
    private long _turns;
    private volatile bool _isStopping;

    /// <summary>Each consent begins on one replica, comes back to the other, and is completed on the first.</summary>
    public Task ConsentAsync() => Parallel.ForEachAsync(Enumerable.Range(0, _size.Users).Where(users.HasGrant), soak.Limit, async (user, _) =>
    {
        var replica = user / _size.UsersPerGrant;
        var login = await users.LoginAsync(user);
        var asked = await client.CallAsync(replica, new SoakCall(login, SoakTool.ByConsent, "any", 0), RefusalCodes.ConsentRequired);
        Assert.True(asked.Code == RefusalCodes.ConsentRequired, $"{asked}");
        var state = AuthServer.Fields(new Uri(asked.Member("authorization_url")).Query)["state"];
        var handle = await soak.Replica(replica + 1).ReturnFromConsentAsync(code: login.Name, state);
        var completed = await client.DecideAsync(replica, HttpMethod.Post, "/runagents/consent/complete", login, new { handle });
        Assert.True(completed.IsOk, $"{completed}");
    });

    public void Start()
    {
        _isStopping = false;
        _callers = [.. Enumerable.Range(0, _size.Callers).Select(_ => Task.Run(TakeTurnsAsync))];
    }

    /// <summary>Ends when no call is under way.</summary>
    public Task StopAsync()
    {
        _isStopping = true;
        return Task.WhenAll(_callers);
    }

    public async Task UntilCallsAsync(long calls)
    {
        while (soak.Tally[SoakEvent.ToolCall] < calls)
        {
            await WaitAMomentAsync();
        }
    }

    /// <summary>Waits for something that should happen soon.</summary>
    public async Task UntilAsync(string what, Func<Task<bool>> holds)
    {
        var waited = Stopwatch.StartNew();
        while (!await holds())
        {
            Assert.True(waited.Elapsed < _size.Patience, $"Waited {_size.Patience} in vain until {what}.");
            await WaitAMomentAsync();
        }
    }

    public Task UntilAsync(string what, Func<bool> holds) => UntilAsync(what, () => Task.FromResult(holds()));

    private async Task WaitAMomentAsync()
    {
        Assert.True(soak.Tally.Faults < MaxFaults, $"The soak was given up after {MaxFaults} faults.");
        await (Array.Find(_callers, caller => caller.IsFaulted) ?? Task.Delay(Poll, soak.Limit));
    }

    private async Task TakeTurnsAsync()
    {
        while (!_isStopping)
        {
            var turn = Interlocked.Increment(ref _turns);
            await CallAsync(turn);
            if (turn % _size.TurnsPerApproval == 0)
            {
                await _approvals.RaceAsync(turn / _size.TurnsPerApproval);
            }

            if (turn % _size.TurnsPerUsersBudget == 1)
            {
                await spending.ExhaustUsersBudgetAsync(turn / _size.TurnsPerUsersBudget);
            }

            if (turn % _size.TurnsPerSharedBudget == 2)
            {
                await spending.ExhaustSharedBudgetAsync();
            }
        }
    }

    private async Task CallAsync(long turn)
    {
        // Adding the user spreads new tokens over the rounds, and each user's calls go to the replicas by turns.
        var user = (int)(turn % _size.Users);
        var step = (turn / _size.Users) + user;
        var login = step % _size.CallsPerToken == 0 ? await users.RenewAsync(user) : await users.LoginAsync(user);
        if (users.HasGrant(user))
        {
            // Both at once, so that every refresh is a race.
            await client.CallBothAsync(step, new SoakCall(login, SoakTool.ByConsent, "any", turn));
        }
        else
        {
            await client.CallAsync(step, new SoakCall(login, SoakTool.ByExchange, "any", turn));
        }
    }
}
