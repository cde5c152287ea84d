namespace RunAgents.Identity.Tests;

/// <summary>The clone that the tests were built in.</summary>
internal static class Repository
{
    /// <summary>The full path of a file or folder, given from the clone's root.</summary>
    public static string PathOf(params string[] parts)
    {
        var root = new DirectoryInfo(AppContext.BaseDirectory);
        while (!File.Exists(Path.Combine(root.FullName, "RunAgents.Identity.sln")))
        {
            root = root.Parent ?? throw new InvalidOperationException($"The tests run outside a clone, so {Path.Combine(parts)} cannot be found.");
        }

        return Path.Combine([root.FullName, .. parts]);
    }
}
