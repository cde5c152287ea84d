using System.Text;
using System.Text.Json;

namespace RunAgents.Identity.Http;

/// <summary>A body as policy reads it: JSON, a form, or the reason why it is neither.</summary>
internal sealed class CallBody
{
    private readonly FormValues? _form;

    public CallBody(JsonElement json) => Json = json;

    public CallBody(Doubt doubt, bool isForm = false)
    {
        Doubt = doubt;
        IsForm = isForm;
    }

    private CallBody(FormValues form)
    {
        _form = form;
        IsForm = true;
    }

    public static CallBody None { get; } = new(Doubt.Missing);

    /// <summary>Undefined unless it is JSON.</summary>
    public JsonElement Json { get; }

    public Doubt? Doubt { get; }

    /// <summary>Whether it is sent as a URL-encoded form.</summary>
    public bool IsForm { get; }

    public static CallBody Parse(ReadOnlySpan<byte> body, bool isForm)
    {
        if (body.IsEmpty)
        {
            return None;
        }

        if (!isForm && JsonValues.HasTooManyTokens(body))
        {
            return new CallBody(Doubt.TooLarge);
        }

        if (!isForm)
        {
            return JsonValues.Parse(body) is { } json ? new CallBody(json) : new CallBody(Doubt.Malformed);
        }

        var text = Encoding.UTF8.GetString(body);
        return CouldBeAnotherFormat(text) ? new CallBody(Doubt.Malformed, isForm) : new CallBody(new FormValues(text));
    }

    public CallValue Read(ValuePath path)
    {
        if (Doubt is not null)
        {
            return new CallValue(Doubt);
        }

        return _form?.Read(path) ?? JsonValues.Read(Json, path);
    }

    /// <summary>Whether a server that merges the query and the body could find the path's first name here.</summary>
    public bool CouldHold(ValuePath path) => _form?.CouldHold(path) ?? HasMember(path.Steps[0].Name);

    /// <summary>Whether it is a JSON object with a member that some parser would take for this one.</summary>
    public bool HasMember(string name) => Json.ValueKind == JsonValueKind.Object && JsonValues.FindMember(Json, name, out _) != Doubt.Missing;

    // A server that ignores the content type would read {"amount":900,"x":"&amount=1&"} as JSON.
    private static bool CouldBeAnotherFormat(string text) =>
        text.AsSpan().TrimStart() is ['{' or '[' or '<' or '\uFEFF', ..] || text.AsSpan().ContainsAny('\0', '\uFFFD');
}
