namespace RunAgents.Identity;

/// <summary>Tells agent code whom it is working for. Safe to hold in a singleton.</summary>
public interface IEndUserAccessor
{
    /// <summary>The verified user of the request or of a resumed ticket. Null outside those, and once they have ended.</summary>
    EndUser? Current { get; }
}

internal sealed class EndUserAccessor : IEndUserAccessor
{
    public EndUser? Current => UserScope.Current?.User;
}
