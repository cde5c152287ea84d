using System.Buffers.Text;
using System.Runtime.CompilerServices;
using System.Security.Claims;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Components.Server;
using Microsoft.AspNetCore.DataProtection.KeyManagement.Internal;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.SignalR;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Tests;

/// <summary>Fills what a process remembers of sign-outs, circuits, missing keys and approved sends, and adds one more.</summary>
public sealed class RememberedTests
{
    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task Ten_thousand_signed_out_cookies_are_refused_and_then_a_tenth_is_forgotten()
    {
        await using var rig = await QuietRigAsync("Providers:test:SignInScheme=Cookies");
        rig.Builder += builder => builder.Services.AddAuthentication("Cookies").AddCookie();
        rig.Pipeline = app =>
        {
            app.UseRunAgentsIdentity();
            app.MapGet("/in", context => context.SignInAsync(Alice())).AllowAnonymous();
            app.MapGet("/out", context => context.SignOutAsync());
        };
        await rig.StartAsync();
        var cookies = new string[10_000];

        await Parallel.ForAsync(0, cookies.Length, async (i, _) => cookies[i] = await SignedOutAsync());
        Assert.Equal(0, await AdmittedOfFirstAsync(500));

        Assert.False(await IsAdmittedAsync(await SignedOutAsync()));
        Assert.InRange(await AdmittedOfFirstAsync(500), 1, 150);

        ClaimsPrincipal Alice() => new(new ClaimsIdentity([new("sub", "1", null, rig.Issuer.Issuer), new("email", Rig.Alice, null, rig.Issuer.Issuer)], "Cookies"));

        Task<HttpResponseMessage> SendAsync(string cookie, string path) => rig.SendAsync(token: null, path, request => request.Headers.Add("Cookie", cookie));

        async Task<bool> IsAdmittedAsync(string cookie) => (await SendAsync(cookie, "/me")).IsSuccessStatusCode;

        async Task<int> AdmittedOfFirstAsync(int count) => await cookies.Take(count).ToAsyncEnumerable().CountAsync(async (cookie, _) => await IsAdmittedAsync(cookie));

        async Task<string> SignedOutAsync()
        {
            using var signedIn = await rig.SendAsync(token: null, "/in");
            var cookie = signedIn.Headers.GetValues("Set-Cookie").Single().Split(';')[0];
            await SendAsync(cookie, "/out").OkAsync();
            return cookie;
        }
    }

    // That many real circuits would take gigabytes of Blazor's own, so the filter is called as SignalR calls it.
    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task The_owners_of_100000_disconnected_circuits_are_known_and_then_a_tenth_is_forgotten()
    {
        const int Limit = 100_000;
        await using var rig = await QuietRigAsync();
        rig.Builder += builder => builder.Services.AddRazorComponents().AddInteractiveServerComponents();
        await rig.StartAsync();
        var services = rig.Agent.Services;
        var filter = services.GetServices<IConfigureOptions<HubOptions>>().OfType<IHubFilter>().Single(found => found.GetType().Name == "CircuitOwners");
        var hub = (Hub)RuntimeHelpers.GetUninitializedObject(typeof(CircuitOptions).Assembly.GetType("Microsoft.AspNetCore.Components.Server.ComponentHub"));

        for (var circuit = 0; circuit < Limit; circuit++)
        {
            await VisitAsync("StartCircuit", circuit, answer: $"{circuit}");
        }

        Assert.Equal(Limit, await KnownAsync());
        await VisitAsync("StartCircuit", Limit, answer: $"{Limit}");
        Assert.Equal(Limit * 9 / 10, await KnownAsync());

        async Task<int> KnownAsync() => await AsyncEnumerable.Range(0, Limit).CountAsync(async (circuit, _) => await VisitAsync("ConnectCircuit", circuit, answer: true) is true);

        async Task<object> VisitAsync(string method, int circuit, object answer)
        {
            var connection = new Connection();
            var result = await filter.InvokeMethodAsync(new HubInvocationContext(connection, services, hub, hub.GetType().GetMethod(method), [$"{circuit}"]), _ => new(answer));
            await filter.OnDisconnectedAsync(new HubLifetimeContext(connection, services, hub), exception: null, (_, _) => Task.CompletedTask);
            return result;
        }
    }

    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task Ten_thousand_keys_are_remembered_as_missing_and_then_all_are_forgotten()
    {
        await using var rig = await QuietRigAsync();
        var ring = FlakyKeyRing.Of(rig);
        rig.Builder += builder => builder.Services.AddSingleton(SettledRing(builder.Services));
        await rig.StartAsync();
        var tickets = rig.Agent.Services.GetRequiredService<EndUserTickets>();
        var ticket = Base64Url.DecodeFromChars(await rig.AsUserAsync(Rig.Alice, _ => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1)))));

        for (var key = 0; key < 10_000; key++)
        {
            // The repository is read only ten times in a row.
            rig.Time.Advance(TimeSpan.FromSeconds(key % 8 == 0 ? 1 : 0));
            ReadsFor(key);
        }

        Assert.Equal(0, ReadsFor(0));
        Assert.Equal(1, ReadsFor(10_000));
        Assert.Equal(1, ReadsFor(1));

        int ReadsFor(int key)
        {
            var before = ring.Reads;
            new Guid(key, 0, 0, new byte[8]).TryWriteBytes(ticket.AsSpan(4));
            Assert.Equal("TICKET_INVALID", Assert.Throws<RefusalException>(() => tickets.Resume(Base64Url.EncodeToString(ticket))).Refusal.Code);
            return ring.Reads - before;
        }
    }

    [Fact(Explicit = true)]
    public async Task The_retries_of_100000_approved_sends_are_known_and_then_a_tenth_is_held_anew()
    {
        await using var rig = await QuietRigAsync($"{Setup.Rule}:Permission=ApprovalRequired", $"{Setup.Rule}:UserConfirms=true");
        rig.Clients = services => services.AddHttpClient("tools").ConfigurePrimaryHttpMessageHandler(() => new FailingTool()).AddRunAgentsIdentity();
        rig.Pipeline = app => app.MapRunAgentsApprovals(policy => policy.RequireRole("approver"));
        await rig.StartAsync();
        var token = rig.Token();
        var services = rig.Agent.Services;
        var tickets = services.GetRequiredService<EndUserTickets>();
        using var job = tickets.Resume(await rig.InRequestAsync(token, _ => Task.FromResult(tickets.Capture(TimeSpan.FromHours(1)))));
        var user = services.GetRequiredService<IEndUserAccessor>().Current;
        var tools = rig.Tools;

        for (var call = 0; call < 100_000; call++)
        {
            await SendApprovedAsync(call);
        }

        Assert.Equal(0, await HeldAnewOfFirstAsync(1000));
        await SendApprovedAsync(100_000);
        Assert.InRange(await HeldAnewOfFirstAsync(1000), 1, 300);

        async Task<int> HeldAnewOfFirstAsync(int count) =>
            await AsyncEnumerable.Range(0, count).CountAsync(async (call, stop) => (await tools.GetAsync($"/{call}", stop)).GetRefusal().Code != RefusalCodes.ApprovalSpent);

        async Task SendApprovedAsync(int call)
        {
            var id = await tools.GetAsync($"/{call}").HeldAsync();
            await rig.SendAsync(token, $"{ApprovalRig.Routes}/{id}/approve", request => request.Method = HttpMethod.Post).OkAsync();
            Assert.Equal(HttpStatusCode.InternalServerError, (await tools.GetAsync($"/{call}")).StatusCode);

            // The store's own history of sends has its own limit and test.
            await services.GetRequiredService<EndUserData>().EraseAsync(user.Issuer, user.Subject);
        }
    }

    private static async Task<Rig> QuietRigAsync(params string[] settings)
    {
        var rig = await Rig.CreateAsync();
        rig.CapturesAudit = false;
        rig.Builder = builder => builder.Logging.ClearProviders();
        return rig.With(settings);
    }

    // The framework rereads its ring for an unknown key in its first two minutes, by the real clock. Wrapped, it never does.
    private static Func<IServiceProvider, IKeyRingProvider> SettledRing(IServiceCollection registered) => services =>
    {
        var framework = registered.First(service => service.ServiceType == typeof(IKeyRingProvider)).ImplementationType;
        return new Settled((IKeyRingProvider)ActivatorUtilities.CreateInstance(services, framework));
    };

    private sealed class Settled(IKeyRingProvider inner) : IKeyRingProvider
    {
        public IKeyRing GetCurrentKeyRing() => inner.GetCurrentKeyRing();
    }

    private sealed class FailingTool : HttpMessageHandler
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken) =>
            Task.FromResult(new HttpResponseMessage(HttpStatusCode.InternalServerError));
    }

    private sealed class Connection : HubCallerContext
    {
        public override string ConnectionId => "";

        public override string UserIdentifier => null;

        public override ClaimsPrincipal User => null;

        public override IDictionary<object, object> Items { get; } = new Dictionary<object, object>();

        public override IFeatureCollection Features => null;

        public override CancellationToken ConnectionAborted => default;

        public override void Abort()
        {
        }
    }
}
