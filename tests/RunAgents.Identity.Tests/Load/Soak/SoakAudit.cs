namespace RunAgents.Identity.Tests;

/// <summary>Holds the stored audit records against those that the callers know to be due.</summary>
internal sealed class SoakAudit(SoakRig soak, SoakTraffic traffic)
{
    private readonly SoakTally _tally = soak.Tally;

    public async Task<long> DroppedAsync() => (await Task.WhenAll(soak.Replicas.Select(replica => replica.CountsAsync()))).Sum(counts => counts.DroppedRecords);

    /// <summary>Waits until the replicas' queues are empty. Call it while no call is under way.</summary>
    public async Task DrainAsync()
    {
        var kept = _tally[SoakEvent.AuditRecordDue] - await DroppedAsync();
        await traffic.UntilAsync($"{kept} audit records are stored", async () => await soak.Database.ChainLengthsAsync() >= kept);
    }

    /// <summary>Counts every row. One too many is a fault as well.</summary>
    public async Task SettleAsync()
    {
        var stored = await soak.Database.CountRecordsAsync();
        _tally.Add(SoakEvent.AuditRecordStored, stored);
        var expected = _tally[SoakEvent.AuditRecordDue] - _tally[SoakEvent.AuditRecordDroppedWithoutDatabase];
        if (stored != expected)
        {
            _tally.Add(SoakFault.AuditRecordLost, $"{stored} are stored, and {expected} should be.", Math.Abs(expected - stored));
        }
    }
}
