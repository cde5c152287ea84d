namespace RunAgents.Identity.Http;

/// <summary>Answers "would this be allowed, and by which rule?" It sends nothing, fetches no credential, and leaves no record.</summary>
public sealed class PolicyPreview
{
    private readonly SettingsStore _settings;
    private readonly Checkpoint _checkpoint;

    internal PolicyPreview(SettingsStore settings, Checkpoint checkpoint) => (_settings, _checkpoint) = (settings, checkpoint);

    /// <summary>Judges a request for the current user. Any other refusal, such as an unregistered tool, is a denial whose detail begins with its code.</summary>
    /// <param name="request">The request, with an absolute URL. It can still be sent afterwards.</param>
    /// <param name="agent">The agent to judge it as. By default, this one.</param>
    /// <param name="cancellationToken">Cancels the evaluation.</param>
    public async Task<PolicyDecision> EvaluateAsync(HttpRequestMessage request, SpiffeId? agent = null, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(request);
        if (request.RequestUri is not { IsAbsoluteUri: true })
        {
            throw new ArgumentException("The request has no absolute URL. Give it the tool's whole address.", nameof(request));
        }

        var hop = new Hop(request, _settings.Current, UserScope.Current?.User, agent);
        var decision = await _checkpoint.JudgeAsync(hop, cancellationToken);
        var refusal = decision.Refusal ?? (decision.Value!.Permission == Permission.Deny ? null : hop.Tool!.CheckCapability(hop.Method, hop.Path));
        return refusal is null ? decision.Value! : PolicyDecision.Deny(detail: refusal.ToString());
    }
}
