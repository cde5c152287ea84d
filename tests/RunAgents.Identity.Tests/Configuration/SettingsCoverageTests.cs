using System.Collections;
using System.Reflection;

namespace RunAgents.Identity.Tests;

/// <summary>Walks the public options, so that a new one cannot be left out of the reader or the manual.</summary>
public class SettingsCoverageTests
{
    private static readonly Type[] Roots = [typeof(RunAgentsOptions), typeof(EgressOptions)];
    private static readonly Setting[] All = [.. Roots.SelectMany(root => Walk(root, "", read => read[root]))];

    [Fact]
    public async Task Every_option_can_be_set_from_configuration()
    {
        await using var rig = (await Rig.CreateAsync()).Offline();
        Dictionary<Type, object> read = [];
        rig.Builder += builder => builder.Services
            .PostConfigure<RunAgentsOptions>(options => read[options.GetType()] = options)
            .PostConfigure<EgressOptions>(options => read[options.GetType()] = options);
        var values = All.Where(setting => Section(setting.Type) is null && !IsCodeOnly(setting.Type)).ToDictionary(setting => setting.Path, setting => (setting, Text: Sample(setting)));
        rig.With([.. values.Select(value => $"{value.Key}{(value.Value.setting.Type.GenericTypeArguments.Length == 2 ? ":x" : "")}={value.Value.Text}")]);

        // The samples make no sense together, but they are read before they are judged.
        Assert.DoesNotContain(await rig.ErrorsAsync(), error => error.Contains("There is no setting named"));

        Assert.Contains("Policies:x:Rules:0:Permission", values.Keys);
        Assert.All(values.Values, value => Assert.Equal((value.setting.Path, value.Text), (value.setting.Path, value.setting.Get(read) switch
        {
            Secret secret => secret.Reveal(),
            IDictionary<string, IList<string>> lists => string.Join('|', lists["x"]),
            IEnumerable<Secret> secrets => string.Join('|', secrets.Select(secret => secret.Reveal())),
            IDictionary<string, Secret> secrets => secrets["x"].Reveal(),
            IDictionary<string, string> map => map["x"],
            IEnumerable<string> list => string.Join('|', list),
            IEnumerable<int> numbers => string.Join('|', numbers),
            var other => $"{other}",
        })));
    }

    [Fact]
    public void Every_choice_is_named_in_its_settings_row_of_the_manual()
    {
        // A budget cannot end in Allow.
        var choices = All.Where(setting => setting.Type.IsEnum)
            .SelectMany(setting => Enum.GetNames(setting.Type).Select(name => (setting.Property, Name: name)))
            .Where(choice => choice is not { Property.Name: nameof(BudgetOptions.Then), Name: nameof(Permission.Allow) }).ToList();

        Assert.NotEmpty(choices);
        Assert.All(choices, choice => Assert.Contains($"`{choice.Name}`", SettingComments.Meaning(choice.Property) + SettingComments.Default(choice.Property)));
    }

    [Fact]
    public void Every_public_options_class_is_reached_by_these_tests()
    {
        var classes = Roots.SelectMany(root => root.Assembly.GetExportedTypes()).Where(type => type.Name.EndsWith("Options", StringComparison.Ordinal));

        Assert.Empty(classes.Except(All.Select(setting => setting.Property.DeclaringType)));
    }

    private static IEnumerable<Setting> Walk(Type type, string prefix, Func<Dictionary<Type, object>, object> owner) =>
        type.GetProperties(BindingFlags.Public | BindingFlags.Instance).SelectMany(property =>
        {
            var setting = new Setting(prefix + property.Name, property, read => property.GetValue(owner(read))!);
            return (Section(setting.Type) is not { } section ? [] : setting.Type.GenericTypeArguments.Length switch
            {
                2 => Walk(section, $"{setting.Path}:x:", read => ((IDictionary)setting.Get(read))["x"]!),
                1 => Walk(section, $"{setting.Path}:0:", read => ((IList)setting.Get(read))[0]!),
                _ => Walk(section, $"{setting.Path}:", setting.Get),
            }).Prepend(setting);
        });

    private static Type? Section(Type type) =>
        (type.GenericTypeArguments.LastOrDefault() ?? type) is { IsClass: true } item && item != typeof(Secret) && !IsCodeOnly(type)
        && Roots.Any(root => root.Assembly == item.Assembly) ? item : null;

    private static bool IsCodeOnly(Type type) => type == typeof(HttpMessageHandler) || type.IsAssignableTo(typeof(Delegate));

    // A value that is neither the default nor another setting's.
    private static string Sample(Setting setting) =>
        setting.Type == typeof(bool) ? $"{setting.Property.GetValue(Activator.CreateInstance(setting.Property.DeclaringType!)) is not true}"
        : setting.Type == typeof(int) || setting.Type == typeof(decimal) || setting.Type == typeof(IList<int>) ? $"{Array.IndexOf(All, setting) + 1000}"
        : setting.Type == typeof(TimeSpan) ? $"{TimeSpan.FromSeconds(Array.IndexOf(All, setting) + 1000)}"
        : setting.Type.IsEnum ? Enum.GetNames(setting.Type)[^1]
        : $"sample-{setting.Property.Name}";

    private sealed record Setting(string Path, PropertyInfo Property, Func<Dictionary<Type, object>, object> Get)
    {
        public Type Type => Nullable.GetUnderlyingType(Property.PropertyType) ?? Property.PropertyType;
    }
}
