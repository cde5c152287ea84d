namespace RunAgents.Identity.Http;

/// <summary>A token from the app's own code, cached and renewed like any other.</summary>
internal sealed class CustomTokenAuth(AuthSetup setup) : ToolAuth(setup)
{
    private const int MaxTokenLength = 32 * 1024;

    private static readonly TimeSpan MaxLifetime = TimeSpan.FromDays(1);

    private readonly AppAuthenticator _app = new(setup, nameof(IToolAuthenticator.GetTokenAsync));
    private readonly CredentialHeader _header = new(setup);
    private readonly TokenCache _tokens = setup.Service<TokenCache>();
    private readonly TimeProvider _time = setup.Service<TimeProvider>();
    private readonly bool _isShared = setup.Options.SharedToken;
    private readonly Digest _shape =
        Digest.Of($"{setup.Name}\nCustomToken\n{setup.Address}\n{setup.Options.SharedToken}\n{setup.Options.Header}\n{setup.Options.Prefix ?? "Bearer"}");

    public override string Header => _header.Name;

    public override Digest? TokenShape => _shape;

    public override ValueTask<Outcome<Credential>> GetAsync(ToolCall call, ToolCredential secrets, CancellationToken cancellation)
    {
        // Code that is not told the user cannot put one user's token where all would get it.
        var asked = _isShared ? WithoutUser(call) : call;
        return _tokens.GetAsync(
            new TokenKey(_shape, Agent: asked.Agent, Owner: asked.User?.Owner, Subject: Digest.Of(asked.Url.Host)),
            (Auth: this, Call: asked),
            static (state, _) => state.Auth.FetchAsync(state.Call),
            cancellation);
    }

    private static ToolCall WithoutUser(ToolCall call) =>
        new() { Agent = call.Agent, Tool = call.Tool, Tags = call.Tags, Method = call.Method, Url = call.Url, Settings = call.Settings };

    private async Task<Outcome<Credential>> FetchAsync(ToolCall call)
    {
        var answer = await _app.AskAsync(call, static (app, call, limit) => app.GetTokenAsync(call, limit), CancellationToken.None);
        if (answer.IsRefused)
        {
            return answer.Refusal;
        }

        var token = answer.Value.Value.Reveal();
        if (token.Length > MaxTokenLength || !HttpSyntax.IsPrintable(token))
        {
            return _app.Unusable("gave a token that is over 32 KiB, or holds a line break or a character outside ASCII. Give the token alone.");
        }

        var now = _time.GetUtcNow();
        var lifetime = answer.Value.ExpiresAt - now;
        if (lifetime <= TimeSpan.Zero)
        {
            return _app.Unusable("gave a token that has expired. Get a new one, and check the clock.");
        }

        return Credential.Expiring(_header.Prefix + token, now, now + (lifetime < MaxLifetime ? lifetime : MaxLifetime));
    }
}
