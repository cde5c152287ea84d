using System.Text.Json;
using System.Text.Json.Serialization;

namespace RunAgents.Identity.Http;

// These are stored formats: add optional members, and never rename one.

/// <summary>Every registered provider. They share one row, so that no race can give two of them the same issuer.</summary>
internal sealed record StoredProviders
{
    public const int CurrentVersion = 1;

    public int Version { get; init; } = CurrentVersion;

    public required StoredProvider[] Providers { get; init; }
}

internal sealed record StoredProvider
{
    public required string Name { get; init; }

    /// <summary>New for each change.</summary>
    public required string Revision { get; init; }

    /// <summary>As they would stand in the configuration.</summary>
    public required JsonElement Settings { get; init; }

    public required DateTimeOffset ChangedAt { get; init; }

    [JsonIgnore]
    public string ETag => $"\"{Revision}\"";
}

// The generated writer would buffer the whole list, also on its way to a stream.
[JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata)]
[JsonSerializable(typeof(StoredProviders))]
internal sealed partial class StoredProviderJson : JsonSerializerContext;
