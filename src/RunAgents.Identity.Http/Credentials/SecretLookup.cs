namespace RunAgents.Identity.Http;

/// <summary>The entries of <c>RunAgents:Credentials</c> in one load.</summary>
internal sealed class ConfiguredCredentials(IDictionary<string, ToolCredential> entries) : Dictionary<string, ToolCredential>(entries, StringComparer.OrdinalIgnoreCase);

/// <summary>Finds a tool's secrets, in the app's own store or else in the configuration, and turns a fault into a refusal.</summary>
internal sealed class SecretLookup(IServiceProvider services, ILoggerFactory loggers)
{
    private static readonly ToolCredential Nothing = new();

    private readonly Plugin<ICredentialStore>? _store = Plugin.Find<ICredentialStore>(services);
    private readonly ILogger _logger = loggers.CreateLogger(EgressLog.Category);

    public static string HowToSet(string tool, string secret) =>
        $"The tool {Text.Quote(tool)} has no {secret}. Set RunAgents:Credentials:{tool}:{secret} in a vault or in user secrets, which only Development loads, " +
        $"or set the variable RunAgents__Credentials__{tool}__{secret}.";

    public ValueTask<Outcome<ToolCredential>> GetAsync(ToolCall call, ToolAuth auth, CancellationToken cancellation) => _store is null
        ? new(Check(call.Settings!.Get<ConfiguredCredentials>().TryGetValue(call.Tool, out var secrets) ? secrets : Nothing, call, auth))
        : AskAsync(_store, call, auth, cancellation);

    private async ValueTask<Outcome<ToolCredential>> AskAsync(Plugin<ICredentialStore> plugin, ToolCall call, ToolAuth auth, CancellationToken cancellation)
    {
        try
        {
            return Check(await plugin.AskAsync((store, limit) => store.GetAsync(call, limit), cancellation) ?? Nothing, call, auth);
        }
        catch (Exception e)
        {
            // The exception is neither logged nor passed on: its message may quote the secret it was reading.
            cancellation.ThrowIfCancellationRequested();
            _logger.CredentialStoreFailed(call.Tool, e.GetType().FullName, e.StackTrace);
            return new Refusal(RefusalCodes.CredentialUnavailable, $"The ICredentialStore failed with {e.GetType().Name}, so the call was not sent. See the agent's log.", Refusal.ShortWait);
        }
    }

    private Outcome<ToolCredential> Check(ToolCredential secrets, ToolCall call, ToolAuth auth) => auth.Lacks(secrets) is { } secret ? Missing(call, secret) : secrets;

    private Refusal Missing(ToolCall call, string secret) => new(RefusalCodes.CredentialUnavailable, _store is null
        ? HowToSet(call.Tool, secret)
        : $"The ICredentialStore gave no {secret} for the tool {Text.Quote(call.Tool)}. Add it to the store.");
}
