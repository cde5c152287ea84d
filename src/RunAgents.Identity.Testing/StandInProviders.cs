using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Authentication.Cookies;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Testing;

/// <summary>Replaces each of one agent's providers with one that has the same way in, and whose keys are the bed's.</summary>
internal sealed class StandInProviders(TestIssuer issuer, IServiceProvider services) : IPostConfigureOptions<RunAgentsOptions>
{
    private const string LoadBalancer = "arn:aws:elasticloadbalancing:us-east-1:000000000000:loadbalancer/app/test/0";
    private const string UsualName = "test";

    private volatile Dictionary<string, ProviderOptions> _standIns = [];
    private volatile string? _renamed;

    public string IssuerUrl => issuer.Issuer;

    public bool HasSignIn => _standIns.Values.Any(provider => provider.SignInScheme is not null);

    /// <summary>The name of the first provider that lists a machine, or null.</summary>
    public string? NameListing(string clientId) =>
        _standIns.FirstOrDefault(entry => entry.Value.MachineClients.Any(listed => listed?.Trim() == clientId)).Key;

    /// <summary>The name that the app's own settings give to one of the agent's providers.</summary>
    public string OwnNameOf(Provider provider) => provider.Name == UsualName ? _renamed ?? UsualName : provider.Name;

    /// <summary>False for a scheme that only checks what a request brings, such as Negotiate. The bed cannot sign in to that.</summary>
    public bool GivesCookies(string scheme)
    {
        var schemes = services.GetRequiredService<IOptions<AuthenticationOptions>>().Value.SchemeMap;
        var handler = schemes.TryGetValue(scheme, out var registered) ? registered.HandlerType : null;
        return typeof(CookieAuthenticationHandler).IsAssignableFrom(handler) || handler == typeof(PolicySchemeHandler);
    }

    public void PostConfigure(string? name, RunAgentsOptions options)
    {
        var ofUsers = options.Providers.Where(entry => entry.Value.Kind != ProviderKind.Agent).ToList();
        if (ofUsers.Count == 0)
        {
            ofUsers.Add(new(UsualName, new ProviderOptions()));
        }

        var firstIssuer = SettingsText.Given(ofUsers[0].Value.Issuer);
        Dictionary<string, ProviderOptions> standIns = [];
        foreach (var (entry, real) in ofUsers)
        {
            var standIn = StandInFor(real);
            var realIssuer = SettingsText.Given(real.Issuer);
            var hasLocalAccounts = realIssuer is null && standIn.Audience.Count == 0;
            if (!hasLocalAccounts)
            {
                var isTheFirsts = standIns.Count == 0 || (realIssuer is not null && realIssuer == firstIssuer);
                standIn.Issuer = isTheFirsts ? issuer.Issuer : realIssuer ?? OwnIssuer(entry);
            }

            // Two entries can differ only by their tenants, which a stand-in does not have.
            if (standIns.Values.Any(other => TakeTheSameTokens(other, standIn)))
            {
                standIn.Issuer = OwnIssuer(entry);
            }

            standIns[entry] = standIn;
        }

        _standIns = standIns;
        _renamed = TakesTheUsualName(ofUsers) ? ofUsers[0].Key : null;
        options.Providers.Clear();
        foreach (var (entry, standIn) in standIns)
        {
            options.Providers[entry == _renamed ? UsualName : entry] = standIn;
        }

        // So that a provider that is registered at run time can name the bed's keys.
        options.RegisteredProviders.AllowedNetworks.Add("127.0.0.1/32");
        options.Backchannel.Proxy = null;
    }

    // Tests put a dropped check back on Providers["test"]. A sign-in keeps its name, which may be its issuer.
    private static bool TakesTheUsualName(List<KeyValuePair<string, ProviderOptions>> providers)
    {
        var isTaken = providers.Exists(entry => entry.Key.Equals(UsualName, StringComparison.OrdinalIgnoreCase));
        return !isTaken && providers[0].Value.SignInScheme is null;
    }

    private static bool TakeTheSameTokens(ProviderOptions one, ProviderOptions other)
    {
        var bothTakeTokens = one.Audience.Count > 0 && other.Audience.Count > 0;
        return bothTakeTokens && one.Issuer == other.Issuer && GatewayHeader.IsSame(HeaderOf(one), HeaderOf(other));
    }

    private static string HeaderOf(ProviderOptions provider) =>
        provider.Kind == ProviderKind.AwsAlb ? GatewayHeader.Alb : SettingsText.Given(provider.TokenHeader) ?? "Authorization";

    private string OwnIssuer(string entry) => $"{issuer.Issuer}/{Uri.EscapeDataString(entry)}";

    private ProviderOptions StandInFor(ProviderOptions real)
    {
        var isAlb = real.Kind == ProviderKind.AwsAlb;
        var standIn = new ProviderOptions
        {
            Kind = isAlb ? ProviderKind.AwsAlb : ProviderKind.Oidc,
            UserIdClaim = real.UserIdClaim,
            SignInScheme = real.SignInScheme,
            TokenHeader = real.TokenHeader,
        };
        foreach (var client in real.MachineClients)
        {
            standIn.MachineClients.Add(client);
        }

        if (isAlb || NeedsTokens(real))
        {
            standIn.Audience.Add(isAlb ? LoadBalancer : issuer.Audience);
            standIn.JwksUrl = issuer.JwksUrl;
        }

        return standIn;
    }

    private bool NeedsTokens(ProviderOptions real)
    {
        var hasCookie = SettingsText.Given(real.SignInScheme) is { } scheme && GivesCookies(scheme);
        return !hasCookie || real is not { Audience.Count: 0, AllowMissingAudience: false, MachineClients.Count: 0, JwksUrl: null, TokenHeader: null };
    }
}
