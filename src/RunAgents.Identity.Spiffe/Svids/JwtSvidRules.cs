namespace RunAgents.Identity.Spiffe;

/// <summary>Checks that a JWT-SVID is the one asked for, so that no tool receives a token of another identity or for another audience.</summary>
internal static class JwtSvidRules
{
    public static async Task<Outcome<JwtSvid>> CheckAsync(string? text, SpiffeId id, string audience, JwtBundles bundles, TimeProvider time, CancellationToken limit)
    {
        if (text is null)
        {
            return Unusable("is missing from the reply");
        }

        if (text.Length > UnverifiedToken.MaxLength || UnverifiedToken.Parse(text.AsMemory()).Value is not { KeyId: { } keyId } token)
        {
            return Unusable("is not a JWT of at most 16 KiB with a kid and an RS, PS or ES algorithm");
        }

        var keys = await bundles.KeysAsync(id.TrustDomain, keyId, limit);
        if (keys.IsRefused)
        {
            return keys.Refusal;
        }

        var claims = token.Claims;
        var audiences = claims.Member("aud").Items().Select(item => item.AsText()).Distinct().ToList();
        return await TokenSignature.SignerAsync(token, keys.Value) is null ? Unusable("has a signature that does not match the JWT bundle")
            : claims.String("sub") != id.ToString() ? Unusable($"has the subject {Text.Quote(claims.String("sub"))}")
            : audiences is not [var only] || only != audience ? Unusable($"is for {Text.Quote(audiences)}, and not for {Text.Quote(audience)} alone")
            : TokenLifetime.Time(claims.Member("exp")) is not { } expiry ? Unusable("has no valid exp")
            : expiry <= time.GetUtcNow() ? Unusable($"expired at {expiry:u} by this machine's clock")
            : new JwtSvid(new Secret(text), expiry);

        Outcome<JwtSvid> Unusable(string problem) => new Refusal(RefusalCodes.CredentialUnavailable, $"The Workload API's JWT-SVID for {id} {problem}. Check the SPIFFE agent.");
    }
}
