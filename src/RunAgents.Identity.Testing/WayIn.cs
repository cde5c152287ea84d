namespace RunAgents.Identity.Testing;

/// <summary>Makes the proofs that one provider of a running agent takes, in the shape that its gateway or sign-in gives them.</summary>
internal sealed class WayIn(TestIssuer issuer, Provider provider, IServiceProvider agent)
{
    private readonly Provider _provider = provider;

    public IServiceProvider Agent { get; } = agent;

    /// <summary>The app's cookie scheme, if that is how this provider's users come.</summary>
    public string? CookieScheme { get; } = CookieSchemeOf(provider, agent);

    public static WayIn First(TestIssuer issuer, IServiceProvider agent) => new(issuer, ProvidersOf(agent).All[0], agent);

    public static WayIn Named(TestIssuer issuer, IServiceProvider agent, string name)
    {
        var providers = ProvidersOf(agent);
        Provider[] all = [.. providers.All, .. providers.Registered?.All ?? []];
        var standIns = agent.GetRequiredService<StandInProviders>();
        if (Array.Find(all, known => standIns.OwnNameOf(known).Equals(name, StringComparison.OrdinalIgnoreCase)) is not { } provider)
        {
            throw new InvalidOperationException(
                $"The agent has no provider named {Text.Quote(name)}. It has: {Text.Quote(all.Select(standIns.OwnNameOf))}. Name one of them, or register it first.");
        }

        if (provider.IsRegistered && provider.Ring.Source.JwksUrl != new Uri(issuer.JwksUrl))
        {
            throw new InvalidOperationException(
                $"The provider {Text.Quote(name)} has keys of its own, so it would refuse the bed's tokens. Register it with bed.Issuer.JwksUrl as its JwksUrl.");
        }

        return new WayIn(issuer, provider, agent);
    }

    /// <summary>A machine that no provider lists gets a token too, so that a test can see it refused.</summary>
    public static WayIn OfMachine(TestIssuer issuer, IServiceProvider agent, string clientId)
    {
        if (agent.GetRequiredService<StandInProviders>().NameListing(clientId) is { } name)
        {
            return Named(issuer, agent, name);
        }

        var all = ProvidersOf(agent).All;
        return new WayIn(issuer, Array.Find(all, known => known.TakesTokens) ?? all[0], agent);
    }

    public ProofHeader User(string user, Action<TestToken>? edit)
    {
        var token = Sign(user, token => token.Claims[_provider.Users.IdClaim] = user, edit);
        return CookieScheme is null ? InHeader(token) : AppCookie.For(token, user, CookieScheme, Agent);
    }

    public ProofHeader Machine(string clientId, Action<TestToken>? edit) => InHeader(Sign(clientId, token => NameMachine(token, clientId), edit));

    private static ProviderSet ProvidersOf(IServiceProvider agent) => agent.GetRequiredService<SettingsStore>().Current.Get<ProviderSet>();

    private static string? CookieSchemeOf(Provider provider, IServiceProvider agent)
    {
        if (provider.IsBehindGateway || provider.SignInScheme is not { } scheme)
        {
            return null;
        }

        return agent.GetRequiredService<StandInProviders>().GivesCookies(scheme) ? scheme : null;
    }

    // A load balancer writes these in the JWT's header.
    private static void CopyToHeader(TestToken token)
    {
        token.Header.TryAdd("iss", token.Claims["iss"]?.DeepClone());
        token.Header.TryAdd("exp", token.Claims["exp"]?.DeepClone());
        token.Header.TryAdd("signer", token.Claims["aud"]?.DeepClone());
        token.Header.TryAdd("client", token.Claims["client_id"]?.DeepClone());
    }

    private ProofHeader InHeader(string token) => _provider.TokenHeader is { } header ? new ProofHeader(header, token) : ProofHeader.Bearer(token);

    private string Sign(string caller, Action<TestToken> name, Action<TestToken>? edit) => issuer.CreateToken(caller, token =>
    {
        token.Claims["iss"] = _provider.Issuer;
        var hasOwnAudience = _provider.IsRegistered || _provider.Dialect is AlbDialect;
        if (hasOwnAudience)
        {
            token.Claims["aud"] = _provider.Audiences.FirstOrDefault();
        }

        if (_provider.Dialect is CloudflareDialect)
        {
            token.Claims["type"] = "app";
        }

        name(token);
        edit?.Invoke(token);
        if (_provider.Dialect is AlbDialect)
        {
            CopyToHeader(token);
        }
    });

    private void NameMachine(TestToken token, string clientId)
    {
        // IAP writes a service account like a user, with its address as the email.
        if (_provider.Dialect is IapDialect)
        {
            return;
        }

        token.Claims.Remove("email");
        token.Claims.Remove("email_verified");
        var isCloudflare = _provider.Dialect is CloudflareDialect;
        token.Claims["sub"] = isCloudflare ? "" : clientId;
        token.Claims[isCloudflare ? "common_name" : "client_id"] = clientId;
    }
}
