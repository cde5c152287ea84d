using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity;

/// <summary>Encrypts and authenticates one kind of record with Data Protection, as URL-safe text.</summary>
/// <param name="provider">The app's key ring.</param>
/// <param name="purpose">Keeps kinds apart. It is part of the stored format, and so are the record's member names.</param>
/// <param name="format">How the record is written.</param>
internal sealed class Sealer<T>(IDataProtectionProvider provider, string purpose, JsonTypeInfo<T> format)
    where T : class
{
    public const string KeyRingFix = "All replicas need one lasting key ring and one application name: " +
        "call AddDataProtection().SetApplicationName(...) with a PersistKeysTo... method.";

    private readonly IDataProtector _protector = provider.CreateProtector("RunAgents.Identity", purpose);

    /// <param name="record">What to seal.</param>
    /// <param name="place">Where the text is kept, if it must not open anywhere else.</param>
    /// <exception cref="RefusalException">The key ring is not available.</exception>
    public string Seal(T record, string? place = null)
    {
        try
        {
            return Base64Url.EncodeToString(For(place).Protect(JsonSerializer.SerializeToUtf8Bytes(record, format)));
        }
        catch (CryptographicException e)
        {
            throw new RefusalException(new Refusal(RefusalCodes.StoreUnavailable, "The Data Protection key ring is not available. See the agent's log, and check where its keys are kept.", Refusal.ShortWait), e);
        }
    }

    /// <summary>Gives null for text that was changed, or was sealed for something else or under another key ring.</summary>
    public T? Open(string text, string? place = null)
    {
        try
        {
            return JsonSerializer.Deserialize(For(place).Unprotect(Base64Url.DecodeFromChars(text)), format);
        }
        catch (Exception e) when (e is CryptographicException or FormatException or JsonException)
        {
            return null;
        }
    }

    private IDataProtector For(string? place) => place is null ? _protector : _protector.CreateProtector(place);
}
