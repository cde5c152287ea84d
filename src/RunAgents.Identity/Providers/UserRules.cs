using System.Text.Json;

namespace RunAgents.Identity;

/// <summary>Reads the user from a token's verified claims.</summary>
internal sealed class UserRules(ProviderOptions options, Dialect dialect, SettingsPath at)
{
    private const int MaxIdLength = 1024;

    private readonly string _path = at.ToString();
    private readonly string _idClaim = at.Required(options.UserIdClaim, "Name the claim that identifies the user, such as email or sub.");
    private readonly string? _subjectClaim = string.IsNullOrWhiteSpace(options.SubjectClaim) ? dialect.SubjectClaim : options.SubjectClaim.Trim();
    private readonly bool _requireVerifiedEmail = options.RequireVerifiedEmail;

    // Also a namespaced or nested email, such as https://example.com/email or profile.email.
    private bool IdClaimIsEmail => _idClaim.EndsWith("email", StringComparison.OrdinalIgnoreCase);

    public Outcome<EndUser> Read(JsonElement claims, byte[] claimsJson)
    {
        var claim = claims.Claim(_idClaim);
        if (claim.IsAbsent())
        {
            return Refusal.InvalidToken($"The token has no {Text.Quote(_idClaim)} claim. It has: {Text.Quote(claims.EnumerateObject().Select(present => present.Name))}. " +
                $"Set {_path}:UserIdClaim to one that identifies the user, such as sub, or have the provider add the claim.");
        }

        if (Identifier(claim) is not { } id)
        {
            return Refusal.InvalidToken($"The token's {Text.Quote(_idClaim)} claim cannot be a user ID. It must be one integer, or one string of 1 to {MaxIdLength} " +
                $"characters with no control character and no space at either end. Set {_path}:UserIdClaim to such a claim.");
        }

        var verified = EmailVerified(claims);
        if (verified == false && (IdClaimIsEmail || id.Equals(claims.String("email"), StringComparison.OrdinalIgnoreCase)))
        {
            return Refusal.InvalidToken($"The user ID is an email address that the provider has not verified ({dialect.EmailVerifiedClaim}). Have the user verify it, or set {_path}:UserIdClaim to sub.");
        }

        if (verified != true && _requireVerifiedEmail)
        {
            return Refusal.InvalidToken($"The token does not have {dialect.EmailVerifiedClaim} set to true, which {_path}:RequireVerifiedEmail asks for. Have the user verify their email, and the provider add the claim.");
        }

        var subjectClaim = claims.Claim(_subjectClaim ?? "sub");
        if (subjectClaim.IsAbsent() && _subjectClaim is not null)
        {
            return Refusal.InvalidToken($"The token has no {Text.Quote(_subjectClaim)} claim, which is the user's stable ID. Have the provider add it, or set {_path}:SubjectClaim.");
        }

        return (subjectClaim.IsAbsent() ? id : Identifier(subjectClaim)) is { } subject
            ? new EndUser(id, dialect.UserIssuer(claims), subject == id ? id : subject, claimsJson)
            : Refusal.InvalidToken($"The token's {_subjectClaim ?? "sub"} claim is not one string of 1 to {MaxIdLength} printable characters. Correct it at the provider.");
    }

    /// <summary>The user's email, unless the provider says that it is unverified.</summary>
    public string? Email(JsonElement claims, EndUser user) => EmailVerified(claims) == false ? null : IdClaimIsEmail ? user.Id : claims.String("email");

    // Servers trim a header's value, so " ceo" would arrive as "ceo".
    public static string? Identifier(JsonElement claim)
    {
        var text = claim.ValueKind is JsonValueKind.String or JsonValueKind.Number ? claim.AsText() : "";
        return text.Length is > 0 and <= MaxIdLength
            && text.AsSpan().Trim().Length == text.Length
            && !text.AsSpan().ContainsAnyInRange('\0', '\x1f')
            && !text.AsSpan().ContainsAnyInRange('\x7f', '\x9f')
            && (claim.ValueKind == JsonValueKind.String || !text.AsSpan().ContainsAny('.', 'e', 'E'))
            ? text
            : null;
    }

    private static bool? IsTrue(JsonElement claim) => claim.IsAbsent() ? null
        : claim.ValueKind == JsonValueKind.True || (claim.AsText() is var text && (text == "1" || text.Equals("true", StringComparison.OrdinalIgnoreCase)));

    private bool? EmailVerified(JsonElement claims)
    {
        // Any claim that says no outweighs those that say yes.
        var standard = IsTrue(claims.Member("email_verified"));
        var own = dialect.EmailVerifiedClaim == "email_verified" ? standard : IsTrue(claims.Member(dialect.EmailVerifiedClaim));
        var beside = IdClaimIsEmail && _idClaim != "email" ? IsTrue(claims.Claim($"{_idClaim}_verified")) : null;
        return standard == false || own == false ? false : beside ?? own;
    }
}
