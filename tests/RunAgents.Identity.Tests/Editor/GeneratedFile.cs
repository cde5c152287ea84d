namespace RunAgents.Identity.Tests;

/// <summary>A committed file that is made from the options.</summary>
internal static class GeneratedFile
{
    public static string Read(string path) => File.ReadAllText(path).ReplaceLineEndings("\n");

    /// <summary>Fails when the file is stale, unless the environment asks to have it rewritten.</summary>
    public static void AssertHolds(string path, string made)
    {
        var isStale = made != Read(path);
        if (isStale && Environment.GetEnvironmentVariable("RUNAGENTS_WRITE_SCHEMA") == "1")
        {
            // Other tests read the manual meanwhile, and must not find half a page.
            var draft = $"{path}.tmp";
            File.WriteAllText(draft, made);
            File.Move(draft, path, overwrite: true);
        }

        Assert.True(made == Read(path), $"{Path.GetFileName(path)} differs from the options. Change their doc comments and not the file, run this test with RUNAGENTS_WRITE_SCHEMA=1, and commit the result.");
    }
}
