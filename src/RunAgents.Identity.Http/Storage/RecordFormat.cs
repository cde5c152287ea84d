using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using Microsoft.AspNetCore.DataProtection;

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

    /// <summary>The same, for megabytes. <see cref="Seal"/> would leave buffers of up to four times their size in the shared pool, for each thread.</summary>
    public StoredRecord SealLarge(RecordKey key, T contents)
    {
        try
        {
            var protector = keys.CreateProtector("RunAgents.Identity", kind, Place(key));
            return new StoredRecord(key, Base64Url.EncodeToString(protector.Protect(Streamed(contents))), ExpiresAt: null);
        }
        catch (CryptographicException)
        {
            // That gives the refusal for a key ring that is not available.
            return Seal(key, contents, expiresAt: null);
        }
    }

    public T? Open(StoredRecord record) => _sealer.Open(record.Sealed, Place(record.Key));

    private static string Place(RecordKey key) => $"{key.Owner}/{key.Name}";

    private byte[] Streamed(T contents)
    {
        using var stream = new MemoryStream();
        JsonSerializer.Serialize(stream, contents, json);
        return stream.ToArray();
    }
}
