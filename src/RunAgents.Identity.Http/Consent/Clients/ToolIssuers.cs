using System.Text.Json.Serialization;

namespace RunAgents.Identity.Http;

/// <summary>The names of the registrations that one tool has caused. This is a stored format: add optional members, and never rename one.</summary>
internal sealed record CausedRegistrations(string[] Names);

[JsonSerializable(typeof(CausedRegistrations))]
internal sealed partial class CausedRegistrationsJson : JsonSerializerContext;

/// <summary>Bounds the rows that a server can leave by naming one issuer after another. A client that no tool uses any more gives up its place.</summary>
internal sealed class ToolIssuers(Records records, SealingKeys keys, RecordFormat<Registration> registrations, TimeProvider time)
{
    private const int MaxPerTool = 10;

    // Use is noted only once in this time, so that calls seldom write.
    private static readonly TimeSpan UseInterval = TimeSpan.FromDays(1);
    private static readonly TimeSpan KeptUnused = TimeSpan.FromDays(30);

    // Of the registrations' own kind, so that deleting those deletes these too.
    private readonly RecordFormat<CausedRegistrations> _format = new(keys, registrations.Kind, CausedRegistrationsJson.Default.CausedRegistrations);

    /// <summary>Counts a registration against its tool. Its row must be leased first, or another replica would take its place for a free one.</summary>
    /// <exception cref="RefusalException">The tool has no place left, or the store is down.</exception>
    public Task TakePlaceAsync(Registrar registrar, RecordKey registration) => Records.UntilDoneAsync(async () =>
    {
        var key = registration with { Name = registrar.ListName };
        var row = await records.FindAsync(key);
        var others = NamesIn(row).Where(name => name != registration.Name).ToList();
        if (others.Count >= MaxPerTool && !await TryFreeOneAsync(others, registration.Owner))
        {
            throw new RefusalException(registrar.TooManyIssuers(MaxPerTool, KeptUnused));
        }

        // Written even if the name was there, so that a replica which is taking that name out must look again.
        return await records.TryWriteAsync(_format.Seal(key, new CausedRegistrations([.. others, registration.Name]), expiresAt: null), row);
    });

    /// <summary>Keeps a client that any tool uses from losing its place.</summary>
    public async Task NoteUseAsync(StoredRecord row, Registration client)
    {
        var now = time.GetUtcNow();

        // A write would end the lease of a replica that is renewing the client.
        if (now < LastUseOf(client) + UseInterval || row.IsLeased(now))
        {
            return;
        }

        // The client serves this call all the same, and the next one tries again.
        Task write = records.TryWriteAsync(registrations.Seal(row.Key, client with { UsedAt = now }, row.ExpiresAt), row);
        await write.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private static DateTimeOffset LastUseOf(Registration client) => client.UsedAt ?? client.RegisteredAt;

    private string[] NamesIn(StoredRecord? row)
    {
        if (row is null)
        {
            return [];
        }

        return _format.Open(row)?.Names ?? throw new RefusalException(new Refusal(RefusalCodes.CredentialUnavailable,
            $"The list of the tool's issuers does not open: it was sealed under another key ring. {Sealer<Registration>.KeyRingFix} " +
            $"If that key ring is lost, delete the stored records of the kind {_format.Kind}."));
    }

    private async Task<bool> TryFreeOneAsync(List<string> names, string owner)
    {
        foreach (var name in names)
        {
            var row = await records.FindAsync(registrations.Key(owner, name));
            if (row is null || (IsAbandoned(row) && await records.TryRemoveAsync(row)))
            {
                return names.Remove(name);
            }
        }

        return false;
    }

    private bool IsAbandoned(StoredRecord row)
    {
        var now = time.GetUtcNow();
        if (row.IsLeased(now) || registrations.Open(row) is not { } client)
        {
            return false;
        }

        var hasFailed = client.ClientId is null;
        return hasFailed || now >= LastUseOf(client) + KeptUnused;
    }
}
