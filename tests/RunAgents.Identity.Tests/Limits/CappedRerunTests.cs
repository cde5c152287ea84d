using System.Diagnostics;
using System.Reflection;
using System.Xml.Linq;

namespace RunAgents.Identity.Tests;

/// <summary>
/// Runs the tests marked [Trait("Limit", "Input")] again, one at a time, in processes with a small heap.
/// A large one is also marked Explicit. It then runs only here, and in a process of its own.
/// </summary>
public sealed class CappedRerunTests : IDisposable
{
    private const int Heap = 256 * 1024 * 1024;

    // Much of what a test made stays on the heap after it has ended, so in one process their order would decide whether they fit.
    private const int TestsInAProcess = 15;

    private static readonly TimeSpan TimeLimit = TimeSpan.FromMinutes(5);
    private static readonly Assembly Tests = typeof(CappedRerunTests).Assembly;

    private readonly string _results = Path.GetTempFileName();

    public void Dispose() => File.Delete(_results);

    [Fact]
    public async Task Each_limit_on_input_holds_under_a_memory_cap()
    {
        string[][] batches = [.. Marked(isExplicit: false).Chunk(TestsInAProcess), .. Marked(isExplicit: true).Chunk(1)];

        Assert.NotEmpty(batches);
        foreach (var batch in batches)
        {
            Assert.Equal(batch, await RunAsync(batch));
        }
    }

    private static IEnumerable<string> Marked(bool isExplicit) => Tests.GetTypes()
        .SelectMany(type => type.GetMethods())
        .Where(method => method.GetCustomAttributes<TraitAttribute>().Any(trait => trait is { Name: "Limit", Value: "Input" }))
        .Where(method => method.GetCustomAttribute<FactAttribute>().Explicit == isExplicit)
        .Select(method => $"{method.DeclaringType}.{method.Name}")
        .Order();

    /// <summary>Gives the names of the tests that ran, all of which passed.</summary>
    private async Task<List<string>> RunAsync(string[] tests)
    {
        var filter = tests.SelectMany(test => new[] { "-method", test });
        var start = new ProcessStartInfo("dotnet", [Tests.Location, "-noColor", "-parallelMode", "none", "-explicit", "on", "-result-xml", _results, .. filter])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            Environment =
            {
                [HeapCap.Variable] = $"{Heap:X}",

                // The shared array pool keeps buffers for each thread until the machine's memory is short, and takes no notice of the cap.
                // This tells it that memory is short, as a full container would.
                ["DOTNET_GCHighMemPercent"] = "1",
            },
        };

        using var child = Process.Start(start)!;
        using var limit = new CancellationTokenSource(TimeLimit);
        using var stop = limit.Token.Register(() => child.Kill(entireProcessTree: true));
        var output = string.Concat(await Task.WhenAll(child.StandardOutput.ReadToEndAsync(), child.StandardError.ReadToEndAsync()));
        await child.WaitForExitAsync();

        Assert.True(child.ExitCode == 0, limit.IsCancellationRequested ? $"The tests did not end within {TimeLimit}.\n{output}" : output);
        Assert.Contains(HeapCap.Report(Heap), output);
        var ran = XDocument.Load(_results).Descendants("test").Where(test => (string)test.Attribute("result") != "NotRun");
        return [.. ran.Select(test => $"{(string)test.Attribute("type")}.{(string)test.Attribute("method")}").Distinct().Order()];
    }
}
