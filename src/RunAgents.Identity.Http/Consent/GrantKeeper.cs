using System.Security.Cryptography;

namespace RunAgents.Identity.Http;

/// <summary>
/// Gives a user's current grant, refreshing it when due. Many servers accept a refresh token once, so one replica
/// leases the row, refreshes, and saves the result before anyone uses it. No caller can cancel any of that.
/// </summary>
internal sealed class GrantKeeper(Records records, ConsentFormats formats, TimeProvider time, ILoggerFactory loggers)
{
    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan LeaseMargin = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan MaxWait = TimeSpan.FromMinutes(3);
    private static readonly TimeSpan MaxSaving = TimeSpan.FromHours(1);

    // After an outage of the store, a live holder needs a moment to save before its lapsed lease is taken.
    private static readonly TimeSpan TakeoverGrace = TimeSpan.FromSeconds(3);

    private readonly ILogger _logger = loggers.CreateLogger(EgressLog.Category);

    /// <param name="key">The grant's row.</param>
    /// <param name="client">The tool's authorization server.</param>
    /// <param name="identity">Who refreshes.</param>
    /// <param name="rejected">A token that the tool answered with 401. Some servers issue the same one again, which then counts as new.</param>
    public async Task<Outcome<Grant>> CurrentAsync(RecordKey key, OAuthClient client, ClientIdentity identity, Credential? rejected)
    {
        (string Stamp, DateTimeOffset At)? lapsed = null;
        for (var began = time.GetUtcNow(); time.GetUtcNow() - began < MaxWait;)
        {
            var row = await records.FindAsync(key);
            var opened = Open(row, client.Settings, identity);
            if (opened.IsRefused)
            {
                return opened;
            }

            var (grant, now) = (opened.Value, time.GetUtcNow());
            var works = !(rejected?.IssuedAt == grant.IssuedAt && rejected.Value == $"Bearer {grant.AccessToken}") && !(grant.ExpiresAt <= now);
            var isDue = grant.ExpiresAt is { } end && now >= Credential.RefreshTime(grant.IssuedAt, end);
            if (works && (!isDue || grant.RefreshToken is null || row!.LeasedUntil > now))
            {
                return grant;
            }

            if (grant.RefreshToken is null)
            {
                return ConsentAgain("The user's grant has ended, and the provider gave no refresh token.");
            }

            lapsed = row!.LeasedUntil <= now && lapsed?.Stamp != row.Stamp ? (row.Stamp, now) : lapsed;
            if (row.LeasedUntil > now || (row.LeasedUntil is not null && now - lapsed!.Value.At < TakeoverGrace))
            {
                await Task.Delay(Poll, time);
                continue;
            }

            // The write succeeds only if the row is still what was read, so it is both the lease and the reread.
            var lease = row.Leased(now + client.Timeout + LeaseMargin);
            if (await records.TryWriteAsync(lease, row) && await RefreshAsync(lease, grant, client, identity, tookOver: row.LeasedUntil is not null) is { } refreshed)
            {
                return refreshed.Refusal is { RetryAfter: not null, IsThrottled: false } && works && !(grant.ExpiresAt <= time.GetUtcNow()) ? grant : refreshed;
            }
        }

        return new Refusal(RefusalCodes.CredentialUnavailable, "Another replica is still refreshing the user's grant. Try again later.", Refusal.ShortWait);
    }

    private static Refusal ConsentAgain(string why) => new(RefusalCodes.ConsentRequired, why);

    private Outcome<Grant> Open(StoredRecord? row, OAuthSettings settings, ClientIdentity identity) =>
        row is null ? ConsentAgain($"The user has not connected the tool {Text.Quote(settings.Tool)}.")
        : formats.Grants.Open(row) is not { } grant ? new Refusal(RefusalCodes.CredentialUnavailable,
            $"The user's grant does not open: it was sealed under another key ring, or for another user or tool. It has been kept. {Sealer<Grant>.KeyRingFix}")
        : grant.Version > Grant.CurrentVersion ? new Refusal(RefusalCodes.CredentialUnavailable, "The user's grant is from a newer release of RunAgents.Identity. Upgrade this replica.")
        : grant.Target != settings.Target || grant.ClientId != identity.ClientId ? ConsentAgain("The user's grant is for another token endpoint, audience or client.")
        : settings.Scopes.Except(grant.AskedScopes).Any() ? ConsentAgain($"The tool now also needs {Text.Quote(settings.Scopes.Except(grant.AskedScopes))}.")
        : grant;

    /// <summary>Null when the row was revoked or replaced meanwhile, and must be read again.</summary>
    private async Task<Outcome<Grant>?> RefreshAsync(StoredRecord lease, Grant grant, OAuthClient client, ClientIdentity identity, bool tookOver)
    {
        var askedAt = time.GetUtcNow();
        var form = new Form { ["grant_type"] = "refresh_token", ["refresh_token"] = grant.RefreshToken }.With(client.Settings.ResourceOnly());
        TokenReply reply;
        try
        {
            reply = await client.RequestAsync(identity, form, forUser: true, safeToRepeat: false);
        }
        catch (RefusalException)
        {
            await records.TryWriteAsync(lease.Leased(until: null), lease);
            throw;
        }

        if (reply.Failure == TokenFailure.DeadGrant)
        {
            // The earlier holder may be alive with the token that replaced this one, so it is left a row to save into.
            var ended = tookOver
                ? records.TryWriteAsync(formats.Grants.Seal(lease.Key, grant with { RefreshToken = null, ExpiresAt = askedAt }, askedAt + MaxSaving), lease)
                : records.TryRemoveAsync(lease);
            return await ended ? ConsentAgain($"The user's grant is no longer valid: the provider {reply.Cause}.") : default(Outcome<Grant>?);
        }

        if (reply.Failure != TokenFailure.None)
        {
            await records.TryWriteAsync(lease.Leased(until: null), lease);
            return client.Unavailable(reply);
        }

        // Google repeats neither the refresh token nor, always, the scopes.
        var next = grant with
        {
            AccessToken = reply.AccessToken!,
            RefreshToken = reply.RefreshToken ?? grant.RefreshToken,
            GrantedScopes = reply.Scopes ?? grant.GrantedScopes,
            IssuedAt = askedAt,
            ExpiresAt = askedAt + reply.Lifetime,
        };
        var now = await SaveAsync(lease, grant, next, client);
        if (now is null)
        {
            await client.RevokeAsync(identity, next.RefreshToken!, "refresh_token");
        }

        return now is not null && formats.Grants.Open(now)?.AccessToken == next.AccessToken ? next : default(Outcome<Grant>?);
    }

    /// <summary>Saves the only copy of a new token, through an outage of the store or the key ring. Returns the row as it then is.</summary>
    private async Task<StoredRecord?> SaveAsync(StoredRecord lease, Grant spent, Grant grant, OAuthClient client)
    {
        var expected = lease;
        for (var began = time.GetUtcNow(); ;)
        {
            try
            {
                var next = formats.Seal(lease.Key, grant);
                if (await records.TryWriteAsync(next, expected))
                {
                    return next;
                }

                // Whoever only took over the lease holds a spent token, so ours replaces theirs.
                expected = await records.FindAsync(next.Key);
                if (expected is null || (expected.Sealed != lease.Sealed && formats.Grants.Open(expected)?.AccessToken != spent.AccessToken))
                {
                    return expected;
                }
            }
            catch (RefusalException e)
            {
                if (time.GetUtcNow() - began >= MaxSaving)
                {
                    _logger.RefreshNotSaved(client.Settings.Tool);
                    throw;
                }

                expected = e.InnerException is CryptographicException ? await RenewAsync(expected!, client) : expected;
                await Task.Delay(Poll * 3, time);
            }
        }
    }

    // The store may be well while the key ring is not, and then no one else must take the spent token.
    private async Task<StoredRecord> RenewAsync(StoredRecord lease, OAuthClient client)
    {
        var renewed = lease.Leased(time.GetUtcNow() + client.Timeout + LeaseMargin);
        try
        {
            return await records.TryWriteAsync(renewed, lease) ? renewed : lease;
        }
        catch (RefusalException)
        {
            return lease;
        }
    }
}
