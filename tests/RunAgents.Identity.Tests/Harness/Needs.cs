using System.ComponentModel;
using System.Diagnostics;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>What some tests need besides the SDK.</summary>
internal static class Needs
{
    private static readonly Lazy<Version?> NodeVersion = new(AskNodeVersion);

    private static string[] SearchPath => (Environment.GetEnvironmentVariable("PATH") ?? "").Split(Path.PathSeparator);

    /// <summary>A path inside the public test data. The test skips when that is not on this machine.</summary>
    public static string Vectors(string path)
    {
        var folder = Environment.GetEnvironmentVariable("RUNAGENTS_TEST_VECTORS");
        Assert.SkipWhen(string.IsNullOrEmpty(folder), "RUNAGENTS_TEST_VECTORS does not name a folder of test data.");
        return Path.Combine(folder, path);
    }

    /// <summary>The folder tests/peers, ready to run. Without Node or the packages the test skips, or under CI fails.</summary>
    public static string Node()
    {
        var peers = Repository.PathOf("tests", "peers");
        var packages = JsonNode.Parse(File.ReadAllText(Path.Combine(peers, "package.json")))!["dependencies"]!.AsObject();
        Require(NodeVersion.Value >= new Version(20, 19), "Node.js 20.19 or later is not on the PATH.");
        Require(packages.All(package => Directory.Exists(Path.Combine(peers, "node_modules", package.Key))),
            "The Node peers are not installed. Run: npm ci --prefix tests/peers");
        return peers;
    }

    /// <summary>The folder of PostgreSQL's server programs. Without them the test skips, or under CI fails.</summary>
    public static string Postgres()
    {
        // Debian and Ubuntu keep them off the PATH.
        const string Versions = "/usr/lib/postgresql";
        var folder = SearchPath
            .Concat(Directory.Exists(Versions) ? Directory.GetDirectories(Versions).OrderDescending().Select(version => Path.Combine(version, "bin")) : [])
            .FirstOrDefault(folder => File.Exists(Path.Combine(folder, OperatingSystem.IsWindows() ? "initdb.exe" : "initdb")));
        Require(folder is not null, $"PostgreSQL is not installed: initdb is neither on the PATH nor under {Versions}.");
        return folder!;
    }

    /// <summary>The system's Chromium. Without it the test skips, or under CI fails.</summary>
    public static string Chromium()
    {
        string[] names = ["chromium", "chromium-browser", "google-chrome", "chrome.exe"];
        var program = Environment.GetEnvironmentVariable("RUNAGENTS_TEST_CHROMIUM") is { Length: > 0 } named
            ? named
            : names.SelectMany(name => SearchPath.Select(folder => Path.Combine(folder, name))).FirstOrDefault(File.Exists);
        Require(File.Exists(program), "Chromium was not found. Put it on the PATH, or its full path in RUNAGENTS_TEST_CHROMIUM.");
        return program!;
    }

    // A skip in CI would hide that the test never ran.
    private static void Require(bool present, string reason)
    {
        Assert.True(present || Environment.GetEnvironmentVariable("CI") != "true", reason);
        Assert.SkipUnless(present, reason);
    }

    private static Version? AskNodeVersion()
    {
        try
        {
            using var node = Process.Start(new ProcessStartInfo("node", "--version") { RedirectStandardOutput = true })!;
            return Version.TryParse(node.StandardOutput.ReadToEnd().Trim().TrimStart('v'), out var version) ? version : null;
        }
        catch (Win32Exception)
        {
            return null;
        }
    }
}
