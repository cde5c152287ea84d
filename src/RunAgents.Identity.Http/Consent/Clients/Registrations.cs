namespace RunAgents.Identity.Http;

/// <summary>
/// Keeps one registered client for each issuer. A second would orphan the first one's grants, so one replica
/// leases the row, registers, and saves the result before anyone uses it. No caller can cancel any of that.
/// </summary>
internal sealed class Registrations(Records records, ConsentFormats formats, SealingKeys keys, TimeProvider time)
{
    private const int MaxIssuers = 1024;

    // Three tries at registering, and one check of the result.
    private const int CallsUnderLease = 4;

    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan MaxWait = TimeSpan.FromMinutes(1);
    private static readonly TimeSpan LeaseMargin = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan CheckInterval = TimeSpan.FromMinutes(5);
    private static readonly TimeSpan PauseAfterFalseAlarm = TimeSpan.FromHours(1);

    private readonly ToolIssuers _issuers = new(records, keys, formats.Registrations, time);
    private readonly ExpiringCache<string, bool> _checked = new(MaxIssuers);
    private readonly ExpiringCache<string, Refusal> _failed = new(MaxIssuers);
    private readonly Dictionary<string, Task<Outcome<Registration>>> _underWay = [];
    private readonly Lock _lock = new();

    /// <summary>The stored client, unless it has expired.</summary>
    /// <exception cref="RefusalException">The store is down, or the row does not open.</exception>
    public async Task<Registration?> FindAsync(Registrar registrar)
    {
        var row = await records.FindAsync(KeyOf(registrar));
        var stored = Open(row);
        if (row is null || !stored.IsLive(time.GetUtcNow()))
        {
            return null;
        }

        await _issuers.NoteUseAsync(row, stored);
        return stored;
    }

    public Task<Outcome<Registration>> EnsureAsync(Registrar registrar) => Shared(registrar, () => ReplaceAsync(registrar, forgotten: null));

    /// <summary>The client to use, after asking the server whether it still knows the stored one.</summary>
    public Task<Outcome<Registration>> CheckAsync(Registrar registrar, bool isSuspect) => Shared(registrar, async () =>
    {
        if (await FindAsync(registrar) is not { } stored)
        {
            return await ReplaceAsync(registrar, forgotten: null);
        }

        var now = time.GetUtcNow();
        var wasJustKnown = now < stored.RegisteredAt + CheckInterval || _checked.TryGet(registrar.Name, now, out _);
        if (now < stored.UncheckedUntil || (wasJustKnown && !isSuspect))
        {
            return stored;
        }

        var answer = await registrar.AskAboutAsync(stored);
        if (answer.DisownsClient)
        {
            return await ReplaceAsync(registrar, forgotten: stored);
        }

        _checked.Set(registrar.Name, true, now, now + CheckInterval);
        return stored;
    });

    // The row is no user's, so erasing one leaves it.
    private RecordKey KeyOf(Registrar registrar) => formats.Registrations.Key(EndUser.OwnerOf("", ""), registrar.Name);

    private Registration Open(StoredRecord? row)
    {
        if (row is null)
        {
            return new Registration();
        }

        return formats.Registrations.Open(row) ?? throw new RefusalException(new Refusal(RefusalCodes.CredentialUnavailable,
            $"The agent's registration does not open: it was sealed under another key ring. It has been kept. {Sealer<Registration>.KeyRingFix} " +
            $"If that key ring is lost, delete the stored records of the kind {formats.Registrations.Kind}."));
    }

    /// <summary>This process does one thing at a time for an issuer, and all who ask meanwhile get its result.</summary>
    private Task<Outcome<Registration>> Shared(Registrar registrar, Func<Task<Outcome<Registration>>> work)
    {
        var name = registrar.Name;
        lock (_lock)
        {
            if (_failed.TryGet(name, time.GetUtcNow(), out var refusal))
            {
                return Task.FromResult<Outcome<Registration>>(refusal);
            }

            if (!_underWay.TryGetValue(name, out var result))
            {
                result = Detached.Run(() => RunAsync(name, work));
                _underWay.Add(name, result);
            }

            return result;
        }
    }

    private async Task<Outcome<Registration>> RunAsync(string name, Func<Task<Outcome<Registration>>> work)
    {
        try
        {
            var outcome = await work();
            if (outcome.IsRefused)
            {
                var now = time.GetUtcNow();
                _failed.Set(name, outcome.Refusal, now, now + DiscoveredAuth.PauseAfterFailure);
            }

            return outcome;
        }
        finally
        {
            lock (_lock)
            {
                _underWay.Remove(name);
            }
        }
    }

    private async Task<Outcome<Registration>> ReplaceAsync(Registrar registrar, Registration? forgotten)
    {
        var key = KeyOf(registrar);
        var leases = new LeaseWatch();
        var deadline = time.GetUtcNow() + MaxWait;
        while (time.GetUtcNow() < deadline)
        {
            var row = await records.FindAsync(key);
            var stored = Open(row);
            var now = time.GetUtcNow();
            if (stored.IsLive(now) && !stored.IsSameBesidesUse(forgotten))
            {
                return stored;
            }

            if (row is not null && leases.IsHeldByAnother(row, now))
            {
                await Task.Delay(Poll, time);
                continue;
            }

            // The write succeeds only if the row is still what was read. A row with no client is swept if its holder dies.
            var leaseEnd = now + (registrar.Timeout * CallsUnderLease) + LeaseMargin;
            var lease = formats.Registrations.Seal(key, stored, stored.ClientId is null ? leaseEnd + MaxWait : null).Leased(leaseEnd);
            if (await records.TryWriteAsync(lease, row) && await TryRegisterAsync(registrar, lease, stored) is { } outcome)
            {
                return outcome;
            }
        }

        return new Refusal(RefusalCodes.CredentialUnavailable, "Another replica is still registering the agent. Try again later.", DiscoveredAuth.PauseAfterFailure);
    }

    /// <summary>Null if the lease was taken over meanwhile, and the row must be read again.</summary>
    private async Task<Outcome<Registration>?> TryRegisterAsync(Registrar registrar, StoredRecord lease, Registration old)
    {
        var addsRow = old.ClientId is null;
        if (addsRow && !registrar.IsPinned)
        {
            await TakePlaceAsync(registrar, lease);
        }

        var next = await SuccessorAsync(registrar, old);
        if (next.IsRefused)
        {
            await records.TryWriteAsync(lease.Leased(until: null), lease);
            return next;
        }

        if (!await records.TryWriteAsync(formats.Registrations.Seal(lease.Key, next.Value, expiresAt: null), lease))
        {
            return null;
        }

        return next;
    }

    // The refusal is thrown, and so not kept for the issuer: another tool, which has room, may name the same one.
    private async Task TakePlaceAsync(Registrar registrar, StoredRecord lease)
    {
        try
        {
            await _issuers.TakePlaceAsync(registrar, lease.Key);
        }
        catch (RefusalException)
        {
            await records.TryRemoveAsync(lease);
            throw;
        }
    }

    /// <summary>Replacing a live client ends every user's grant, so the server must first be heard to treat a new one otherwise.</summary>
    private async Task<Outcome<Registration>> SuccessorAsync(Registrar registrar, Registration old)
    {
        var made = await registrar.RegisterAsync(time.GetUtcNow());
        if (made.IsRefused || !old.IsLive(time.GetUtcNow()))
        {
            return made;
        }

        var answer = await registrar.AskAboutAsync(made.Value);
        if (answer.WasNotHeard)
        {
            return new Refusal(RefusalCodes.CredentialUnavailable,
                $"The issuer may have forgotten the agent's client, and its token endpoint then {answer.Cause}. Try again later.", DiscoveredAuth.PauseAfterFailure);
        }

        // A server that blames the client for any unknown token has forgotten nothing, and the old client's grants still work.
        return answer.DisownsClient ? old with { UncheckedUntil = time.GetUtcNow() + PauseAfterFalseAlarm } : made;
    }
}
