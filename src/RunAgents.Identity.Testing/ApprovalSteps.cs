namespace RunAgents.Identity.Testing;

/// <summary>Approves through the agent's own routes, or else its console, so that its policy for approvers applies.</summary>
internal static class ApprovalSteps
{
    public static async Task<string> ActionIdInAsync(HttpResponseMessage held) =>
        await AgentAnswer.MemberAsync(held, "action_id") ?? throw new InvalidOperationException(
            $"The agent's answer ({(int)held.StatusCode}) has no action_id. Pass an APPROVAL_REQUIRED answer, or the ID itself.");

    public static async Task ApproveAsync(HttpClient approver, string actionId)
    {
        var id = Uri.EscapeDataString(actionId);
        using var byRoute = await approver.PostAsync($"runagents/approvals/{id}/approve", content: null);
        if (byRoute.IsSuccessStatusCode && await AgentAnswer.MemberAsync(byRoute, "action_id") == actionId)
        {
            return;
        }

        if (await AgentAnswer.MemberAsync(byRoute, "code") is not null)
        {
            throw new InvalidOperationException($"The agent did not approve the call: {await AgentAnswer.DescribeAsync(byRoute)}");
        }

        // This form takes an approver's decision, and also a user's confirmation of their own call.
        using var byConsole = await HeldRedirects.SendAsync(approver, HttpMethod.Post, $"runagents/console/calls/{id}/approve", new FormUrlEncodedContent([]));
        var nextPage = byConsole.Headers.Location ?? byConsole.RequestMessage?.RequestUri;
        if (nextPage?.OriginalString.EndsWith("?done=approved", StringComparison.Ordinal) != true)
        {
            throw new InvalidOperationException(
                $"The agent did not approve the call: its approval route answered {(int)byRoute.StatusCode}, and its console {(int)byConsole.StatusCode}. " +
                "Check that it calls MapRunAgentsApprovals or MapRunAgentsConsole, that the call still waits, and that this user may approve it.");
        }
    }
}
