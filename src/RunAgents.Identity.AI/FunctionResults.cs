using System.Globalization;

namespace RunAgents.Identity.AI;

/// <summary>
/// What stands in the history for a function that did not finish. Each is an ordinary result, since a content type of our own
/// would make the frameworks' serializers throw, and a call without a result would make the model's provider refuse the history.
/// </summary>
internal static class FunctionResults
{
    private const string PartlyDone = ", though the function's other steps may have taken effect";

    public static FunctionResultContent Held(FunctionCallContent call, IEnumerable<Refusal> refusals, bool mayHaveChanged, string nonce)
    {
        var sentence = Sentence("Not done: the call had to wait for a person's consent, approval or sign-in", mayHaveChanged);
        var result = Marked(call.CallId, sentence, nonce);
        if (mayHaveChanged)
        {
            Marks.SetChanged(result);
        }

        result.RawRepresentation = refusals.Select(refusal => new RefusalContent(call, refusal, mayHaveChanged)).ToArray();
        return result;
    }

    public static FunctionResultContent NotStarted(string callId) => Marked(callId, "Not done: an earlier call had to wait.", Marks.NewNonce());

    public static FunctionResultContent Refused(FunctionCallContent call, Refusal refusal, bool mayHaveChanged) =>
        new(call.CallId, Sentence(Explain(refusal), mayHaveChanged && !WarnsOfEffects(refusal)))
        {
            RawRepresentation = new[] { new RefusalContent(call, refusal, mayHaveChanged) },
        };

    public static FunctionResultContent RefusedForAnother(FunctionCallContent call, bool mayHaveChanged) =>
        new(call.CallId, Sentence("A tool call for another user was refused", mayHaveChanged));

    public static FunctionResultContent Withheld(FunctionCallContent call, bool mayHaveChanged) =>
        new(call.CallId, Sentence("The function's result is withheld", mayHaveChanged));

    public static RefusalContent[] RefusalsIn(AIContent content) => content.RawRepresentation as RefusalContent[] ?? [];

    public static FunctionResultContent WithoutRefusals(FunctionResultContent result) =>
        RefusalsIn(result).Length == 0 ? result : new(result.CallId, result.Result) { AdditionalProperties = result.AdditionalProperties };

    private static FunctionResultContent Marked(string callId, string sentence, string nonce)
    {
        var result = new FunctionResultContent(callId, sentence);
        Marks.SetHeld(result);
        Marks.SetNonce(result, nonce);
        return result;
    }

    private static bool WarnsOfEffects(Refusal refusal) => refusal.Code == RefusalCodes.ApprovalSpent;

    // The title, and never the detail, which names settings.
    private static string Explain(Refusal refusal)
    {
        if (refusal.RetryAfter is not null)
        {
            return "The tool cannot be called right now";
        }

        var title = RefusalCodes.Title(refusal.Code).TrimEnd('.');
        if (refusal.RetryAt is { } roomAt)
        {
            return string.Create(CultureInfo.InvariantCulture, $"{title} until {roomAt.UtcDateTime:yyyy-MM-dd HH:mm:ss} UTC");
        }

        return refusal.Reason is { Length: > 0 } reason ? $"{title}, with the reason \"{reason}\"" : title;
    }

    private static string Sentence(string start, bool mayHaveChanged) => mayHaveChanged ? $"{start}{PartlyDone}." : $"{start}.";
}
