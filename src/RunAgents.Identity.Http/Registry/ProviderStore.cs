namespace RunAgents.Identity.Http;

/// <summary>What the store held at one moment.</summary>
/// <param name="Stamp">Null until the first provider is registered. The sealed text is not kept, since it is nearly three times the size of its contents.</param>
/// <param name="Providers">Its contents.</param>
internal sealed record ProviderRow(string? Stamp, StoredProvider[] Providers);

/// <summary>Keeps the registered providers, and beside them a small row that tells replicas when to read them again.</summary>
internal sealed class ProviderStore(Records records, SealingKeys keys)
{
    // A user's owner is the hash of two lines, so erasing a user cannot reach these.
    private static readonly string Owner = Digest.Of("providers").ToHex();

    private readonly RecordFormat<StoredProviders> _format = new(keys, "providers", StoredProviderJson.Default.StoredProviders);

    private RecordKey ListKey => _format.Key(Owner, "list");

    private RecordKey SignalKey => _format.Key(Owner, "signal");

    /// <param name="known">An earlier read, which is not opened again if the row is the same.</param>
    /// <exception cref="RefusalException">The store is not available, or the row does not open.</exception>
    public async Task<ProviderRow> ReadAsync(ProviderRow? known)
    {
        if (await records.FindAsync(ListKey) is not { } row)
        {
            return new ProviderRow(Stamp: null, []);
        }

        if (known?.Stamp == row.Stamp)
        {
            return known;
        }

        // Reading it as empty would let the next change overwrite every provider.
        if (_format.Open(row) is not { Version: StoredProviders.CurrentVersion } stored)
        {
            throw new RefusalException(new Refusal(RefusalCodes.StoreUnavailable,
                $"The registered providers were changed in the database, or were stored under another key ring or by a later release. {Sealer<object>.KeyRingFix} " +
                "If that ring is lost, delete the rows of the kind 'providers' and register them again.", Refusal.ShortWait));
        }

        return new ProviderRow(row.Stamp, stored.Providers);
    }

    /// <summary>Null if another change came first.</summary>
    public async Task<ProviderRow?> TryWriteAsync(StoredProvider[] providers, ProviderRow expected)
    {
        var row = _format.SealLarge(ListKey, new StoredProviders { Providers = providers });
        return await records.TryWriteOverAsync(row, expected.Stamp) ? new ProviderRow(row.Stamp, providers) : null;
    }

    public Task SignalAsync() => records.PutAsync(new StoredRecord(SignalKey, Sealed: "-", ExpiresAt: null));

    /// <summary>Differs after each change.</summary>
    public async Task<string?> ReadSignalAsync() => (await records.FindAsync(SignalKey))?.Stamp;
}
