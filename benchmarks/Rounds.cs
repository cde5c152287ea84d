using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Reports;

namespace RunAgents.Identity.Benchmarks;

/// <summary>Has a class's methods take turns, so that a drift of the machine touches both sides of a ratio alike.</summary>
public abstract class Rounds
{
    [Params(1, 2, 3, 4, 5, 6, 7)]
    public int Round { get; set; }

    /// <summary>Prints each method's median over the rounds.</summary>
    internal static void Print(Summary summary)
    {
        var reports = summary.Reports.ToList();
        if (reports.Find(report => !report.Success || report.ResultStatistics is null) is { } failed)
        {
            throw new InvalidOperationException($"{failed.BenchmarkCase.DisplayInfo} failed. See the log above.");
        }

        Console.WriteLine($"\n| {summary.BenchmarksCases[0].Descriptor.Type.Name} | µs | ratio | lowest | highest | bytes |\n|---|---:|---:|---:|---:|---:|");
        foreach (var method in reports.GroupBy(report => report.BenchmarkCase.Descriptor.WorkloadMethod.Name))
        {
            var ratios = method.Select(report => Time(report) / Time(reports.Find(other => other.BenchmarkCase.Descriptor.Baseline && RoundOf(other) == RoundOf(report)))).ToList();
            var bytes = Median(method.Select(report => (double)(report.GcStats.GetBytesAllocatedPerOperation(report.BenchmarkCase) ?? 0)));
            Console.WriteLine(FormattableString.Invariant(
                $"| {method.Key} | {Median(method.Select(Time)) / 1000:f2} | {Median(ratios):f3} | {ratios.Min():f3} | {ratios.Max():f3} | {bytes:n0} |"));
        }
    }

    internal static double Median(IEnumerable<double> values)
    {
        var sorted = values.Order().ToList();
        return sorted[sorted.Count / 2];
    }

    private static double Time(BenchmarkReport? report) => report?.ResultStatistics?.Median ?? double.NaN;

    private static int RoundOf(BenchmarkReport report) => (int)report.BenchmarkCase.Parameters[nameof(Round)];
}
