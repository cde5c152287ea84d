using System.Reflection;
using System.Text.RegularExpressions;

namespace RunAgents.Identity.Tests;

/// <summary>Fills the marked blocks of the manual's page of settings. A block's mark names the options classes whose table it holds.</summary>
internal static class SettingsPage
{
    private const string Folder = "docs/reference/";

    private static readonly Regex Block = new(@"(?<mark><!-- generated from (?<classes>[\w, ]+) -->\n).*?(?<end><!-- end -->)", RegexOptions.Singleline);

    public static string Fill(string page) =>
        Block.Replace(page, block => $"{block.Groups["mark"].Value}\n{Table(ClassesOf(block))}\n{block.Groups["end"].Value}");

    public static IEnumerable<Type> ClassesIn(string page) => Block.Matches(page).SelectMany(ClassesOf);

    private static IEnumerable<Type> ClassesOf(Match block) => block.Groups["classes"].Value.Split(", ").Select(name =>
        SettingComments.Classes.SingleOrDefault(type => type.Name == name) ?? throw new InvalidOperationException($"The page marks a table of {name}, which is no options class."));

    private static string Table(IEnumerable<Type> classes) =>
        $"| setting | default | meaning |\n|---|---|---|\n{string.Concat(classes.SelectMany(SettingComments.SettingsOf).Select(Row))}";

    private static string Row(PropertyInfo setting)
    {
        string[] cells = [Name(setting), Default(setting), SettingComments.Meaning(setting)];
        return $"| {string.Join(" | ", cells.Select(cell => cell.Replace("|", @"\|")))} |\n";
    }

    private static string Name(PropertyInfo setting) =>
        SettingComments.Page(setting) is { } page ? $"[`{setting.Name}`]({page.Replace($"{Folder}settings.md", "").Replace(Folder, "")})" : $"`{setting.Name}`";

    // The column's heading says "default", so its cells need not.
    private static string Default(PropertyInfo setting) =>
        SettingComments.Default(setting).Replace(SettingComments.ByDefault, "").Replace("Required", "required").TrimEnd('.');
}
