namespace ReplicaAgent;

/// <summary>What the process has used so far. CPU time is read on both sides of the collection that finds the live heap, so that its cost can be left out.</summary>
public sealed record Usage(TimeSpan CpuBefore, TimeSpan CpuAfter, long AllocatedBytes, long LiveBytes)
{
    public static Usage Measure()
    {
        var before = Environment.CpuUsage.TotalTime;
        GC.Collect();
        GC.WaitForPendingFinalizers();
        GC.Collect();
        return new Usage(before, Environment.CpuUsage.TotalTime, GC.GetTotalAllocatedBytes(precise: true), GC.GetGCMemoryInfo(GCKind.FullBlocking).PromotedBytes);
    }
}
