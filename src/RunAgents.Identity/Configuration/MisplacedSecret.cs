namespace RunAgents.Identity;

/// <summary>Recognises a secret that was written beside its tool's other settings.</summary>
internal static class MisplacedSecret
{
    // The first ending that fits decides.
    private static readonly (string Ending, string Setting)[] Places =
    [
        ("ClientId", "ClientId"), ("Secret", "ClientSecret"), ("PrivateKey", "PrivateKey"), ("KeyId", "KeyId"), ("Username", "Username"), ("Password", "Password"),
        ("Key", "ApiKey"), ("Token", "ApiKey"), ("Value", "ApiKey"), ("Credential", "ApiKey"), ("Credentials", "ApiKey"),
    ];

    /// <summary>Says where an unknown key belongs, or gives null when it does not look like a tool's secret.</summary>
    public static string? Fix(SettingsPath at, string key) =>
        at.ToString().Split(':') is [_, "Tools", var tool, ..] && Array.Find(Places, place => key.EndsWith(place.Ending, StringComparison.OrdinalIgnoreCase)).Setting is { } setting
            ? $"If it is a secret, it goes in RunAgents:Credentials:{tool}:{setting}, and not in appsettings.json. If not: "
            : null;
}
