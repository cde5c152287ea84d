using System.Reflection;
using System.Text.RegularExpressions;
using System.Xml.Linq;
using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

/// <summary>
/// What the options say of themselves, as Markdown, for the schema and the manual alike. A <c>summary</c> gives the meaning and
/// the range, a <c>value</c> begins with "By default, " or "Required", and a <c>seealso</c> names a page of the manual.
/// </summary>
internal static class SettingComments
{
    public const string ByDefault = "By default, ";

    private static readonly Assembly[] Packages = [typeof(RunAgentsOptions).Assembly, typeof(EgressOptions).Assembly, typeof(DatabaseOptions).Assembly];

    private static readonly Dictionary<string, XElement> Members = Packages
        .SelectMany(package => XDocument.Load(Path.ChangeExtension(package.Location, ".xml")).Descendants("member"))
        .DistinctBy(member => (string)member.Attribute("name"))
        .ToDictionary(member => (string)member.Attribute("name"));

    private static readonly Dictionary<string, TimeSpan> Units = new()
    {
        ["d"] = TimeSpan.FromDays(1),
        ["h"] = TimeSpan.FromHours(1),
        ["m"] = TimeSpan.FromMinutes(1),
        ["s"] = TimeSpan.FromSeconds(1),
    };

    /// <summary>Every public class that holds settings.</summary>
    public static IReadOnlyList<Type> Classes { get; } =
    [
        .. Packages.SelectMany(package => package.GetExportedTypes()).Where(type => type.Name.EndsWith("Options", StringComparison.Ordinal)),
        typeof(ToolCredential),
    ];

    /// <summary>The settings that a class declares, in the order of its source.</summary>
    public static IEnumerable<PropertyInfo> SettingsOf(Type type) =>
        type.GetProperties(BindingFlags.Public | BindingFlags.Instance | BindingFlags.DeclaredOnly).OrderBy(setting => setting.MetadataToken);

    public static string Meaning(MemberInfo member) => Markdown(CommentOn(member).Element("summary"));

    /// <summary>The page that says more, by its path from the clone's root, or null.</summary>
    public static string Page(PropertyInfo setting) => (string)CommentOn(setting).Element("seealso")?.Attribute("href");

    /// <summary>A sentence that gives the default. It is empty for a section, whose settings each have their own.</summary>
    public static string Default(PropertyInfo setting)
    {
        if (StatedDefault(setting) is { } stated)
        {
            return stated;
        }

        var isSection = Classes.Contains(setting.PropertyType) && !setting.CanWrite;
        return isSection ? "" : $"{ByDefault}{InitialValue(setting) ?? "none"}.";
    }

    /// <summary>The comment's <c>value</c>, or null.</summary>
    public static string StatedDefault(PropertyInfo setting) => CommentOn(setting).Element("value") is { } value ? Markdown(value) : null;

    /// <summary>What a new instance holds, as a user would write it. Null where it holds no single value.</summary>
    public static string InitialValue(PropertyInfo setting) => setting.GetValue(Activator.CreateInstance(setting.DeclaringType)) switch
    {
        bool flag => flag ? "true" : "false",
        int number => $"{number}",
        TimeSpan duration => Duration(duration),
        Enum choice => $"`{choice}`",
        string text => $"`{text}`",
        _ => null,
    };

    private static string Duration(TimeSpan duration)
    {
        if (duration == TimeSpan.Zero)
        {
            return "0";
        }

        var (unit, size) = Units.OrderByDescending(pair => pair.Value).First(pair => duration.Ticks % pair.Value.Ticks == 0);
        return $"{duration.Ticks / size.Ticks}{unit}";
    }

    private static XElement CommentOn(MemberInfo member) => Members[$"{(member is FieldInfo ? 'F' : 'P')}:{member.DeclaringType.FullName}.{member.Name}"];

    private static string Markdown(XElement comment) => Regex.Replace(string.Concat(comment.Nodes().Select(Piece)), @"\s+", " ").Trim();

    private static string Piece(XNode node) => node switch
    {
        XElement tag when tag.Attribute("cref") is { } target => $"`{target.Value.Split('.')[^1]}`",
        XElement code => $"`{code.Value}`",
        _ => ((XText)node).Value,
    };
}
