namespace RunAgents.Identity.Tests;

/// <summary>Has a call held on one replica and approved on the other, then races its retry on both. The tool counts how often it arrives.</summary>
internal sealed class SoakApprovals(SoakRig soak, SoakUsers users, SoakClient client)
{
    public async Task RaceAsync(long number)
    {
        var mark = soak.DatabaseOutage.Mark;
        var call = new SoakCall(await users.LoginAsync(number), SoakTool.WithApprovals, "payments", number, Amount: 100);
        var held = await client.CallAsync(number, call, RefusalCodes.ApprovalRequired);
        if (held.Code != RefusalCodes.ApprovalRequired)
        {
            return;
        }

        soak.Tool.ExpectOnce(call);
        var decided = await client.ApproveAsync(number + 1, users.Staff(), held.Member("action_id"));
        if (!decided.IsOk)
        {
            return;
        }

        var retries = await client.CallBothAsync(number, call, RefusalCodes.ApprovalRequired);
        var heldAnew = retries.Count(retry => retry.Code == RefusalCodes.ApprovalRequired);
        soak.Tally.Add(SoakEvent.RetryHeldAnew, heldAnew);

        // The database's crash can cut off the answer to the write that takes the approval.
        if (heldAnew == retries.Length && !soak.DatabaseOutage.TouchedSince(mark))
        {
            soak.Tally.Add(SoakFault.ApprovalLost, call.Path);
        }
    }
}
