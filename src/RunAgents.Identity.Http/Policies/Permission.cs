namespace RunAgents.Identity.Http;

/// <summary>What a rule or a decision says of a call.</summary>
public enum Permission
{
    /// <summary>The call is refused.</summary>
    Deny,

    /// <summary>The call is sent.</summary>
    Allow,

    /// <summary>The call is held until a person approves it.</summary>
    ApprovalRequired,
}
