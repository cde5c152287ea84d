namespace RunAgents.Identity.Http;

/// <summary>Calls one tool's <see cref="IToolAuthenticator"/>, and turns a fault into a refusal.</summary>
internal sealed class AppAuthenticator
{
    private readonly string _tool;
    private readonly Plugin<IToolAuthenticator> _plugin;
    private readonly ILogger _logger;

    public AppAuthenticator(AuthSetup setup, string method)
    {
        var choice = ChoiceFor(setup);
        if (choice is null)
        {
            setup.At[nameof(AuthOptions.Type)].Error(
                $"This type needs the app's own code. Call AddRunAgentsIdentity().UseToolAuthenticator<T>({Text.Quote(setup.Name)}).");
        }
        else if (choice.MissingMethods.Contains(method))
        {
            setup.At[nameof(AuthOptions.Type)].Error(
                $"This type needs IToolAuthenticator.{method}, which the tool's class does not implement. Add it as a public method that returns a ValueTask.");
        }

        _tool = setup.Name;
        _plugin = new Plugin<IToolAuthenticator>(setup.Load.Services, choice?.Service ?? typeof(IToolAuthenticator));
        _logger = setup.Service<ILoggerFactory>().CreateLogger(EgressLog.Category);
    }

    public static AuthenticatorChoice? ChoiceFor(AuthSetup setup) =>
        setup.Load.Services.GetServices<AuthenticatorChoice>().LastOrDefault(choice => choice.Tool.Equals(setup.Name, StringComparison.OrdinalIgnoreCase));

    public async ValueTask<Outcome<TAnswer>> AskAsync<TState, TAnswer>(
        TState state, Plugin<IToolAuthenticator>.Question<TState, TAnswer> question, CancellationToken cancellation)
        where TAnswer : class
    {
        try
        {
            var answer = await _plugin.AskAsync(state, question, cancellation);
            return answer is null ? Unusable("gave null. Give an answer, or throw.") : answer;
        }
        catch (Exception e)
        {
            // The exception is neither logged nor passed on: its message may quote a secret.
            cancellation.ThrowIfCancellationRequested();
            _logger.AuthenticatorFailed(_tool, e.GetType().FullName, e.StackTrace);
            if (e is NotSupportedException)
            {
                return Unusable("does not support this call. CustomToken needs GetTokenAsync, and CustomSignature needs SignAsync. See the agent's log.");
            }

            return Unusable($"failed with {e.GetType().Name}, so the call was not sent. See the agent's log.", Refusal.ShortWait);
        }
    }

    public Refusal Unusable(string causeAndFix, TimeSpan? retryAfter = null) =>
        new(RefusalCodes.CredentialUnavailable, $"The IToolAuthenticator of the tool {Text.Quote(_tool)} {causeAndFix}", retryAfter);
}
