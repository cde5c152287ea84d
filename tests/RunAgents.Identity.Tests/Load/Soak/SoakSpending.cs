using System.Collections.Concurrent;

namespace RunAgents.Identity.Tests;

/// <summary>Drives budgets to exhaustion from both replicas at once, and holds them against what the tool received.</summary>
internal sealed class SoakSpending(SoakRig soak, SoakUsers users, SoakClient client)
{
    private const int CallsAtOnce = 4;

    private readonly ConcurrentDictionary<string, Account> _accounts = new();
    private long _calls;
    private long _sharedExhausted;

    public async Task ExhaustUsersBudgetAsync(long number)
    {
        var login = await users.LoginAsync(number / 2);
        await ExhaustAsync(SoakBudget.OfUsers(number), _ => new(login));

        // An earlier one must still be spent, also after the database has restarted.
        var earlier = number / 2;
        await CallAsync(SoakBudget.OfUsers(earlier), await users.LoginAsync(earlier / 2), Interlocked.Increment(ref _calls));
    }

    /// <summary>Each call is another user's. A budget that an outage interrupts is taken up again the next time.</summary>
    public async Task ExhaustSharedBudgetAsync()
    {
        var number = Volatile.Read(ref _sharedExhausted);
        if (await ExhaustAsync(SoakBudget.Shared(number % soak.Size.SharedBudgets), users.LoginAsync))
        {
            Interlocked.CompareExchange(ref _sharedExhausted, number + 1, number);
        }
    }

    /// <summary>Call it once, when no call is under way.</summary>
    public void Settle()
    {
        foreach (var (key, account) in _accounts)
        {
            var limit = account.Budget.Limit(soak.Size);
            var spent = soak.Tool.Spent(key);
            if (spent > limit)
            {
                soak.Tally.Add(SoakFault.BudgetOverspent, $"The tool got {spent} under {key}, whose limit is {limit}.");
            }

            if (account.LeastRefused is not { } refused)
            {
                continue;
            }

            soak.Tally.Add(account.Budget.Exhaustion);
            if (spent + account.InDoubt + refused <= limit)
            {
                soak.Tally.Add(SoakFault.BudgetRefusedWithRoom, $"The tool got {spent} under {key}, whose limit is {limit}, and {refused} more was refused.");
            }
        }
    }

    /// <summary>Returns whether the budget refused a call. It gives up where one would have to be overspent.</summary>
    private async Task<bool> ExhaustAsync(SoakBudget budget, Func<long, ValueTask<SoakLogin>> loginFor)
    {
        for (var sent = 0; sent <= budget.Limit(soak.Size); sent += CallsAtOnce)
        {
            var first = Interlocked.Add(ref _calls, CallsAtOnce) - CallsAtOnce + 1;
            var logins = await Task.WhenAll(Enumerable.Range(0, CallsAtOnce).Select(i => loginFor(first + i).AsTask()));
            var answers = await Task.WhenAll(logins.Select((login, i) => CallAsync(budget, login, first + i)));
            if (!answers.All(answer => answer.IsOk))
            {
                return answers.Any(answer => answer.Code == RefusalCodes.BudgetExceeded);
            }
        }

        return false;
    }

    private async Task<SoakAnswer> CallAsync(SoakBudget budget, SoakLogin login, long number)
    {
        var amount = 1 + (int)(number % SoakBudget.MaxAmount);
        var account = _accounts.GetOrAdd(budget.KeyFor(login.Name), _ => new Account(budget));
        var mark = soak.DatabaseOutage.Mark;
        var answer = await client.CallAsync(number, new SoakCall(login, SoakTool.WithBudgets, budget.Name, number, amount), RefusalCodes.BudgetExceeded);
        if (soak.DatabaseOutage.TouchedSince(mark))
        {
            account.NoteDoubt(budget.CostOf(amount));
        }

        if (answer.Code == RefusalCodes.BudgetExceeded)
        {
            soak.Tally.Add(SoakEvent.CallOverBudget);
            account.NoteRefused(budget.CostOf(amount));
        }

        return answer;
    }

    private sealed class Account(SoakBudget budget)
    {
        private readonly Lock _lock = new();

        public SoakBudget Budget => budget;

        /// <summary>A write whose answer the database's crash cut off may be spent with no call sent. That excuses a refusal, and never an excess.</summary>
        public int InDoubt { get; private set; }

        public int? LeastRefused { get; private set; }

        public void NoteDoubt(int cost)
        {
            lock (_lock)
            {
                InDoubt += cost;
            }
        }

        public void NoteRefused(int cost)
        {
            lock (_lock)
            {
                LeastRefused = Math.Min(LeastRefused ?? cost, cost);
            }
        }
    }
}
