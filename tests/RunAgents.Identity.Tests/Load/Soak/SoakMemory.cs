using ReplicaAgent;

namespace RunAgents.Identity.Tests;

/// <summary>One replica after a slice, with no call under way and no audit record queued.</summary>
internal sealed record SoakSample(Usage Usage, Counts Counts, bool CacheIsFull, long BearerTokens, long ApprovedSends);

/// <summary>Samples the replicas' live heaps, and judges whether they level off.</summary>
internal sealed class SoakMemory(SoakRig soak)
{
    public const int MiB = 1024 * 1024;

    private const int MinFullSlices = 3;
    private const int ToolTokenLimit = 250_000;
    private const int BytesPerToken = 1024;

    private readonly List<SoakSample>[] _samples = [[], []];
    private readonly long[] _verifiedBeforeReload = new long[SoakSize.Replicas];

    // The pools of Kestrel, Npgsql and the runtime keep their high-water mark, which a restart or a busy machine raises.
    private long PooledBytes => (6L * MiB) + (soak.Size.Callers * 64L * 1024);

    /// <summary>A reload empties the cache of users' tokens.</summary>
    public async Task NoteReloadAsync(int replica) => _verifiedBeforeReload[replica] = (await soak.Replica(replica).CountsAsync()).VerifiedTokens;

    public Task<SoakSample[]> SampleAsync() => Task.WhenAll(soak.Replicas.Select(async (replica, number) =>
    {
        var counts = await replica.CountsAsync();
        var cacheIsFull = counts.VerifiedTokens - _verifiedBeforeReload[number] > soak.Size.CachedTokens;
        var sample = new SoakSample(await replica.UsageAsync(), counts, cacheIsFull, soak.Tally[SoakEvent.BearerTokenIssued], soak.Tally[SoakEvent.ApprovalSpent]);
        _samples[number].Add(sample);
        return sample;
    }));

    public IEnumerable<string> Problems() => _samples.SelectMany((samples, number) => ProblemsIn(samples).Select(problem => $"Replica {number + 1}: {problem}"));

    private static long ToolTokens(SoakSample sample) => Math.Min(sample.Counts.ToolTokens, ToolTokenLimit);

    private IEnumerable<string> ProblemsIn(List<SoakSample> samples)
    {
        foreach (var sample in samples.Where(sample => sample.Usage.LiveBytes > Ceiling(sample)))
        {
            yield return $"The live heap of {sample.Usage.LiveBytes / MiB} MiB is over the {Ceiling(sample) / MiB} MiB that the process and its caches need.";
        }

        var full = samples.Skip(samples.FindLastIndex(sample => !sample.CacheIsFull) + 1).ToList();
        if (full.Count < MinFullSlices)
        {
            yield return $"The cache of users' tokens was full for only the last {full.Count} slices.";
            yield break;
        }

        var first = full[0];
        var verified = full[^1].Counts.VerifiedTokens - first.Counts.VerifiedTokens;
        if (verified <= full[^1].BearerTokens - first.BearerTokens)
        {
            yield return "Tokens that were seen before were not verified again, so the cache dropped none.";
        }

        foreach (var sample in full.Where(sample => sample.Usage.LiveBytes > Level(first, sample)))
        {
            yield return $"The live heap grew from {first.Usage.LiveBytes} to {sample.Usage.LiveBytes} bytes, and {Level(first, sample)} would be level.";
        }
    }

    private long Ceiling(SoakSample sample) =>
        (128L * MiB) + (BytesPerToken * (Math.Min(sample.Counts.VerifiedTokens, soak.Size.CachedTokens) + ToolTokens(sample))) + BytesOfSends(sample);

    /// <summary>A full cache drops a tenth at a time, so the heap swings by up to a ninth. Two other caches may still be filling.</summary>
    private long Level(SoakSample first, SoakSample sample)
    {
        var swing = first.Usage.LiveBytes / 8;
        var filling = (BytesPerToken * (ToolTokens(sample) - ToolTokens(first))) + BytesOfSends(sample) - BytesOfSends(first);
        return first.Usage.LiveBytes + swing + PooledBytes + filling;
    }

    // A replica remembers its last 100,000 approved sends for a day, each with its user's claims. It makes about half of all sends.
    private long BytesOfSends(SoakSample sample) => sample.ApprovedSends * (1 + soak.Size.PaddingKiB) * 1024;
}
