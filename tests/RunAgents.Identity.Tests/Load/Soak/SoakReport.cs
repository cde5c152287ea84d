using System.Diagnostics;
using System.Text.RegularExpressions;

namespace RunAgents.Identity.Tests;

/// <summary>Prints a line for each slice as it ends, and the totals.</summary>
internal sealed class SoakReport(SoakRig soak, ITestOutputHelper output)
{
    private const int MaxLogLines = 15;

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private Moment _last;

    public void Begin(SoakSample[] samples)
    {
        output.WriteLine("CPU time is in microseconds a call, and the harness is the callers, the tools and the token endpoint.");
        output.WriteLine("    calls  seconds  user cache    live heap MiB  replicas' CPU  harness CPU  bytes/call  audit dropped  faults");
        _last = Now(samples);
    }

    public void Slice(SoakSample[] samples, string disturbance)
    {
        var now = Now(samples);
        double calls = now.Calls - _last.Calls;
        var changes = samples.Zip(_last.Samples, (after, before) => new Change(before, after)).ToList();
        var heaps = string.Join(' ', samples.Select(sample => $"{(double)sample.Usage.LiveBytes / SoakMemory.MiB,7:F1}"));
        var cache = samples.All(sample => sample.CacheIsFull) ? "full" : "filling";
        output.WriteLine(
            $"{now.Calls,9} {(now.Elapsed - _last.Elapsed).TotalSeconds,8:F1} {cache,11} {heaps,16} " +
            $"{changes.Sum(change => change.Cpu.TotalMicroseconds) / calls,14:F0} {(now.Cpu - _last.Cpu).TotalMicroseconds / calls,12:F0} " +
            $"{changes.Sum(change => change.Bytes) / calls,11:F0} {samples.Sum(sample => sample.Counts.DroppedRecords),14} {soak.Tally.Faults,7}  {disturbance}");
        _last = now;
    }

    public void Totals()
    {
        output.WriteLine($"{soak.Size.Users} users, {soak.Size.CallsPerToken} calls for each token, {_clock.Elapsed.TotalSeconds:F0} seconds.");
        foreach (var what in Enum.GetValues<SoakEvent>())
        {
            output.WriteLine($"{soak.Tally[what],12:N0}  {InWords(what)}");
        }

        foreach (var what in Enum.GetValues<SoakFault>())
        {
            output.WriteLine($"{soak.Tally[what],12:N0}  fault: {InWords(what)}");
        }

        foreach (var example in soak.Tally.Examples)
        {
            output.WriteLine(example);
        }
    }

    /// <summary>The commonest messages, without their stack traces.</summary>
    public void Logs()
    {
        var lines = soak.Replicas.SelectMany(replica => replica.Process.Output.Split('\n')).Select(line => line.Trim());
        var messages = lines.Where(line => !Regex.IsMatch(line, "^(at |---|warn:|fail:|listening |$)")).CountBy(line => line);
        foreach (var (message, times) in messages.OrderByDescending(message => message.Value).Take(MaxLogLines))
        {
            output.WriteLine($"The replicas logged {times} times: {message}");
        }
    }

    private static string InWords(Enum name) => Regex.Replace($"{name}", "(?<=.)[A-Z]", " $0").ToLowerInvariant();

    private Moment Now(SoakSample[] samples) => new(soak.Tally[SoakEvent.ToolCall], _clock.Elapsed, Environment.CpuUsage.TotalTime, samples);

    private sealed record Moment(long Calls, TimeSpan Elapsed, TimeSpan Cpu, SoakSample[] Samples);

    private sealed record Change(SoakSample Before, SoakSample After)
    {
        public TimeSpan Cpu => After.Usage.CpuBefore - Before.Usage.CpuAfter;

        public long Bytes => After.Usage.AllocatedBytes - Before.Usage.AllocatedBytes;
    }
}
