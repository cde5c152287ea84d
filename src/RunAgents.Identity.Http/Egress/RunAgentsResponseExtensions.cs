using RunAgents.Identity;
using RunAgents.Identity.Http;

namespace System.Net.Http;

/// <summary>Reads the outcome of a tool call.</summary>
public static class RunAgentsResponseExtensions
{
    /// <summary>Why the call was not sent, or null when the response is the tool's own, whatever its body claims.</summary>
    public static Refusal? GetRefusal(this HttpResponseMessage response)
    {
        ArgumentNullException.ThrowIfNull(response);
        return (response as RefusalResponse)?.Refusal;
    }

    /// <summary>
    /// The refusal in a <see cref="RefusalException"/> or behind an MCP client's exception, or null for any other failure, whatever the server claims.
    /// For an MCP client, call it where the exception is caught: it answers only for the user who was refused, and for five minutes.
    /// </summary>
    public static Refusal? GetRefusal(this Exception exception)
    {
        ArgumentNullException.ThrowIfNull(exception);
        return exception switch
        {
            RefusalException refused => refused.Refusal,
            HttpRequestException when McpRefusals.Find(exception.Message) is { } refusal => refusal,
            AggregateException several => several.InnerExceptions.Select(GetRefusal).FirstOrDefault(refusal => refusal is not null),
            _ => exception.InnerException?.GetRefusal(),
        };
    }
}
