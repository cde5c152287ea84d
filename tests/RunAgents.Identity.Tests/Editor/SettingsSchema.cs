using System.Reflection;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>Makes the JSON schema from the options and their doc comments. Nothing is required, since another source may supply it.</summary>
internal static class SettingsSchema
{
    // The key "//". Some validators trip over a slash in a pattern that names properties.
    private const string Comment = @"\x2f\x2f";

    private static readonly Type[] Roots = [typeof(RunAgentsOptions), typeof(EgressOptions)];

    public static JsonObject Make() => new()
    {
        ["$schema"] = "http://json-schema.org/draft-07/schema#",
        ["title"] = "RunAgents.Identity settings",
        ["type"] = "object",
        ["properties"] = new JsonObject { ["RunAgents"] = Section(Roots) },
    };

    private static JsonObject Section(params Type[] types)
    {
        var settings = types.SelectMany(type => type.GetProperties(BindingFlags.Public | BindingFlags.Instance))
            .Where(setting => setting.PropertyType != typeof(HttpMessageHandler)).ToList();
        return new JsonObject
        {
            ["type"] = "object",
            ["properties"] = new JsonObject(settings.Select(setting => KeyValuePair.Create(setting.Name, (JsonNode)Setting(setting)))),

            // The library also takes any letter case, a path as a key, and comments.
            ["patternProperties"] = new JsonObject { [$"^({AnyCase(settings.Select(setting => setting.Name))})(:|$)|^({Comment}|\\$schema)$"] = true },
            ["additionalProperties"] = false,
        };
    }

    private static JsonObject Setting(PropertyInfo setting)
    {
        // A condition may well compare with true or false.
        var isOperand = setting.DeclaringType == typeof(ConditionOptions) && setting.Name is nameof(ConditionOptions.Is) or nameof(ConditionOptions.IsNot);
        var schema = isOperand ? OneOrList(Scalar) : Value(setting.PropertyType);
        schema.Insert(0, "description", Plain($"{SettingComments.Meaning(setting)} {SettingComments.Default(setting)}"));
        return schema;
    }

    private static JsonObject Value(Type type) => (Nullable.GetUnderlyingType(type) ?? type) switch
    {
        var text when text == typeof(string) || text == typeof(Secret) => new() { ["type"] = new JsonArray("string", "number") },
        var flag when flag == typeof(bool) => new() { ["type"] = new JsonArray("boolean", "string"), ["pattern"] = $"^({AnyCase(["true", "false"])})$" },
        var number when number == typeof(int) => new() { ["type"] = new JsonArray("integer", "string"), ["pattern"] = "^[0-9]+$" },
        var amount when amount == typeof(decimal) => new() { ["type"] = new JsonArray("number", "string"), ["pattern"] = @"^-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$" },
        var time when time == typeof(TimeSpan) => new()
        {
            ["type"] = new JsonArray("string", "integer"),
            ["pattern"] = @"^(0|[0-9]+ ?[smhdSMHD]|([0-9]+\.)?[0-9]{1,2}:[0-9]{1,2}:[0-9]{1,2}(\.[0-9]+)?)$",
            ["patternErrorMessage"] = "Give a whole number and a unit, as in 30s, 5m, 12h or 7d, or write hh:mm:ss.",
            ["minimum"] = 0,
            ["maximum"] = 0,
        },
        { IsEnum: true } choice => Choice(choice),
        { GenericTypeArguments: [var item] } => OneOrList(() => Value(item)),
        { GenericTypeArguments: [_, var entry] } => new() { ["type"] = "object", ["patternProperties"] = new JsonObject { [$"^{Comment}$|:"] = true }, ["additionalProperties"] = Entry(entry) },
        var section => Section(section),
    };

    // A claim or a parameter may well be true or false.
    private static JsonObject Entry(Type type) => type == typeof(string) ? Scalar() : type == typeof(IList<string>) ? OneOrList(Scalar) : Value(type);

    private static JsonObject Scalar() => new() { ["type"] = new JsonArray("string", "number", "boolean") };

    private static JsonObject OneOrList(Func<JsonObject> item) => new() { ["anyOf"] = new JsonArray(new JsonObject { ["type"] = "array", ["items"] = item() }, item()) };

    private static JsonObject Choice(Type type)
    {
        var names = Enum.GetNames(type);
        var offered = new JsonObject
        {
            ["enum"] = new JsonArray([.. names.Select(name => (JsonNode)name)]),
            ["enumDescriptions"] = new JsonArray([.. names.Select(name => (JsonNode)Plain(SettingComments.Meaning(type.GetField(name))))]),
        };
        return new() { ["anyOf"] = new JsonArray(offered, new JsonObject { ["type"] = "string", ["pattern"] = $"^({AnyCase(names, between: "[-_. ]?")})$" }) };
    }

    // JSON Schema's patterns have no flag for this.
    private static string AnyCase(IEnumerable<string> names, string between = "") => string.Join('|', names.Select(name =>
        string.Concat(name.Select((c, i) => $"{(i > 0 && char.IsUpper(c) ? between : "")}[{char.ToUpperInvariant(c)}{char.ToLowerInvariant(c)}]"))));

    // Editors show a description as plain text.
    private static string Plain(string markdown) => markdown.Replace("`", "").Trim();
}
