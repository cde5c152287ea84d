using System.Text.Json.Serialization;

namespace RunAgents.Identity.Http;

/// <summary>A grant as its user may see it. One that does not open here has only its tool.</summary>
internal sealed record GrantSummary(string Tool, string[]? Scopes, string[]? MissingScopes, DateTimeOffset? GrantedAt)
{
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public Dictionary<string, string>? Values { get; init; }
}

internal sealed record RevokedGrant(string Tool, bool RevokedAtProvider);

/// <summary>Saves, lists and revokes a user's grants.</summary>
internal sealed class UserGrants(SettingsStore settings, Records records, ConsentFormats formats, TokenCache tokens, TimeProvider time)
{
    private const int MaxGrants = 10_000;

    private static readonly TimeSpan MaxSaving = TimeSpan.FromSeconds(30);

    /// <summary>The code is spent by now, so a passing fault of the store or the key ring is waited out.</summary>
    public async Task<Outcome<GrantSummary>> SaveAsync(EndUser user, string tool, Grant grant)
    {
        var deadline = time.GetUtcNow() + MaxSaving;
        while (time.GetUtcNow() < deadline)
        {
            try
            {
                await records.PutAsync(formats.Seal(formats.GrantKey(user.Owner, tool), grant));
                tokens.Forget(user.Owner);
                return Summarize(tool, grant);
            }
            catch (RefusalException)
            {
                // Records or Data Protection has logged it.
                await Task.Delay(TimeSpan.FromSeconds(1), time);
            }
        }

        return new Refusal(RefusalCodes.ConsentInvalid, "The grant could not be saved, because the store is not available. Start again with a new link.");
    }

    public async Task<List<GrantSummary>> ListAsync(string owner)
    {
        var rows = await records.ListAsync(formats.Grants.Kind, owner, MaxGrants);
        var now = time.GetUtcNow();
        List<GrantSummary> summaries = [];
        foreach (var row in rows.Where(row => !row.HasExpired(now)))
        {
            var grant = formats.Grants.Open(row);
            var hasEnded = grant is { RefreshToken: null } && grant.HasExpired(now);
            if (!hasEnded)
            {
                summaries.Add(Summarize(ToolOf(row), grant));
            }
        }

        return summaries;
    }

    /// <summary>Deletes the grant first, so that it ends here whatever the provider answers. Null when there is none.</summary>
    public async Task<RevokedGrant?> RevokeAsync(string owner, string name, EndUser? user)
    {
        // The last row read is kept: if a removal's answer is lost, the next read finds none.
        StoredRecord? row = null;
        Grant? grant = null;
        try
        {
            await Records.UntilDoneAsync(TryRemoveAsync);
        }
        catch (RefusalException) when (row is not null)
        {
            // The row may be gone, and then the user's next try would find no token to revoke.
            await EndAsync();
            throw;
        }

        return row is null ? null : new RevokedGrant(ToolOf(row), await EndAsync());

        async Task<bool> TryRemoveAsync()
        {
            if (await records.FindAsync(formats.GrantKey(owner, name)) is not { } found)
            {
                return true;
            }

            // Opened first, so that nothing is deleted while the key ring is down.
            grant = formats.Grants.Open(found);
            row = found;
            return await records.TryRemoveAsync(found);
        }

        async Task<bool> EndAsync()
        {
            tokens.Forget(owner);
            return grant is not null && await TellProviderAsync(name, grant, user);
        }
    }

    /// <summary>The tool's client secrets, asked for as if the agent called the tool's base URL.</summary>
    public async Task<Outcome<ToolCredential>> SecretsAsync(ConsentAuth auth, string agent, EndUser? user) =>
        await auth.SecretsAsync(BaseCall(auth, SpiffeId.Parse(agent), user), CancellationToken.None);

    /// <summary>A GET of the tool's base URL, which is never sent.</summary>
    public ToolCall BaseCall(ConsentAuth auth, SpiffeId agent, EndUser? user)
    {
        var snapshot = settings.Current;
        var name = auth.Client.Settings.Tool;
        if (snapshot.Get<ToolSet>().All.FirstOrDefault(tool => tool.Name == name) is { } tool)
        {
            return ToolCall.OfBaseUrl(tool, agent, user, snapshot);
        }

        // A reload has just removed the tool.
        return new ToolCall { Agent = agent, User = user, Tool = name, Method = HttpMethod.Get, Url = auth.AuthorizationUrl, Settings = snapshot };
    }

    private GrantSummary Summarize(string tool, Grant? grant) =>
        new(tool, grant?.GrantedScopes, grant is null ? null : MissingScopes.Of(grant), grant?.GrantedAt)
        {
            Values = settings.Current.Get<ConsentSettings>().Tools.GetValueOrDefault(tool)?.Client.Settings.KeptValues.Shown(grant?.Values),
        };

    // Rows are named in lower case, and may outlive their tool.
    private string ToolOf(StoredRecord row) => settings.Current.Get<ConsentSettings>().Tools.GetValueOrDefault(row.Key.Name)?.Client.Settings.Tool ?? row.Key.Name;

    private async Task<bool> TellProviderAsync(string name, Grant grant, EndUser? user)
    {
        var tool = settings.Current.Get<ConsentSettings>().Tools.GetValueOrDefault(name);
        if (tool is null)
        {
            return false;
        }

        var secrets = await SecretsAsync(tool, grant.Agent, user);
        if (secrets.IsRefused)
        {
            return false;
        }

        try
        {
            // A grant's tokens go only to the server that issued them.
            var session = await tool.RejoinAsync(new ClientIdentity(SpiffeId.Parse(grant.Agent), secrets.Value));
            if (session.IsRefused || session.Value.Client.Settings.Target != grant.Target)
            {
                return false;
            }

            // RFC 7009 section 2.1: revoking the refresh token ends its access tokens too.
            var (client, identity) = session.Value;
            return grant.RefreshToken is { } refreshToken
                ? await client.RevokeAsync(identity, refreshToken, "refresh_token")
                : await client.RevokeAsync(identity, grant.AccessToken, "access_token");
        }
        catch (RefusalException)
        {
            return false;
        }
    }
}
