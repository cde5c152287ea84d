using Microsoft.IdentityModel.JsonWebTokens;

namespace RunAgents.Identity;

/// <summary>Finds the provider's key that signed a token. Keys that the token itself names or carries are never used.</summary>
internal static class TokenSignature
{
    // Bounds the work that one token without a key ID can cause.
    private const int MaxKeysTried = 10;

    private static readonly JsonWebTokenHandler Handler = new();

    public static async ValueTask<Outcome<VerificationKey>> VerifyAsync(UnverifiedToken token, Provider provider, TimeProvider time, CancellationToken cancellation)
    {
        var keys = provider.Keys(time.GetUtcNow());
        if (await SignerAsync(token, keys, provider.Dialect) is { } signer)
        {
            return signer;
        }

        // A known key ID with a bad signature is no sign of a rotation, so it spends no fetch.
        if (!keys.Any(IsNamed))
        {
            await provider.Ring.RefetchAsync(provider.KeyPolicy, key => token.KeyId is null ? !keys.Contains(key) : IsNamed(key), cancellation);
            var fetched = provider.Keys(time.GetUtcNow());
            if (await SignerAsync(token, [.. fetched.Except(keys)], provider.Dialect) is { } rotated)
            {
                return rotated;
            }

            if (!fetched.Any(IsNamed) && provider.Ring.Unavailable() is { } unavailable)
            {
                return unavailable;
            }

            keys = fetched;
        }

        if (Array.FindAll(keys, IsNamed) is [var limited, ..] named && !named.Any(key => provider.Dialect.MaySign(key, token.Claims)))
        {
            return Refusal.InvalidToken($"The key {Text.Quote(limited.Id)} may sign only for {Text.Quote(limited.Issuer)}, which is not the token's tenant. Get a new token.");
        }

        return Refusal.InvalidToken(token.KeyId is null || keys.Any(IsNamed)
            ? $"The token's {token.Jwt.Alg} signature does not match the provider's key. It was changed after signing, or signed by someone else. Get a new token."
            : $"The token names the key {Text.Quote(token.KeyId)}, and the provider publishes {Text.Quote(keys.Select(key => key.Id ?? ""))}. Get a new token, or check {provider.Path}:JwksUrl.");

        bool IsNamed(VerificationKey key) => key.Id is not null && key.Id == token.KeyId;
    }

    public static async ValueTask<VerificationKey?> SignerAsync(UnverifiedToken token, VerificationKey[] keys, Dialect? dialect = null)
    {
        var tried = 0;
        foreach (var key in keys)
        {
            if ((token.KeyId is null || key.Id is null || key.Id == token.KeyId) && key.Supports(token.Jwt.Alg) && dialect?.MaySign(key, token.Claims) != false
                && tried++ < MaxKeysTried && (await Handler.ValidateTokenAsync(token.Jwt, key.SignatureCheck)).IsValid)
            {
                return key;
            }
        }

        return null;
    }
}
