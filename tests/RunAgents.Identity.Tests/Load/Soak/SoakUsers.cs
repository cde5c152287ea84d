namespace RunAgents.Identity.Tests;

/// <summary>
/// Who the users are, and their current logins. A few have a consent grant, a tenth sign in with a cookie,
/// and a tenth move to the customer's provider once that is registered. Any number names a user, by its remainder.
/// </summary>
internal sealed class SoakUsers(SoakRig soak)
{
    public const string CustomerDomain = "acme.example";

    private const int TokenSeconds = 24 * 3600;

    private readonly SoakLogin?[] _logins = new SoakLogin?[soak.Size.Users];
    private SoakLogin? _staff;
    private long _tokenIds;
    private volatile bool _customerIsRegistered;

    /// <summary>A key whose tokens are no longer to be sent. Set it while no call is under way.</summary>
    public string? RetiredKey { get; set; }

    public static bool IsCustomer(string name) => name.EndsWith(CustomerDomain, StringComparison.Ordinal);

    public bool HasGrant(int user) => user % soak.Size.UsersPerGrant == 0;

    public void NoteCustomerRegistered() => _customerIsRegistered = true;

    /// <summary>The user's login, which is new only if the last one can no longer be used.</summary>
    public ValueTask<SoakLogin> LoginAsync(long number)
    {
        var user = (int)(number % _logins.Length);
        var isUsable = _logins[user] is { } held && held.KeyId != RetiredKey && held.IsCustomer == BelongsToCustomer(user);
        return isUsable ? new(_logins[user]) : RenewAsync(user);
    }

    public async ValueTask<SoakLogin> RenewAsync(int user)
    {
        var login = await SignInAsync(user);
        _logins[user] = login;
        return login;
    }

    /// <summary>Someone who may approve calls and register providers.</summary>
    public SoakLogin Staff()
    {
        if (_staff is null || _staff.KeyId == RetiredKey)
        {
            _staff = Bearer(soak.Issuer, user: 0, "staff@example.com", token => token.Claims["roles"] = "staff");
        }

        return _staff;
    }

    public SoakLogin OfCustomer(int user) => Bearer(soak.Customer, user, $"user{user}@{CustomerDomain}", Pad);

    private static bool HasCookie(int user) => user % 10 == 3;

    private bool BelongsToCustomer(int user) => user % 10 == 6 && _customerIsRegistered;

    private async ValueTask<SoakLogin> SignInAsync(int user)
    {
        var name = $"user{user}@example.com";
        if (!HasCookie(user))
        {
            soak.Tally.Add(SoakEvent.BearerTokenIssued);
            return BelongsToCustomer(user) ? OfCustomer(user) : Bearer(soak.Issuer, user, name, Pad);
        }

        // The cookie holds the token, which is what the agent exchanges.
        var saved = Bearer(soak.Issuer, user, name, _ => { });
        var cookie = await soak.Replica(saved.TokenId).SignInAsync(name, soak.Issuer.Issuer, saved.Value["Bearer ".Length..]);
        return saved with { Header = "Cookie", Value = cookie };
    }

    private void Pad(TestToken token)
    {
        if (soak.Size.PaddingKiB > 0)
        {
            token.Claims["padding"] = new string('p', soak.Size.PaddingKiB * 1024);
        }
    }

    private SoakLogin Bearer(TestIssuer issuer, int user, string name, Action<TestToken> edit)
    {
        var tokenId = Interlocked.Increment(ref _tokenIds);
        var keyId = "";
        var text = issuer.CreateToken(name, token =>
        {
            keyId = (string)token.Header["kid"]!;
            token.Claims["jti"] = $"{tokenId}";
            token.Claims["exp"] = (long)token.Claims["iat"]! + TokenSeconds;
            edit(token);
        });
        return new SoakLogin(user, name, "Authorization", $"Bearer {text}", tokenId, keyId);
    }
}
