using Markdig;
using Markdig.Extensions.AutoIdentifiers;
using Markdig.Renderers.Html;
using Markdig.Syntax;
using Markdig.Syntax.Inlines;

namespace RunAgents.Identity.Tests;

/// <summary>A Markdown file that users read, parsed as GitHub parses it.</summary>
internal sealed class ManualPage(string path)
{
    private static readonly MarkdownPipeline GitHub = new MarkdownPipelineBuilder().UsePipeTables().UseAutoIdentifiers(AutoIdentifierOptions.GitHub).Build();

    private readonly MarkdownDocument _document = Markdown.Parse(File.ReadAllText(path), GitHub);

    /// <summary>The files at the clone's root, the manual, and the samples' READMEs.</summary>
    public static IReadOnlyList<ManualPage> All { get; } =
    [
        .. Directory.GetFiles(Repository.PathOf(), "*.md")
            .Concat(Directory.GetFiles(Repository.PathOf("docs"), "*.md", SearchOption.AllDirectories))
            .Concat(Directory.GetFiles(Repository.PathOf("samples"), "README.md", SearchOption.AllDirectories)
                .Where(file => !NameOf(file).Split('/').Any(folder => folder is "bin" or "obj" or "node_modules")))
            .Select(file => new ManualPage(file)),
    ];

    public static IEnumerable<Snippet> AllSnippets => All.SelectMany(page => page.Snippets);

    /// <summary>Its path from the clone's root.</summary>
    public string Name => NameOf(path);

    /// <summary>Every code block. An indented one has no language.</summary>
    public IEnumerable<Snippet> Snippets =>
        _document.Descendants<CodeBlock>().Select(block => new Snippet($"{Name}:{block.Line + 1}", (block as FencedCodeBlock)?.Info ?? "", block.Lines.ToString()));

    public IEnumerable<string?> Anchors => _document.Descendants<HeadingBlock>().Select(heading => heading.GetAttributes().Id);

    /// <summary>The relative links and images, each with its target's path from the clone's root.</summary>
    public IEnumerable<(string Target, string? Anchor)> Links =>
        from link in _document.Descendants<LinkInline>()
        let parts = link.Url!.Split('#', 2)
        where !parts[0].Contains(':')
        select (parts[0] == "" ? Name : NameOf(Path.Combine(Path.GetDirectoryName(path)!, Uri.UnescapeDataString(parts[0]))), parts.ElementAtOrDefault(1));

    private static string NameOf(string file) => Path.GetRelativePath(Repository.PathOf(), file).Replace('\\', '/');
}

/// <summary>A code block, with the file and line where it begins.</summary>
internal sealed record Snippet(string Place, string Language, string Text);
