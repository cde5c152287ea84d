using System.Text.Json.Nodes;

namespace RunAgents.Identity.Http;

/// <summary>A value of a call that the policy server is sent: an entry of <c>RunAgents:AuthZen:Values</c>.</summary>
public sealed class AuthZenValueOptions : ValueOptions
{
    /// <summary>The tool whose calls the value is read from.</summary>
    /// <value>By default, every tool, so a <c>Body</c> has all calls buffered.</value>
    public string? Tool { get; set; }

    internal override void Read(SettingsReader reader)
    {
        base.Read(reader);
        Tool = reader.Read(Tool);
        Rule.RejectBlank(reader, nameof(Tool), Tool is null);
    }
}

/// <summary>The checked form of <see cref="AuthZenOptions.Values"/>.</summary>
internal sealed class AuthZenValues
{
    private const int MaxCount = 32;
    private const int MaxTextLength = 16 * 1024;

    private readonly List<Named> _all = [];

    public AuthZenValues(IDictionary<string, AuthZenValueOptions> values, ToolSet tools, SettingsPath at)
    {
        if (values.Count > MaxCount)
        {
            at.Error($"The limit is {MaxCount} values. List only those that the server's policies read.");
        }

        foreach (var (name, options) in values)
        {
            var tool = options.Tool?.Trim();
            if (tool is not null && !tools.Names.Contains(tool))
            {
                at[name][nameof(options.Tool)].Error($"There is no tool named {Text.Quote(tool)}. {Text.Suggest(tool, tools.Names)}");
            }

            if (options.ToPath(at[name]) is { } path)
            {
                _all.Add(new Named(name, tool, path));
            }
        }
    }

    /// <summary>Null where none is named for the call's tool.</summary>
    public async ValueTask<JsonObject?> ReadAsync(ToolCall call, CancellationToken cancellation)
    {
        JsonObject? values = null;
        foreach (var (name, tool, path) in _all)
        {
            if (tool is null || tool.Equals(call.Tool, StringComparison.OrdinalIgnoreCase))
            {
                values ??= [];
                values[name] = Describe(await call.ReadAsync(path, cancellation), path.IsList);
            }
        }

        return values;
    }

    // One shape for every spelling, so that a policy on a number does not miss "100000".
    private static JsonObject Describe(CallValue value, bool isList)
    {
        var isTooLong = value.Scalars.Sum(scalar => (long)scalar.Text.Length + 1) > MaxTextLength;
        if ((isTooLong ? Doubt.TooLarge : value.Cause) is { } doubt)
        {
            return new JsonObject { ["doubt"] = doubt.Code };
        }

        if (isList)
        {
            return new JsonObject { ["items"] = new JsonArray([.. value.Items.Select(item => Describe(item, isList: false))]) };
        }

        var described = new JsonObject { ["text"] = value.Text };
        if (value.Number is { } number)
        {
            described["number"] = number;
        }

        return described;
    }

    private sealed record Named(string Name, string? Tool, ValuePath Path);
}
