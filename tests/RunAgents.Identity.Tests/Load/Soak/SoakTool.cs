using System.Collections.Concurrent;
using System.Text.Json;

namespace RunAgents.Identity.Tests;

/// <summary>The soak's tools. They check that user, token and request belong together, and keep their own count of what was spent.</summary>
internal sealed class SoakTool(SoakTally tally, SoakTokenEndpoint tokens, string homeIssuer, string customerIssuer)
{
    public const string ByExchange = "ledger";
    public const string ByConsent = "crm";
    public const string WithBudgets = "shop";
    public const string WithApprovals = "bank";

    private readonly ConcurrentDictionary<string, int> _sendsOfApproved = new();
    private readonly ConcurrentDictionary<string, int> _spent = new();

    /// <summary>Call it just before the approver decides.</summary>
    public void ExpectOnce(SoakCall call) => _sendsOfApproved[call.Path] = 0;

    public int Spent(string budgetKey) => _spent.GetValueOrDefault(budgetKey);

    /// <summary>Answers with the call's path, or with 409 and what it saw when user, token and request do not belong together.</summary>
    public async Task AnswerAsync(HttpContext context)
    {
        var path = context.Request.Path.Value!;
        var headers = context.Request.Headers;
        var user = headers["X-End-User-ID"].ToString();
        var issuer = headers["X-End-User-Issuer"].ToString();
        var token = headers.Authorization.ToString();
        if (path.Split('/') is not [_, var tool, var account, var caller, var tokenId, _] || !IsCaller(user, issuer, caller) || !IsTokenOf(token, tool, caller, tokenId))
        {
            context.Response.StatusCode = StatusCodes.Status409Conflict;
            await SoakServer.ReplyAsync(context, $"The tool got {path} as {user} of {issuer} with {token}.");
            return;
        }

        if (tool == WithApprovals)
        {
            CountSend(path);
        }
        else if (tool == WithBudgets)
        {
            using var body = await JsonDocument.ParseAsync(context.Request.Body);
            Charge(new SoakBudget(account), user, body.RootElement.GetProperty("amount").GetInt32());
        }

        await SoakServer.ReplyAsync(context, path);
    }

    private bool IsCaller(string user, string issuer, string caller) => user == caller && issuer == (SoakUsers.IsCustomer(caller) ? customerIssuer : homeIssuer);

    private bool IsTokenOf(string token, string tool, string caller, string tokenId) => tool switch
    {
        ByExchange or WithBudgets or WithApprovals => token == $"Bearer {SoakTokenEndpoint.Exchanged(caller, tokenId)}",
        ByConsent => token.StartsWith($"Bearer {tokens.GrantPrefix(caller)}", StringComparison.Ordinal),
        _ => token.Length == 0,
    };

    private void CountSend(string path)
    {
        if (!_sendsOfApproved.ContainsKey(path))
        {
            tally.Add(SoakFault.SentWithoutApproval, path);
        }
        else if (_sendsOfApproved.AddOrUpdate(path, 1, (_, sends) => sends + 1) > 1)
        {
            tally.Add(SoakFault.ApprovalSpentTwice, path);
        }
        else
        {
            tally.Add(SoakEvent.ApprovalSpent);
        }
    }

    private void Charge(SoakBudget budget, string user, int amount)
    {
        var cost = budget.CostOf(amount);
        _spent.AddOrUpdate(budget.KeyFor(user), cost, (_, spent) => spent + cost);
        tally.Add(SoakEvent.CallWithinBudget);
    }
}
