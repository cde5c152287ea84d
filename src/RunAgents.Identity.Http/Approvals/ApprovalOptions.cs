namespace RunAgents.Identity.Http;

/// <summary>Limits on held calls: the section <c>RunAgents:Approvals</c>.</summary>
public sealed class ApprovalOptions
{
    /// <summary>
    /// How long a request waits for a decision, a one-time approval for its retry, and a rejection stands, from 1m to
    /// 30d.
    /// </summary>
    /// <value>By default, 1h.</value>
    public TimeSpan Lifetime { get; set; } = TimeSpan.FromHours(1);

    /// <summary>How many requests of one user may wait at once, from 1 to 1000.</summary>
    /// <value>By default, 50.</value>
    public int MaxPendingPerUser { get; set; } = 50;

    internal void Read(SettingsReader reader)
    {
        Lifetime = reader.Read(Lifetime);
        MaxPendingPerUser = reader.Read(MaxPendingPerUser);
    }
}

/// <summary>The checked form of <see cref="ApprovalOptions"/>.</summary>
internal sealed class ApprovalSettings(ApprovalOptions options, SettingsPath at)
{
    public TimeSpan Lifetime { get; } = at.InRange(options.Lifetime, TimeSpan.FromMinutes(1), TimeSpan.FromDays(30));

    public int MaxPendingPerUser { get; } = at.InRange(options.MaxPendingPerUser, 1, 1000);
}
