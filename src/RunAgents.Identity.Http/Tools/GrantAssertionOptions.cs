namespace RunAgents.Identity.Http;

/// <summary>The assertion of the JWT bearer grant. Its <c>iss</c> is the stored client ID, and its <c>scope</c> the tool's scopes.</summary>
public sealed class GrantAssertionOptions
{
    internal static readonly TimeSpan DefaultLifetime = TimeSpan.FromMinutes(2);

    /// <summary>A fixed <c>sub</c>, so that all users share one token. Set this or <see cref="SubjectClaim"/>, not both.</summary>
    public string? Subject { get; set; }

    /// <summary>The verified claim of the user that becomes the <c>sub</c>, so that each has a token of their own.</summary>
    public string? SubjectClaim { get; set; }

    /// <summary>The <c>aud</c>.</summary>
    /// <value>By default, <see cref="AuthOptions.TokenUrl"/>.</value>
    public string? Audience { get; set; }

    /// <summary>How long the assertion is valid, from 10s to 1h.</summary>
    /// <value>By default, 2m.</value>
    public TimeSpan Lifetime { get; set; } = DefaultLifetime;

    /// <summary>More claims, by name, such as Box's <c>box_sub_type</c>.</summary>
    public IDictionary<string, string> Claims { get; } = new Dictionary<string, string>();

    internal bool IsSet => (Subject ?? SubjectClaim ?? Audience) is not null || Claims.Count > 0 || Lifetime != DefaultLifetime;

    internal void Read(SettingsReader reader)
    {
        Subject = reader.Read(Subject);
        SubjectClaim = reader.Read(SubjectClaim);
        Audience = reader.Read(Audience);
        Lifetime = reader.Read(Lifetime);
        reader.Read(Claims);
    }
}
