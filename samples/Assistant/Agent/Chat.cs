using Microsoft.AspNetCore.Mvc;
using Microsoft.Extensions.AI;

namespace Assistant.Agent;

/// <summary>One message of the conversation, which the page keeps.</summary>
internal sealed record Turn(bool FromUser, string Text);

/// <summary>The agent: a model that calls functions until it has an answer.</summary>
internal static class Chat
{
    private const int MaxTurns = 20;

    private const string Instructions = """
        You are an office assistant. Use your functions, and answer briefly in plain text.
        When a call is refused, say so and stop: the page shows the user what to do next.
        When the user then asks again, repeat only the calls that were refused, never one that succeeded.
        """;

    [RequestSizeLimit(1024 * 1024)]
    public static async Task<IResult> AnswerAsync(Turn?[] turns, IChatClient model, Tools tools, CancellationToken cancellation)
    {
        if (turns.Length is 0 or > MaxTurns || turns.Any(turn => turn?.Text is null))
        {
            return Results.Problem(title: $"Send 1 to {MaxTurns} turns, each with a text.", statusCode: StatusCodes.Status400BadRequest);
        }

        try
        {
            var messages = turns.Select(turn => new ChatMessage(turn!.FromUser ? ChatRole.User : ChatRole.Assistant, turn.Text));
            var answer = await model.GetResponseAsync(messages, new ChatOptions { Instructions = Instructions, Tools = tools.Functions }, cancellation);
            return Results.Ok(new
            {
                answer.Text,
                Refusals = tools.Refusals.Select(refusal => new { refusal.Code, refusal.Tool, refusal.AuthorizationUrl, refusal.ActionId, refusal.Reason }),
            });
        }
        catch (Exception error) when (!cancellation.IsCancellationRequested)
        {
            // Not the error's own message, in which a provider may quote the key.
            return Results.Problem(
                title: $"The model gave no answer ({error.GetType().Name}). Check its name, address and key. The audit trail shows each call that was made.",
                statusCode: StatusCodes.Status502BadGateway);
        }
    }
}
