namespace RunAgents.Identity.Tests;

public class PageTests
{
    [Fact]
    public void Every_relative_link_leads_to_a_file_and_every_anchor_to_a_heading()
    {
        var links = ManualPage.All.SelectMany(page => page.Links.Select(link => (Page: page.Name, link.Target, link.Anchor))).ToList();

        Assert.Contains(links, link => link.Anchor is not null);
        Assert.All(links, link =>
        {
            var target = Repository.PathOf(link.Target);
            Assert.True(Path.Exists(target), "There is no such file.");
            Assert.True(link.Anchor is null || ManualPage.All.Any(page => page.Name == link.Target && page.Anchors.Contains(link.Anchor)), "There is no such heading.");
        });
    }

    [Fact]
    public void The_README_lists_every_page()
    {
        var rows = File.ReadLines(Repository.PathOf("README.md")).Where(line => line.StartsWith("| [", StringComparison.Ordinal)).ToList();
        var pages = ManualPage.All.Select(page => page.Name).Where(name => name.StartsWith("docs/", StringComparison.Ordinal)).ToList();

        Assert.NotEmpty(pages);
        Assert.All(pages, page => Assert.True(rows.Exists(row => row.Contains($"]({page})")), "The README's table has no link to this page."));
    }

    [Fact]
    public void The_guide_is_short_and_each_of_its_pages_opens_with_an_example()
    {
        var pages = Directory.GetFiles(Repository.PathOf("docs", "guide"), "*.md").Select(File.ReadAllText).ToList();

        Assert.InRange(pages.Sum(Words), 1, 10_000);
        Assert.All(pages, page => Assert.InRange(Words(page.Split("```")[0]), 1, 80));

        static int Words(string text) => text.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries).Length;
    }

    [Fact]
    public void Every_refusal_code_has_a_row_and_every_row_a_code()
    {
        var rows = File.ReadLines(Repository.PathOf("docs", "reference", "refusals.md")).Where(line => line.StartsWith("| `", StringComparison.Ordinal)).Select(line => line.Split('`')[1]);

        Assert.Equal(typeof(RefusalCodes).GetFields().Select(code => (string)code.GetRawConstantValue()!).Order(), rows.Order());
    }

    [Fact]
    public void No_snippet_escapes_its_check_by_its_label() => Assert.All(ManualPage.AllSnippets.Where(snippet => snippet.Language is not ("csharp" or "json" or "razor")), snippet =>
    {
        Assert.True(snippet.Language is "sh" or "text" or "js" or "xml", "Label the block as csharp, json, razor, sh, text, js or xml.");
        Assert.False(snippet.Text.TrimStart().StartsWith('{') || snippet.Text.Contains("\"RunAgents\":"), "This looks like JSON. Label it as json.");
        Assert.False(snippet.Language != "js" && snippet.Text.Contains(");"), "This looks like C#. Label it as csharp.");
    });
}
