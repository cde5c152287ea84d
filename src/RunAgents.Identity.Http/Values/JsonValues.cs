using System.Text.Json;

namespace RunAgents.Identity.Http;

/// <summary>Reads values from JSON in which a name may be given twice. That matters only along the path that is read.</summary>
internal static class JsonValues
{
    // Parsing takes 12 bytes for each token, and more while that table grows.
    private const int MaxTokens = 1_000_000;

    /// <summary>Counts without allocating. Text that is not JSON is left for <see cref="Parse"/> to refuse.</summary>
    public static bool HasTooManyTokens(ReadOnlySpan<byte> body)
    {
        if (body.Length <= MaxTokens)
        {
            return false;
        }

        var reader = new Utf8JsonReader(Json.WithoutByteOrderMark(body));
        var tokens = 0;
        try
        {
            while (tokens <= MaxTokens && reader.Read())
            {
                tokens++;
            }
        }
        catch (JsonException)
        {
            return false;
        }

        return tokens > MaxTokens;
    }

    /// <summary>Null for anything but one JSON value in valid Unicode.</summary>
    public static JsonElement? Parse(ReadOnlySpan<byte> body)
    {
        var utf8 = Json.WithoutByteOrderMark(body);
        try
        {
            var root = JsonElement.Parse(utf8);
            return Json.IsUnicode(utf8) ? root : null;
        }
        catch (Exception e) when (e is JsonException or InvalidOperationException)
        {
            return null;
        }
    }

    public static CallValue Read(JsonElement root, ValuePath path)
    {
        var found = new FoundScalars();
        return found.ToValue(Walk(root, path.Steps, found));
    }

    /// <summary>Finds an object's member, unless a parser could take another for it.</summary>
    public static Doubt? FindMember(JsonElement parent, string name, out JsonElement member)
    {
        member = default;
        if (parent.ValueKind != JsonValueKind.Object)
        {
            return parent.IsAbsent() ? Doubt.Missing : Doubt.WrongType;
        }

        var loose = LooseText.OfName(name);
        var count = 0;
        foreach (var candidate in parent.EnumerateObject())
        {
            if (candidate.NameEquals(name))
            {
                member = candidate.Value;
                count++;
            }
            else if (LooseText.OfName(candidate.Name) == loose)
            {
                return Doubt.OtherSpelling;
            }
        }

        return count switch
        {
            0 => Doubt.Missing,
            1 => null,
            _ => Doubt.Twice,
        };
    }

    private static Doubt? Walk(JsonElement value, ReadOnlySpan<PathStep> steps, FoundScalars found)
    {
        if (value.IsAbsent())
        {
            return Doubt.Missing;
        }

        if (steps.IsEmpty)
        {
            return Take(value, found);
        }

        if (steps[0].IsEach)
        {
            return WalkEach(value, steps[1..], found);
        }

        if (value.ValueKind == JsonValueKind.Array && steps[0].Index is { } index)
        {
            return index < value.GetArrayLength() ? Walk(value[index], steps[1..], found) : Doubt.Missing;
        }

        return FindMember(value, steps[0].Name, out var member) ?? Walk(member, steps[1..], found);
    }

    private static Doubt? WalkEach(JsonElement list, ReadOnlySpan<PathStep> rest, FoundScalars found)
    {
        if (list.ValueKind != JsonValueKind.Array)
        {
            return Doubt.WrongType;
        }

        foreach (var item in list.EnumerateArray())
        {
            if (Walk(item, rest, found) is { } doubt)
            {
                return doubt;
            }
        }

        // To many APIs an empty filter means everything.
        return list.GetArrayLength() == 0 ? Doubt.EmptyList : null;
    }

    private static Doubt? Take(JsonElement value, FoundScalars found) => value.ValueKind switch
    {
        JsonValueKind.String => found.Add(ScalarKind.Text, value.AsText(), isQuoted: true),
        JsonValueKind.Number => found.Add(ScalarKind.Number, value.AsText()),
        JsonValueKind.True or JsonValueKind.False => found.Add(ScalarKind.Flag, value.AsText()),
        _ => Doubt.WrongType,
    };
}
