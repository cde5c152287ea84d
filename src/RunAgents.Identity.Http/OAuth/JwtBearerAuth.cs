using System.Text.Json;

namespace RunAgents.Identity.Http;

/// <summary>RFC 7523 section 2.1: a token for an assertion that the client signs, about a fixed subject or the user.</summary>
internal sealed class JwtBearerAuth : OAuthAuth
{
    private readonly GrantAssertion _assertion;

    public JwtBearerAuth(AuthSetup setup)
        : base(setup) => _assertion = new GrantAssertion(setup.Options.GrantAssertion, Client.Settings, setup.At[nameof(AuthOptions.GrantAssertion)]);

    public override bool NeedsUser => _assertion.SubjectClaim is not null;

    public override Digest? TokenShape => _assertion.Shape;

    public override string? Lacks(ToolCredential secrets) => base.Lacks(secrets) ?? (secrets.PrivateKey is null ? nameof(secrets.PrivateKey) : null);

    public override ValueTask<Outcome<Credential>> GetAsync(ToolCall call, ToolCredential secrets, CancellationToken cancellation)
    {
        var key = KeyOf(call, secrets) with { Settings = _assertion.Shape };
        var subject = _assertion.Subject;
        if (_assertion.SubjectClaim is { } claim)
        {
            var own = SubjectOf(call.User, claim);
            if (own.IsRefused)
            {
                return new(own.Refusal);
            }

            subject = own.Value;
            key = key with { Owner = call.User?.Owner, Subject = Digest.Of(subject) };
        }

        return Tokens.GetAsync(
            key,
            (Auth: this, Identity: new ClientIdentity(call.Agent, secrets), Subject: subject),
            static (state, _) => state.Auth.FetchAsync(state.Identity, state.Subject),
            cancellation);
    }

    // Anyone can type another's address into their profile, and the server would take our word for it.
    private static bool IsMarkedUnverified(JsonElement claims, string name, string value)
    {
        var isTheEmail = value.Equals(claims.String("email"), StringComparison.OrdinalIgnoreCase);
        return SaysNo($"{name}_verified") || (isTheEmail && (SaysNo("email_verified") || SaysNo("xms_edov")));

        bool SaysNo(string flag) => claims.Claim(flag).Items().Any(item => item.AsText().ToLowerInvariant() is not ("true" or "1"));
    }

    private Outcome<string> SubjectOf(EndUser? user, string name)
    {
        // The server gets no issuer, and would give the account of whoever is named.
        if (user?.MaySelectBy(name) == false)
        {
            return new Refusal(RefusalCodes.CredentialUnavailable,
                $"The user's provider is a registered one, which could name anyone in {Text.Quote(name)}. Restrict that claim with its AllowedEmailDomains or RequiredClaims.");
        }

        var claims = user is null ? default : Json.ParseObject(user.ClaimsJson) ?? default;
        var claim = claims.Claim(name);
        if (claim.ValueKind is not (JsonValueKind.String or JsonValueKind.Number) || string.IsNullOrWhiteSpace(claim.AsText()))
        {
            return new Refusal(RefusalCodes.CredentialUnavailable,
                $"The user has no single {Text.Quote(name)} claim to be the subject. Have the provider add it, or correct {Client.Settings.Path}:GrantAssertion:SubjectClaim.");
        }

        if (IsMarkedUnverified(claims, name, claim.AsText()))
        {
            return new Refusal(RefusalCodes.CredentialUnavailable,
                $"The provider has not verified the user's {Text.Quote(name)} claim, so it cannot be the subject. Have the user verify it.");
        }

        return claim.AsText();
    }

    private async Task<Outcome<Credential>> FetchAsync(ClientIdentity identity, string? subject)
    {
        using var key = Client.ReadKey(identity.Secrets);
        var askedAt = Time.GetUtcNow();
        var form = new Form
        {
            ["grant_type"] = "urn:ietf:params:oauth:grant-type:jwt-bearer",
            ["assertion"] = _assertion.Sign(identity, key, subject, askedAt),
        };

        // Box accepts each jti once, so a repeat after a lost reply would look like a wrong key.
        var reply = await Client.RequestAsync(identity, form.With(Client.Settings.TargetOnly()), forUser: false, safeToRepeat: false);
        return reply.HasToken ? Bearer(reply, askedAt) : Client.Unavailable(reply);
    }
}
