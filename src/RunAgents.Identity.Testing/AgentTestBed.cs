using System.Diagnostics.CodeAnalysis;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.Http;
using Microsoft.Extensions.Options;
using RunAgents.Identity.Http;

namespace RunAgents.Identity.Testing;

/// <summary>
/// Stands in for the world round an agent: its identity providers, its tools and their OAuth servers. Tokens are really signed and
/// verified, and the agent's own tools and policies apply.
/// </summary>
public sealed class AgentTestBed : IAsyncDisposable
{
    /// <summary>The value of each secret that the agent's configuration lacks.</summary>
    public const string StandInSecret = "test-secret";

    /// <summary>The bearer token that a tool of any OAuth type, or of the type <c>JwtSvid</c>, <c>CustomToken</c> or <c>CustomSignature</c>, receives.</summary>
    public const string StandInToken = "test-token";

    private readonly StandInOAuth _oauth;
    private readonly BedClock _clock;
    private readonly StandInSvids _svids = new();
    private readonly RunningAgents _agents = new();
    private readonly SignedInClients _clients = new();
    private readonly RequestWork _work = new();
    private readonly HttpMessageInvoker _toTool =
        new(new SocketsHttpHandler { AllowAutoRedirect = false, UseCookies = false, UseProxy = false });

    private volatile Address[] _toolAddresses = [];

    private AgentTestBed(TestIssuer issuer, RecordingTool tool, StandInOAuth oauth, BedClock clock)
    {
        Issuer = issuer;
        Tool = tool;
        _oauth = oauth;
        _clock = clock;
    }

    /// <summary>Signs the tokens of all the agent's providers, and is the issuer of the first.</summary>
    public TestIssuer Issuer { get; }

    /// <summary>Receives the calls of all the agent's tools. A call's <c>Host</c> header tells them apart.</summary>
    public RecordingTool Tool { get; }

    /// <summary>Starts an issuer, a tool and an OAuth server on loopback.</summary>
    /// <param name="time">The issuer's clock. By default, the system's.</param>
    public static async Task<AgentTestBed> StartAsync(TimeProvider? time = null)
    {
        var clock = new BedClock(TimeProvider.System);
        return new(await TestIssuer.StartAsync(time: clock.Over(time ?? TimeProvider.System)), await RecordingTool.StartAsync(), await StandInOAuth.StartAsync(), clock);
    }

    /// <summary>Points an agent at this bed. Pass it to <c>WebApplicationFactory.WithWebHostBuilder</c>.</summary>
    public void Attach(IWebHostBuilder agent)
    {
        ArgumentNullException.ThrowIfNull(agent);
        agent.ConfigureServices(_clock.Install);
        agent.ConfigureServices(_agents.Watch);
        agent.ConfigureServices(AdoptWaysIn);
        agent.ConfigureServices(StandInAuthenticator.ReplaceAll);
        agent.ConfigureServices(services => services
            .PostConfigure<RunAgentsOptions>(_svids.Adopt)
            .PostConfigure<EgressOptions>(StandInSvids.Adopt)
            .PostConfigure<EgressOptions>(AdoptTools)
            .PostConfigure<EgressOptions>(_oauth.Adopt)
            .AddSingleton<StandInNetwork>()
            .AddSingleton<IHttpMessageHandlerBuilderFilter>(new ToolDetour(IsTool, Tool, _toTool)));
    }

    /// <summary>Signs a client in for an hour as a user of the agent's first provider, by its bearer token, gateway's header or cookie. Returns the client.</summary>
    /// <param name="client">The client, such as that of <c>WebApplicationFactory.CreateClient</c>.</param>
    /// <param name="user">The user's ID. It goes into the claim that the provider names as <c>UserIdClaim</c>.</param>
    /// <param name="edit">Changes the token before it is signed. A cookie gets the token's claims.</param>
    public HttpClient SignIn(HttpClient client, string user, Action<TestToken>? edit = null)
    {
        ArgumentNullException.ThrowIfNull(client);
        if (_agents.Latest is not { } agent)
        {
            return _clients.SignIn(client, () => ProofHeader.Bearer(Issuer.CreateToken(user, edit)));
        }

        return SignInUser(client, WayIn.First(Issuer, agent), user, edit);
    }

    /// <summary>As <see cref="SignIn"/>, for a user of a provider that you name.</summary>
    /// <param name="client">The client.</param>
    /// <param name="provider">The name of a configured provider, or of one that was registered with the <c>JwksUrl</c> of <see cref="Issuer"/>.</param>
    /// <param name="user">The user's ID.</param>
    /// <param name="edit">Changes the token before it is signed.</param>
    /// <exception cref="InvalidOperationException">No agent runs on this bed, or it has no such provider.</exception>
    public HttpClient SignInAt(HttpClient client, string provider, string user, Action<TestToken>? edit = null)
    {
        ArgumentNullException.ThrowIfNull(client);
        ArgumentNullException.ThrowIfNull(provider);
        ArgumentNullException.ThrowIfNull(user);
        return SignInUser(client, WayIn.Named(Issuer, RequireAgent(), provider), user, edit);
    }

    /// <summary>Gives a client a machine's own token, from the provider that lists it under <c>MachineClients</c>. Returns the client.</summary>
    /// <param name="client">The client.</param>
    /// <param name="clientId">The machine's client ID. The agent refuses one that is not listed.</param>
    /// <param name="edit">Changes the token before it is signed.</param>
    /// <exception cref="InvalidOperationException">No agent runs on this bed.</exception>
    public HttpClient SignInMachine(HttpClient client, string clientId, Action<TestToken>? edit = null)
    {
        ArgumentNullException.ThrowIfNull(client);
        ArgumentNullException.ThrowIfNull(clientId);
        var way = WayIn.OfMachine(Issuer, RequireAgent(), clientId);
        return _clients.SignIn(client, () => way.Machine(clientId, edit));
    }

    /// <summary>Runs code that has no route, such as a service or a Blazor component, inside a request of the client's. What it throws is thrown here.</summary>
    /// <param name="client">A signed-in client. Its <see cref="HttpClient.Timeout"/> limits the wait.</param>
    /// <param name="work">The code, which is given the request's services.</param>
    /// <exception cref="InvalidOperationException">The agent did not admit the client.</exception>
    public Task RunAsync(HttpClient client, Func<IServiceProvider, Task> work)
    {
        ArgumentNullException.ThrowIfNull(client);
        ArgumentNullException.ThrowIfNull(work);
        return _work.RunAsync(client, work);
    }

    /// <summary>Moves the date on for the agent and the issuer, and signs the bed's clients in again. It fires no timer.</summary>
    /// <param name="by">From zero to 3,660 days.</param>
    /// <exception cref="InvalidOperationException">The agent has a clock of its own.</exception>
    public void AdvanceTime(TimeSpan by)
    {
        if (_agents.All.Any(agent => agent.GetRequiredService<TimeProvider>() != _clock))
        {
            throw new InvalidOperationException(
                "The agent has a TimeProvider of its own, which the bed cannot move. Move that one, or register none but TimeProvider.System.");
        }

        _clock.Advance(by);
        _clients.Renew();
    }

    /// <summary>Approves a held call through the agent's own approval routes or console. It is sent when its user repeats it.</summary>
    /// <param name="approver">The client of an approver, or of the call's own user where the rule has <c>UserConfirms</c>.</param>
    /// <param name="refusal">The agent's <c>APPROVAL_REQUIRED</c> answer, which holds the call's ID.</param>
    /// <exception cref="InvalidOperationException">The answer holds no ID, or the agent did not approve the call.</exception>
    public async Task ApproveAsync(HttpClient approver, HttpResponseMessage refusal)
    {
        ArgumentNullException.ThrowIfNull(refusal);
        await ApproveAsync(approver, await ApprovalSteps.ActionIdInAsync(refusal));
    }

    /// <summary>Approves a held call, for an agent that passes its ID on in a way of its own.</summary>
    /// <param name="approver">The client of an approver, or of the call's own user where the rule has <c>UserConfirms</c>.</param>
    /// <param name="actionId">The refusal's <see cref="Refusal.ActionId"/>.</param>
    /// <exception cref="InvalidOperationException">The agent did not approve the call.</exception>
    [SuppressMessage("Performance", "CA1822", Justification = "It works only on an agent that is attached to a bed.")]
    public Task ApproveAsync(HttpClient approver, string actionId)
    {
        ArgumentNullException.ThrowIfNull(approver);
        ArgumentException.ThrowIfNullOrEmpty(actionId);
        return ApprovalSteps.ApproveAsync(approver, actionId);
    }

    /// <summary>Has the user say yes to a consent link, and finishes through the agent's own consent routes.</summary>
    /// <param name="client">The user's client, from <see cref="SignIn"/>.</param>
    /// <param name="refusal">The agent's <c>CONSENT_REQUIRED</c> answer, which holds the link.</param>
    /// <exception cref="InvalidOperationException">The answer holds no link, or the agent saved no grant.</exception>
    public async Task ConsentAsync(HttpClient client, HttpResponseMessage refusal)
    {
        ArgumentNullException.ThrowIfNull(refusal);
        await ConsentAsync(client, await StandInOAuth.LinkInAsync(refusal));
    }

    /// <summary>Has the user say yes to a consent link, for an agent that passes links on in a way of its own.</summary>
    /// <param name="client">The user's client, from <see cref="SignIn"/>.</param>
    /// <param name="authorizationUrl">The link.</param>
    /// <exception cref="InvalidOperationException">The link is not from an agent on this bed, or the agent saved no grant.</exception>
    public Task ConsentAsync(HttpClient client, Uri authorizationUrl)
    {
        ArgumentNullException.ThrowIfNull(client);
        ArgumentNullException.ThrowIfNull(authorizationUrl);
        return _oauth.ConsentAsync(client, authorizationUrl);
    }

    /// <summary>Stops the servers.</summary>
    public async ValueTask DisposeAsync()
    {
        _toTool.Dispose();
        await _oauth.DisposeAsync();
        await Tool.DisposeAsync();
        await Issuer.DisposeAsync();
    }

    private void AdoptWaysIn(IServiceCollection services)
    {
        services.AddSingleton(agent => new StandInProviders(Issuer, agent));
        services.AddSingleton<IPostConfigureOptions<RunAgentsOptions>>(agent => agent.GetRequiredService<StandInProviders>());

        // Ahead of a login's own step, which builds its backchannel.
        services.Insert(0, ServiceDescriptor.Singleton(typeof(IPostConfigureOptions<>), typeof(StandInLogins<>)));

        // The first filter is outside ingress, which answers the consent callback itself. The last is inside it.
        services.Insert(0, ServiceDescriptor.Singleton<IStartupFilter, HeldRedirects>());
        services.AddSingleton<IStartupFilter>(_work);
    }

    private IServiceProvider RequireAgent() => _agents.Latest ?? throw new InvalidOperationException(
        "No agent runs on this bed. Pass bed.Attach to WithWebHostBuilder, and start the agent first, as CreateClient does.");

    // Only a running agent can make a cookie.
    private HttpClient SignInUser(HttpClient client, WayIn way, string user, Action<TestToken>? edit) =>
        _clients.SignIn(client, () => way.CookieScheme is null || _agents.All.Contains(way.Agent) ? way.User(user, edit) : null);

    private void AdoptTools(EgressOptions options)
    {
        _toolAddresses = [.. options.Tools.Values.Select(AddressOf).OfType<Address>()];
        var secret = new Secret(StandInSecret);
        foreach (var (name, tool) in options.Tools)
        {
            FillBlankHeaders(options, name, secret);
            if (tool.Auth.Type is AuthType.None or AuthType.AgentSupplied)
            {
                continue;
            }

            options.Credentials.TryAdd(name, new ToolCredential());
            var secrets = options.Credentials[name];
            secrets.ApiKey ??= secret;
            secrets.ClientId ??= secret;
            if (secrets.Password is null)
            {
                secrets.Username ??= secret;
            }
        }
    }

    private static void FillBlankHeaders(EgressOptions options, string tool, Secret secret)
    {
        if (!options.Credentials.TryGetValue(tool, out var secrets))
        {
            return;
        }

        foreach (var name in secrets.Headers.Keys.ToList())
        {
            secrets.Headers[name] ??= secret;
        }
    }

    private bool IsTool(Uri url) => url.IsAbsoluteUri && _toolAddresses.Any(tool => tool.Covers(Origin.Of(url)));

    // The agent itself reports an address with errors.
    private static Address? AddressOf(ToolOptions tool) => Address.Parse(tool.BaseUrl, new SettingsPath("", new SettingsReport()), nameof(tool.BaseUrl), httpFix: null);
}
