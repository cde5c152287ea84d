using System.Text.Json;

namespace RunAgents.Identity;

/// <summary>Reads JSON that someone else wrote, where any member may be absent or of another kind.</summary>
internal static class Json
{
    // Parsers disagree on which of two equal names counts, so neither does.
    private static readonly JsonDocumentOptions Strict = new() { AllowDuplicateProperties = false };

    /// <summary>Parses an object. Anything else, and any text that is not valid Unicode, gives null.</summary>
    public static JsonElement? ParseObject(ReadOnlySpan<byte> utf8)
    {
        utf8 = WithoutByteOrderMark(utf8);
        try
        {
            var root = JsonElement.Parse(utf8, Strict);
            return root.ValueKind == JsonValueKind.Object && IsUnicode(utf8) ? root : null;
        }
        catch (Exception e) when (e is JsonException or InvalidOperationException)
        {
            return null;
        }
    }

    /// <summary>The first name that one object has twice, to explain why <see cref="ParseObject"/> gave null.</summary>
    public static string? RepeatedName(ReadOnlySpan<byte> utf8)
    {
        var reader = new Utf8JsonReader(WithoutByteOrderMark(utf8));
        Stack<HashSet<string>> objects = [];
        try
        {
            while (reader.Read())
            {
                switch (reader.TokenType)
                {
                    case JsonTokenType.StartObject:
                        objects.Push([]);
                        break;
                    case JsonTokenType.EndObject:
                        objects.Pop();
                        break;
                    case JsonTokenType.PropertyName when reader.GetString() is { } name:
                        var isNew = objects.Peek().Add(name);
                        if (!isNew)
                        {
                            return name;
                        }

                        break;
                }
            }

            return null;
        }
        catch (Exception e) when (e is JsonException or InvalidOperationException)
        {
            return null;
        }
    }

    /// <summary>The named member, or an undefined element.</summary>
    public static JsonElement Member(this JsonElement json, ReadOnlySpan<char> name) =>
        json.ValueKind == JsonValueKind.Object && json.TryGetProperty(name, out var member) ? member : default;

    public static string? String(this JsonElement json, ReadOnlySpan<char> name) =>
        json.Member(name) is { ValueKind: JsonValueKind.String } member ? member.GetString() : null;

    public static bool IsAbsent(this JsonElement json) => json.ValueKind is JsonValueKind.Undefined or JsonValueKind.Null;

    /// <summary>The items of a list, or a single value as a list of one.</summary>
    public static IEnumerable<JsonElement> Items(this JsonElement json)
    {
        if (json.ValueKind == JsonValueKind.Array)
        {
            return json.EnumerateArray();
        }

        return json.IsAbsent() ? [] : [json];
    }

    /// <summary>A string as it is, and anything else as its JSON.</summary>
    public static string AsText(this JsonElement json) =>
        json.ValueKind == JsonValueKind.String ? json.GetString()! : json.GetRawText();

    /// <summary>The ways in which JSON writers spell a string, since they differ in what they escape.</summary>
    public static string[] Spellings(string text)
    {
        var escaped = JsonEncodedText.Encode(text).Value;
        return [text, escaped, text.Replace("/", @"\/"), escaped.Replace("/", @"\/")];
    }

    public static ReadOnlySpan<byte> WithoutByteOrderMark(ReadOnlySpan<byte> utf8) =>
        utf8.StartsWith("\uFEFF"u8) ? utf8[3..] : utf8;

    // The parser checks strings only when they are read. Checking here means that no later read throws.
    public static bool IsUnicode(ReadOnlySpan<byte> utf8)
    {
        if (utf8.IndexOf("\\u"u8) >= 0)
        {
            var reader = new Utf8JsonReader(utf8);
            while (reader.Read())
            {
                if (reader.ValueIsEscaped)
                {
                    // Throws on half a surrogate pair.
                    reader.GetString();
                }
            }
        }

        return System.Text.Unicode.Utf8.IsValid(utf8);
    }
}
