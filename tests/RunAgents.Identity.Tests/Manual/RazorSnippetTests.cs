namespace RunAgents.Identity.Tests;

/// <summary>Only a project can compile Razor, so each Razor block is also a file of the Blazor app that the tests build.</summary>
public class RazorSnippetTests
{
    [Fact]
    public void Every_Razor_block_is_a_component_of_the_Blazor_app()
    {
        var snippets = ManualPage.AllSnippets.Where(snippet => snippet.Language == "razor").ToList();
        var components = Directory.GetFiles(Repository.PathOf("tests", "BlazorAgent", "Components"), "*.razor").Select(File.ReadAllText).Select(Trimmed).ToList();

        Assert.NotEmpty(snippets);
        Assert.All(snippets, snippet => Assert.True(components.Contains(Trimmed(snippet.Text)), $"{snippet.Place} Copy the block to tests/BlazorAgent/Components."));
    }

    private static string Trimmed(string text) => text.ReplaceLineEndings("\n").Trim();
}
