using System.Text.Json;

namespace RunAgents.Identity;

/// <summary>Judges <c>exp</c> and <c>nbf</c>.</summary>
internal sealed class TokenLifetime(TimeSpan expiryLeeway)
{
    // A new token often comes from a clock that runs a little ahead of ours.
    public static readonly TimeSpan NotBeforeLeeway = TimeSpan.FromSeconds(60);

    public Refusal? Check(JsonElement claims, DateTimeOffset now, out DateTimeOffset validUntil)
    {
        var expiry = Time(claims.Member("exp"));
        validUntil = expiry + expiryLeeway ?? default;
        if (expiry is null)
        {
            return Refusal.InvalidToken("The token has no exp claim in seconds since 1970. Have the provider issue tokens that expire.");
        }

        if (now >= validUntil)
        {
            return new Refusal(RefusalCodes.TokenExpired, $"The token expired at {expiry:u}, and it is now {now:u}. Get a new token.");
        }

        var notBefore = claims.Member("nbf");
        return notBefore.IsAbsent() || Time(notBefore) <= now + NotBeforeLeeway ? null
            : Refusal.InvalidToken(Time(notBefore) is { } start
                ? $"The token is not valid before {start:u} (nbf), and it is now {now:u}. Check the clocks of the provider and the agent."
                : "The token's nbf claim is not a time in seconds since 1970. Correct it at the provider.");
    }

    // The bound is in the year 9892. It also catches milliseconds, which would never expire.
    public static DateTimeOffset? Time(JsonElement claim) =>
        claim.ValueKind == JsonValueKind.Number && claim.TryGetDouble(out var seconds) && seconds is >= 0 and < 250e9
            ? DateTimeOffset.UnixEpoch.AddSeconds(seconds)
            : null;
}
