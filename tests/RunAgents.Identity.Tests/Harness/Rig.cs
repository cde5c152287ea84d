using System.Collections.Concurrent;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Time.Testing;

namespace RunAgents.Identity.Tests;

/// <summary>
/// An issuer, an agent and a tool, each on Kestrel over loopback. Create it, change what the test is about, then start it.
/// By default the agent may do anything with the tool "crm", which takes <see cref="ApiKey"/> in X-API-Key.
/// </summary>
internal sealed class Rig : IAsyncDisposable
{
    public const string Alice = "alice@example.com";
    public const string Bob = "bob@example.com";
    public const string AgentId = "spiffe://example.org/agents/billing";
    public const string ApiKey = "crm-key-5f2a9c1e7b3d4068";

    private readonly ConcurrentDictionary<string, Func<HttpContext, Task>> _work = new();
    private readonly KeyRingFolder _keyRing = new();

    private Rig(FakeTimeProvider time, TestIssuer issuer, RecordingTool tool)
    {
        (Time, Issuer, Tool) = (time, issuer, tool);
        Settings = new TestSettings
        {
            ["Providers:test:Issuer"] = issuer.Issuer,
            ["Providers:test:Audience"] = issuer.Audience,
            ["Agent:SpiffeId"] = AgentId,
            ["Tools:crm:BaseUrl"] = tool.Url,
            ["Tools:crm:Auth:Type"] = "ApiKey",
            ["Tools:crm:Auth:Header"] = "X-API-Key",
            ["Credentials:crm:ApiKey"] = ApiKey,
            ["Policies:main:Agents"] = AgentId,
            ["Policies:main:Rules:0:Permission"] = "Allow",
        };
    }

    public FakeTimeProvider Time { get; }

    public TestIssuer Issuer { get; }

    public RecordingTool Tool { get; }

    public TestSettings Settings { get; }

    public LogCapture Logs { get; } = new();

    public AuditCapture Audit { get; } = new();

    /// <summary>False leaves the default sink, the logger, in place of <see cref="Audit"/>.</summary>
    public bool CapturesAudit { get; set; } = true;

    /// <summary>False leaves out the call on the services, so that only <see cref="Clients"/> adds the library.</summary>
    public bool AddsIngress { get; set; } = true;

    public string Environment { get; set; } = "Development";

    /// <summary>Registers the client "tools".</summary>
    public Action<IServiceCollection> Clients { get; set; } = services => services.AddHttpClient("tools").AddRunAgentsIdentity();

    public Action<WebApplicationBuilder>? Builder { get; set; }

    /// <summary>Adds middleware and endpoints.</summary>
    public Action<WebApplication>? Pipeline { get; set; }

    public WebApplication Agent { get; private set; } = null!;

    /// <summary>Calls the agent. It keeps no cookies and follows no redirects.</summary>
    public HttpClient Caller { get; private set; } = null!;

    /// <summary>The wrapped client, with the tool as its base address.</summary>
    public HttpClient Tools
    {
        get
        {
            var client = Agent.Services.GetRequiredService<IHttpClientFactory>().CreateClient("tools");
            client.BaseAddress ??= new Uri(Tool.Url);
            return client;
        }
    }

    public static async Task<Rig> CreateAsync(string algorithm = "ES256")
    {
        var time = new FakeTimeProvider(DateTimeOffset.FromUnixTimeSeconds(DateTimeOffset.UtcNow.ToUnixTimeSeconds()));
        return new Rig(time, await TestIssuer.StartAsync(algorithm, time), await RecordingTool.StartAsync());
    }

    /// <summary>A started rig with nothing changed.</summary>
    public static async Task<Rig> RunAsync()
    {
        var rig = await CreateAsync();
        await rig.StartAsync();
        return rig;
    }

    public async Task StartAsync()
    {
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions { EnvironmentName = Environment, ApplicationName = typeof(Rig).Assembly.GetName().Name });
        builder.Host.UseDefaultServiceProvider(options => options.ValidateScopes = options.ValidateOnBuild = true);
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        ((IConfigurationBuilder)builder.Configuration).Add(Settings);
        builder.Logging.SetMinimumLevel(LogLevel.Trace).AddProvider(Logs);
        builder.Services.AddRouting().AddSingleton<TimeProvider>(Time);
        if (AddsIngress)
        {
            builder.Services.AddRunAgentsIdentity();
        }

        _keyRing.AddTo(builder.Services);
        if (CapturesAudit)
        {
            builder.Services.AddSingleton<IAuditSink>(Audit);
        }

        Clients(builder.Services);
        Builder?.Invoke(builder);

        Agent = builder.Build();
        Pipeline?.Invoke(Agent);
        Agent.MapGet("/me", (IEndUserAccessor users) => users.Current?.Id ?? "nobody");
        Agent.Map("/work/{id}", (HttpContext context, string id) => _work[id](context));
        await Agent.StartAsync();
        Caller = new HttpClient(new SocketsHttpHandler { UseCookies = false, AllowAutoRedirect = false }) { BaseAddress = new Uri(Agent.Urls.First()) };
    }

    public string Token(string user = Alice, Action<TestToken>? edit = null) => Issuer.CreateToken(user, edit);

    /// <summary>Sends a request to the agent. "/me" answers with the current user's ID.</summary>
    public async Task<HttpResponseMessage> SendAsync(string? token, string path = "/me", Action<HttpRequestMessage>? edit = null)
    {
        using var request = new HttpRequestMessage(HttpMethod.Get, path);
        if (token is not null)
        {
            request.Headers.TryAddWithoutValidation("Authorization", $"Bearer {token}");
        }

        edit?.Invoke(request);
        return await Caller.SendAsync(request);
    }

    /// <summary>Runs agent code inside a real request that carries the token, and gives its result or its exception.</summary>
    public async Task<T> InRequestAsync<T>(string token, Func<HttpContext, Task<T>> agentCode, Action<HttpRequestMessage>? edit = null)
    {
        var id = Guid.NewGuid().ToString("N");
        Task<T>? result = null;
        _work[id] = context => Task.WhenAny(result = agentCode(context));
        using var response = await SendAsync(token, $"/work/{id}", edit);
        _work.TryRemove(id, out _);
        return await (result ?? throw new InvalidOperationException($"Agent code did not run: {(int)response.StatusCode} {await response.Content.ReadAsStringAsync()}"));
    }

    /// <summary>Runs agent code with the wrapped client, inside a request of the user.</summary>
    public Task<T> AsUserAsync<T>(string user, Func<HttpClient, Task<T>> agentCode) => InRequestAsync(Token(user), async _ => await agentCode(Tools));

    /// <summary>Has the agent send one request to a tool for the user.</summary>
    public Task<HttpResponseMessage> CallToolAsync(string url = "/", string method = "GET", string user = Alice, Action<HttpRequestMessage>? edit = null) =>
        AsUserAsync(user, tools =>
        {
            var request = new HttpRequestMessage(new HttpMethod(method), new Uri(url, UriKind.RelativeOrAbsolute));
            edit?.Invoke(request);
            return tools.SendAsync(request);
        });

    public async ValueTask DisposeAsync()
    {
        Caller?.Dispose();
        if (Agent is not null)
        {
            await Agent.DisposeAsync();
        }

        await Tool.DisposeAsync();
        await Issuer.DisposeAsync();
        _keyRing.Dispose();
    }
}
