using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity;

/// <summary>Encrypts and authenticates one kind of record with Data Protection, as URL-safe text.</summary>
/// <param name="keys">The app's key ring.</param>
/// <param name="purpose">Keeps kinds apart. It is part of the stored format, and so are the record's member names.</param>
/// <param name="format">How the record is written.</param>
internal sealed class Sealer<T>(SealingKeys keys, string purpose, JsonTypeInfo<T> format)
    where T : class
{
    public const string KeyRingFix = "All replicas need one lasting key ring and one application name: " +
        "call AddDataProtection().SetApplicationName(...) with a PersistKeysTo... method.";

    /// <param name="record">What to seal.</param>
    /// <param name="place">Where the text is kept, if it must not open anywhere else.</param>
    /// <exception cref="RefusalException">The key ring is not available.</exception>
    public string Seal(T record, string? place = null) => Protect(JsonSerializer.SerializeToUtf8Bytes(record, format), place);

    /// <summary>The same, for megabytes. <see cref="Seal"/> would leave buffers of up to four times their size in the shared pool, for each thread.</summary>
    public string SealLarge(T record, string place) => Protect(Streamed(record), place);

    /// <summary>Gives null for text that was changed, or was sealed for something else or under another key ring.</summary>
    /// <exception cref="RefusalException">The key ring or the text's key cannot be read, so the text may be sound.</exception>
    public T? Open(string text, string? place = null)
    {
        try
        {
            var payload = Base64Url.DecodeFromChars(text);
            var json = keys.Unprotect(payload, Purposes(place));
            return json is null ? null : JsonSerializer.Deserialize(json, format);
        }
        catch (CryptographicException e)
        {
            throw Unavailable(e);
        }
        catch (Exception e) when (e is FormatException or JsonException)
        {
            return null;
        }
    }

    private static RefusalException Unavailable(CryptographicException cause)
    {
        const string Detail = "The Data Protection key ring is not available. See the agent's log, and check where its keys are kept.";
        return new RefusalException(new Refusal(RefusalCodes.StoreUnavailable, Detail, Refusal.ShortWait), cause);
    }

    private string Protect(byte[] json, string? place)
    {
        try
        {
            return Base64Url.EncodeToString(keys.CreateProtector(Purposes(place)).Protect(json));
        }
        catch (CryptographicException e)
        {
            throw Unavailable(e);
        }
    }

    private byte[] Streamed(T record)
    {
        using var stream = new MemoryStream();
        JsonSerializer.Serialize(stream, record, format);
        return stream.ToArray();
    }

    private string[] Purposes(string? place) =>
        place is null ? ["RunAgents.Identity", purpose] : ["RunAgents.Identity", purpose, place];
}
