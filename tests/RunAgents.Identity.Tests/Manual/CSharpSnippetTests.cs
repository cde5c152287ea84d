using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace RunAgents.Identity.Tests;

/// <summary>Compiles each C# block as the Program.cs of a new web project, with warnings as errors.</summary>
public class CSharpSnippetTests
{
    // The Web SDK's implicit usings, and what a snippet may take as given. A snippet's own variables hide these.
    private const string Preamble = """
        global using System;
        global using System.Collections.Generic;
        global using System.IO;
        global using System.Linq;
        global using System.Net.Http;
        global using System.Net.Http.Json;
        global using System.Threading;
        global using System.Threading.Tasks;
        global using Microsoft.AspNetCore.Builder;
        global using Microsoft.AspNetCore.Hosting;
        global using Microsoft.AspNetCore.Http;
        global using Microsoft.AspNetCore.Routing;
        global using Microsoft.Extensions.Configuration;
        global using Microsoft.Extensions.DependencyInjection;
        global using Microsoft.Extensions.Hosting;
        global using Microsoft.Extensions.Logging;
        global using static Given;

        static class Given
        {
            public static WebApplicationBuilder builder { get; set; } = null!;
            public static WebApplication app => null!;
            public static IHttpClientFactory clients => null!;
            public static ModelContextProtocol.Client.McpClient mcp => null!;
            public static Microsoft.Extensions.AI.IChatClient model => null!;
            public static string key => null!;
        }

        interface IVault { Task<string?> ReadAsync(string name, CancellationToken cancellationToken); }

        static class Ledger { public class LedgerClient; }

        namespace Web.Components { class App : Microsoft.AspNetCore.Components.ComponentBase; }
        """;

    // No package names this assembly as a friend, so only the public API is in reach.
    internal static readonly CSharpCompilation NewProject = CSharpCompilation.Create(
        "NewAgent",
        [CSharpSyntaxTree.ParseText(Preamble)],
        Libraries().Select(file => MetadataReference.CreateFromFile(file)),
        new CSharpCompilationOptions(OutputKind.ConsoleApplication, nullableContextOptions: NullableContextOptions.Enable, concurrentBuild: false));

    [Fact]
    public void Every_CSharp_block_compiles()
    {
        var snippets = ManualPage.AllSnippets.Where(snippet => snippet.Language == "csharp").ToList();

        Assert.Contains(snippets, snippet => snippet.Place.StartsWith("README.md", StringComparison.Ordinal));
        var faults = snippets.SelectMany(snippet => Faults(snippet.Text).Select(fault => $"{snippet.Place} {fault}")).ToList();
        Assert.True(faults.Count == 0, string.Join('\n', faults));
    }

    [Fact]
    public void The_blocks_on_testing_compile_without_the_Web_SDKs_usings()
    {
        var usings = Preamble.Split('\n').Where(line => line.StartsWith("global using System", StringComparison.Ordinal) && !line.Contains("Json"));
        var testProject = NewProject.RemoveAllSyntaxTrees().AddSyntaxTrees(CSharpSyntaxTree.ParseText(string.Concat(usings)));
        var blocks = ManualPage.AllSnippets.Where(snippet => snippet.Language == "csharp" && snippet.Place.Contains("/testing.md")).ToList();

        Assert.NotEmpty(blocks);
        Assert.All(blocks, block => Assert.Empty(Faults(block.Text, testProject)));
    }

    // Data Protection has a Secret too, and most agents set that up in the same file.
    [Fact]
    public void No_block_names_the_type_Secret()
    {
        var blocks = ManualPage.AllSnippets.Where(snippet => snippet.Language == "csharp");

        Assert.All(blocks, block => Assert.DoesNotContain(CSharpSyntaxTree.ParseText(block.Text).GetRoot().DescendantTokens(), token => token.Text == "Secret"));
    }

    [Theory]
    [InlineData("builder.Services.AddRunAgentIdentity();", "CS1061")]
    [InlineData("app.MapGet(\"/\", (IEndUserAccessor users) => 1);", "CS0246")]
    [InlineData("app.MapGet(\"/\", (RunAgents.Identity.IEndUserAccessor users) => users.Current.Id);", "CS8602")]
    [InlineData("_ = typeof(RunAgents.Identity.SettingsStore);", "CS0122")]
    public void A_wrong_name_a_missing_using_a_warning_and_an_internal_type_are_each_caught(string code, string fault) =>
        Assert.Contains(fault, Faults(code).Select(found => found.Id));

    private static IEnumerable<Diagnostic> Faults(string code, CSharpCompilation? project = null) =>
        (project ?? NewProject).AddSyntaxTrees(CSharpSyntaxTree.ParseText(code)).GetDiagnostics()

            // The SDK silences these two, which say that a package was built against an older framework.
            .Where(found => found.Severity >= DiagnosticSeverity.Warning && found.Id is not ("CS1701" or "CS1702"));

    // All that the tests run with, but for this project and the apps that it references, whose types no user has.
    private static IEnumerable<string> Libraries() =>
        ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")!).Split(Path.PathSeparator).Where(file => !File.Exists(Path.ChangeExtension(file, "runtimeconfig.json")));
}
