using System.Diagnostics;

namespace RunAgents.Identity.AI;

/// <summary>One more attempt at some held calls. It keeps each result as it comes, so that no later failure can lose it.</summary>
internal sealed class Resumption(IEnumerable<TurnCall> held)
{
    // What the framework says of a function that returns nothing.
    private const string NoValue = "Success: Function completed.";

    private readonly List<Attempt> _attempts = [.. held.Select(call => new Attempt(call))];

    /// <summary>Whether the functions ended the run, as when a call still waits.</summary>
    public bool HasStopped { get; private set; }

    /// <summary>Whether a function has finished, and so must not run again.</summary>
    public bool HasFinishedAny => _attempts.Exists(attempt => attempt.Result is { } result && !Marks.IsHeld(result));

    /// <summary>One message with the results so far, or none.</summary>
    public List<ChatMessage> Results()
    {
        List<AIContent> results = [.. _attempts.Select(attempt => attempt.Result).OfType<AIContent>()];
        return results.Count == 0 ? [] : [new ChatMessage(ChatRole.Tool, results)];
    }

    /// <param name="like">The app's client, whose settings the calls run under.</param>
    /// <param name="services">What the app's client was built with.</param>
    /// <param name="messages">What a function sees as the history.</param>
    /// <param name="options">The run's options.</param>
    /// <param name="cancellation">Ends the run.</param>
    public async Task RunAsync(
        FunctionInvokingChatClient like, IServiceProvider services, IEnumerable<ChatMessage> messages, ChatOptions? options, CancellationToken cancellation)
    {
        if (_attempts.Count == 0)
        {
            return;
        }

        var invoker = WatchingInvoker.Install(like);
        var calls = new ChatMessage(ChatRole.Assistant, [.. _attempts.Select(attempt => attempt.Call)]);
        var replay = new Replay(calls, like.GetService<ActivitySource>());
        using var functions = new FunctionInvokingChatClient(replay, services.GetService<ILoggerFactory>(), services)
        {
            AdditionalTools = like.AdditionalTools,
            AllowConcurrentInvocation = like.AllowConcurrentInvocation,
            FunctionInvoker = async (context, token) => Keep(context.CallContent, await invoker(context, token)),
            IncludeDetailedErrors = like.IncludeDetailedErrors,
            MaximumConsecutiveErrorsPerRequest = like.MaximumConsecutiveErrorsPerRequest,
        };
        var response = await functions.GetResponseAsync(messages, options, cancellation);

        // These come in the order of the calls, and also tell of each function that threw.
        var fromTheCallsOn = response.Messages.SkipWhile(message => message != calls);
        var results = fromTheCallsOn.SelectMany(message => message.Contents).OfType<FunctionResultContent>();
        foreach (var (attempt, result) in _attempts.Zip(results))
        {
            attempt.Keep(result);
        }

        HasStopped = !replay.HasFinished;
    }

    /// <summary>For a run whose response may never be stored: puts the results into the app's own history, over the held ones.</summary>
    public void WriteBack() => _attempts.ForEach(attempt => attempt.WriteBack());

    private object? Keep(FunctionCallContent call, object? returned)
    {
        _attempts.Find(attempt => attempt.Call == call)?.Keep(ResultOf(call, returned));
        return returned;
    }

    // As in the framework, a function may return its own result.
    private static FunctionResultContent ResultOf(FunctionCallContent call, object? returned)
    {
        if (returned is FunctionResultContent own && own.CallId == call.CallId)
        {
            return own;
        }

        return new FunctionResultContent(call.CallId, returned ?? NoValue);
    }

    private sealed class Attempt(TurnCall held)
    {
        private readonly FunctionResultContent? _inAppsHistory = held.Result;

        public FunctionCallContent Call { get; } = held.Again();

        public FunctionResultContent? Result { get; private set; }

        public void Keep(FunctionResultContent result)
        {
            Marks.SetPlace(result, held.Place);
            Result = result;
        }

        public void WriteBack()
        {
            if (_inAppsHistory is null || Result is null)
            {
                return;
            }

            _inAppsHistory.Result = Result.Result;
            _inAppsHistory.RawRepresentation = null;
            _inAppsHistory.AdditionalProperties = Result.AdditionalProperties?.Clone();
        }
    }
}
