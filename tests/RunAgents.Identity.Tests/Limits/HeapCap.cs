using RunAgents.Identity.Tests;

[assembly: AssemblyFixture(typeof(HeapCap))]

namespace RunAgents.Identity.Tests;

/// <summary>In a test process with a capped heap, reports the cap and ends the process when it is hit.</summary>
public sealed class HeapCap
{
    public const string Variable = "DOTNET_GCHeapHardLimit";

    public HeapCap()
    {
        if (Environment.GetEnvironmentVariable(Variable) is null)
        {
            return;
        }

        Console.Error.WriteLine(Report(GC.GetGCMemoryInfo().TotalAvailableMemoryBytes));

        // The library fails closed, so running out of memory could pass for the refusal that a test expects.
        AppDomain.CurrentDomain.FirstChanceException += (_, thrown) =>
        {
            if (thrown.Exception is OutOfMemoryException)
            {
                Environment.FailFast("The heap reached its cap.", thrown.Exception);
            }
        };
    }

    public static string Report(long bytes) => $"The heap is capped at {bytes} bytes.";
}
