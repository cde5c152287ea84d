namespace RunAgents.Identity.Http;

/// <summary>Tells approvers that a call is waiting.</summary>
public interface IApprovalNotifier
{
    /// <summary>Called once for each new request, which the agent's call waits for. If this throws or takes over 30 seconds, that is logged and the request stands.</summary>
    ValueTask NotifyAsync(ApprovalRequest request, CancellationToken cancellationToken);
}
