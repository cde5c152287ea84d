using System.Text.Json.Serialization.Metadata;

namespace RunAgents.Identity.Http;

/// <summary>Seals one kind of record to its key, so that a row copied to another user or tool does not open.</summary>
internal sealed class RecordFormat<T>(SealingKeys keys, string kind, JsonTypeInfo<T> json)
    where T : class
{
    private readonly Sealer<T> _sealer = new(keys, kind, json);

    public string Kind => kind;

    public RecordKey Key(string owner, string name) => new(kind, owner, name);

    public StoredRecord Seal(RecordKey key, T contents, DateTimeOffset? expiresAt) =>
        new(key, _sealer.Seal(contents, Place(key)), expiresAt);

    /// <summary>The same, for a record of megabytes that does not expire.</summary>
    public StoredRecord SealLarge(RecordKey key, T contents) => new(key, _sealer.SealLarge(contents, Place(key)), ExpiresAt: null);

    public T? Open(StoredRecord record) => _sealer.Open(record.Sealed, Place(record.Key));

    private static string Place(RecordKey key) => $"{key.Owner}/{key.Name}";
}
