using System.Text.Json.Serialization;

namespace RunAgents.Identity.Http;

// These are stored formats: add optional members, and never rename one.

/// <summary>What a user granted for one tool.</summary>
internal sealed record Grant
{
    public const int CurrentVersion = 1;

    public int Version { get; init; } = CurrentVersion;

    public required string AccessToken { get; init; }

    public string? RefreshToken { get; init; }

    public DateTimeOffset IssuedAt { get; init; }

    public DateTimeOffset? ExpiresAt { get; init; }

    public DateTimeOffset GrantedAt { get; init; }

    public required string[] AskedScopes { get; init; }

    public required string[] GrantedScopes { get; init; }

    /// <summary>The server and the client that the tokens belong to, so that they are sent to no other.</summary>
    public required string Target { get; init; }

    public required string ClientId { get; init; }

    public required string Agent { get; init; }

    /// <summary>Set after a refresh was refused for a reason that may not last.</summary>
    public RefreshPause? Pause { get; init; }

    /// <summary>Those of the tool's <see cref="AuthOptions.GrantValues"/> that came with it.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public Dictionary<string, string>? Values { get; init; }

    /// <summary>The names of those that only the callback had, which the user could edit.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string[]? ValuesFromCallback { get; init; }

    /// <summary>How many times in a row the tool has had the user add scopes, up to this grant.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public int StepUps { get; init; }

    public bool HasExpired(DateTimeOffset now) => ExpiresAt <= now;

    /// <summary>A token that names no lifetime may have one all the same, and its tool may not say when it has ended.</summary>
    public bool IsDue(DateTimeOffset now) => now >= Credential.RefreshTime(IssuedAt, ExpiresAt ?? IssuedAt + Credential.DefaultLifetime);

    public override string ToString() => nameof(Grant);
}

/// <summary>Keeps every replica from sending a refused refresh token on each call.</summary>
/// <param name="Until">When it may be tried again.</param>
/// <param name="Cause">What the provider did, as the end of a sentence.</param>
/// <param name="NeedsConsent">False where the user could not help, as in an outage.</param>
internal sealed record RefreshPause(DateTimeOffset Until, string Cause, bool NeedsConsent);

/// <summary>The <c>state</c> of an authorization link. Its names are short because providers limit its length.</summary>
internal sealed record ConsentState(
    [property: JsonPropertyName("o")] string Owner,
    [property: JsonPropertyName("t")] string Tool,
    [property: JsonPropertyName("a")] string Agent,
    [property: JsonPropertyName("v")] string Verifier,
    [property: JsonPropertyName("s")] ulong Shape,
    [property: JsonPropertyName("e")] long ExpiresAt)
{
    /// <summary>The row of <see cref="LinkNames"/> that stands for the tool and the agent, which are then empty.</summary>
    [JsonPropertyName("n")]
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? Names { get; init; }

    /// <summary>Set for a discovered server. Where it is too long, it is in the row of <see cref="Names"/>.</summary>
    [JsonPropertyName("d")]
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public LinkTerms? Terms { get; init; }

    public override string ToString() => nameof(ConsentState);
}

/// <summary>What a link to a discovered server was made with. Its answer is judged by this, whatever the tool says by then.</summary>
/// <param name="Issuer">The only <c>iss</c> that it may come back with.</param>
/// <param name="SendsIssuer">Whether it must come back with one.</param>
/// <param name="Scopes">What it asks for, separated by spaces.</param>
/// <param name="StepUps">The grant's <see cref="Grant.StepUps"/>.</param>
internal sealed record LinkTerms(
    [property: JsonPropertyName("i")] string Issuer,
    [property: JsonPropertyName("r")] bool SendsIssuer,
    [property: JsonPropertyName("s")] string Scopes,
    [property: JsonPropertyName("u")] int StepUps);

/// <summary>The client that the agent registered at one issuer.</summary>
internal sealed record Registration
{
    /// <summary>Null in a row that only holds the lease of the first registration.</summary>
    public string? ClientId { get; init; }

    public string? ClientSecret { get; init; }

    /// <summary>Its <c>token_endpoint_auth_method</c>.</summary>
    public string? Method { get; init; }

    public DateTimeOffset RegisteredAt { get; init; }

    public DateTimeOffset? ExpiresAt { get; init; }

    /// <summary>Set for a server that disowns even a client that it has just registered, so that asking it again soon is of no use.</summary>
    public DateTimeOffset? UncheckedUntil { get; init; }

    /// <summary>When any tool last used it, to within a day. Null until a day after it was registered.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public DateTimeOffset? UsedAt { get; init; }

    public bool IsSameBesidesUse(Registration? other) => other is not null && this == other with { UsedAt = UsedAt };

    public bool IsLive(DateTimeOffset now) => ClientId is not null && !(ExpiresAt <= now);

    public override string ToString() => nameof(Registration);
}

/// <summary>The parts of a state that are too long for a link.</summary>
internal sealed record LinkNames(string Tool, string Agent)
{
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public LinkTerms? Terms { get; init; }
}

/// <summary>A link that has come back. Its row outlives its code, so that the link cannot be used again.</summary>
internal sealed record ReturnedConsent(ConsentState State, string? Code, DateTimeOffset ExpiresAt)
{
    /// <summary>Those of the tool's <see cref="AuthOptions.GrantValues"/> that the callback had.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public Dictionary<string, string>? Values { get; init; }

    public override string ToString() => nameof(ReturnedConsent);
}

/// <summary>Names one return of a link. The key alone would also fit a later return, by someone else, once the row has been erased.</summary>
internal sealed record ConsentHandle(RecordKey Key, string Stamp);

[JsonSerializable(typeof(Grant))]
[JsonSerializable(typeof(ReturnedConsent))]
[JsonSerializable(typeof(ConsentHandle))]
[JsonSerializable(typeof(LinkNames))]
[JsonSerializable(typeof(Registration))]
internal sealed partial class ConsentJson : JsonSerializerContext;

internal sealed class ConsentFormats(SealingKeys keys)
{
    public RecordFormat<Grant> Grants { get; } = new(keys, "grant", ConsentJson.Default.Grant);

    public RecordFormat<ReturnedConsent> Returns { get; } = new(keys, "consent", ConsentJson.Default.ReturnedConsent);

    public RecordFormat<LinkNames> Names { get; } = new(keys, "link-names", ConsentJson.Default.LinkNames);

    public RecordFormat<Registration> Registrations { get; } = new(keys, "registration", ConsentJson.Default.Registration);

    public Sealer<ConsentState> States { get; } = new(keys, "ConsentState", ConsentJson.Default.ConsentState);

    /// <summary>Only the callback makes a handle, so knowing the link does not give it.</summary>
    public Sealer<ConsentHandle> Handles { get; } = new(keys, "ConsentHandle", ConsentJson.Default.ConsentHandle);

    public RecordKey GrantKey(string owner, string tool) => Grants.Key(owner, tool.ToLowerInvariant());

    // With no refresh token, a grant is of no use once its access token has expired.
    public StoredRecord Seal(RecordKey key, Grant grant) => Grants.Seal(key, grant, grant.RefreshToken is null ? grant.ExpiresAt : null);
}
