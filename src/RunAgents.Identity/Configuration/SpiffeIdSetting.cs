namespace RunAgents.Identity;

internal static class SpiffeIdSetting
{
    public static SpiffeId? SpiffeId(this SettingsPath at, string? value)
    {
        if (string.IsNullOrWhiteSpace(value))
        {
            return null;
        }

        if (!Identity.SpiffeId.TryParse(value.Trim(), out var id))
        {
            at[nameof(SpiffeId)].Error(Identity.SpiffeId.Problem(value.Trim())!);
        }

        return id;
    }
}
