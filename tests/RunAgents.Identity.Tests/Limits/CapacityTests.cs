using System.Text.Json.Nodes;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

/// <summary>Fills what the library keeps. They run alone, since MCP refusals are kept for the whole process and the others need much memory.</summary>
[CollectionDefinition(nameof(CapacityTests), DisableParallelization = true)]
[Collection(nameof(CapacityTests))]
public sealed class CapacityTests
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task No_more_than_4096_refusals_are_kept_for_MCP_clients()
    {
        await using var rig = await StartAsync(new Servers());
        var tools = rig.Tools;
        tools.DefaultRequestHeaders.Accept.ParseAdd("text/event-stream");
        List<Exception> thrown = [];

        for (var i = 0; i < 4097; i++)
        {
            using var response = await tools.GetAsync("/");
            thrown.Add(new HttpRequestException(response.ReasonPhrase));
            Assert.Equal(RefusalCodes.UserRequired, thrown[^1].GetRefusal()?.Code);
        }

        // A tenth goes at once, and refusals of earlier tests take some of the room.
        Assert.InRange(thrown.Count(exception => exception.GetRefusal() is not null), 3000, 4096);
    }

    [Fact]
    public Task A_cached_tool_token_counts_once_more_for_each_1024_characters() => FillTokenCacheAsync(users: 100, tools: 100, tokenLength: 24 * 1024);

    [Fact(Explicit = true)]
    public Task The_cache_holds_250000_tool_tokens() => FillTokenCacheAsync(users: 500, tools: 500, tokenLength: 40);

    [Fact(Explicit = true)]
    public async Task The_in_memory_store_holds_500000_records_and_loses_none_when_full()
    {
        await using var rig = await StartAsync(new Servers(), rig => rig.With("Policies:main:Rules:0:Permission=ApprovalRequired"));
        await Parallel.ForAsync(0, 50_000, async (user, _) => await rig.AsUserAsync($"user{user}@example.com", async tools =>
        {
            for (var call = 0; call < 10; call++)
            {
                using var held = await tools.GetAsync($"/{call}");
                Assert.Equal(RefusalCodes.ApprovalRequired, held.GetRefusal()?.Code);
            }

            return true;
        }));

        await rig.CallToolAsync().RefusedAsync(503, "STORE_UNAVAILABLE");
        await rig.CallToolAsync("/0", user: "user0@example.com").RefusedAsync(403, "APPROVAL_REQUIRED");

        await EraseAsync(rig, "user0@example.com");
        await rig.CallToolAsync().RefusedAsync(403, "APPROVAL_REQUIRED");
    }

    [Fact(Explicit = true)]
    public async Task Of_one_users_grants_10000_are_listed_and_revoked_and_all_are_erased()
    {
        const int Limit = 10_000;
        var servers = new Servers();
        await using var rig = await StartAsync(servers, rig =>
        {
            rig.With("Consent:CallbackUrl=https://agent.example.com/runagents/consent/callback", "Consent:ReturnUrl=https://app.example.com/connected");
            AddTools(rig, Limit + 1, "Type=UserConsent", $"AuthorizationUrl={rig.Tool.Url}/authorize", $"RevocationUrl={rig.Tool.Url}/revoke");
        });
        for (var tool = 0; tool <= Limit; tool++)
        {
            // Only 200 links may come back until the sweep has taken the earlier ones.
            rig.Time.Advance(TimeSpan.FromMinutes(tool % 200 == 0 ? 30 : 0));
            using var asked = await rig.CallToolAsync($"/t{tool}");
            var state = AuthServer.Fields(asked.GetRefusal()!.AuthorizationUrl!.Query)["state"];
            string handle = null;
            await Expect.EventuallyAsync(async () => (await rig.ReturnAsync($"/runagents/consent/callback?code=any&state={state}")).TryGetValue("consent_handle", out handle));
            await rig.CompleteAsync(handle).OkAsync();
        }

        Assert.Equal(Limit, await ListedAsync());
        await EraseAsync(rig, Rig.Alice);
        Assert.Equal((Limit, 0), (servers.Revocations, await ListedAsync()));

        async Task<int> ListedAsync() => JsonNode.Parse(await rig.SendAsync(rig.Token(), ConsentRig.Grants).OkAsync())!["grants"]!.AsArray().Count;
    }

    /// <summary>A token for each user and tool must fill the cache exactly.</summary>
    private static async Task FillTokenCacheAsync(int users, int tools, int tokenLength)
    {
        var servers = new Servers(tokenLength);
        await using var rig = await StartAsync(servers, rig => AddTools(rig, tools, "Type=TokenExchange"));
        var logins = Enumerable.Range(0, users).Select(user => rig.Token($"user{user}@example.com")).ToList();

        Assert.Equal(users * tools, await FetchesForAllAsync());
        Assert.Equal(0, await FetchesForAllAsync());
        await rig.CallToolAsync("/t0").OkAsync();

        // Fetching the dropped tenth again fills the cache once more, at the very end.
        Assert.InRange(await FetchesForAllAsync(), users * tools / 10, users * tools / 5);

        async Task<int> FetchesForAllAsync()
        {
            var before = servers.Fetches;
            foreach (var login in logins)
            {
                await rig.InRequestAsync(login, _ => Task.WhenAll(Enumerable.Range(0, tools).Select(tool => rig.Tools.GetAsync($"/t{tool}").OkAsync())));
            }

            return servers.Fetches - before;
        }
    }

    private static void AddTools(Rig rig, int count, params string[] auth)
    {
        foreach (var tool in Enumerable.Range(0, count).Select(number => $"t{number}"))
        {
            rig.With($"Tools:{tool}:BaseUrl={rig.Tool.Url}/{tool}", $"Tools:{tool}:Auth:TokenUrl={rig.Tool.Url}/token", $"Tools:{tool}:Auth:Scopes:0=read")
                .With([.. auth.Select(setting => $"Tools:{tool}:Auth:{setting}")])
                .With($"Credentials:{tool}:ClientId={AuthServer.ClientId}", $"Credentials:{tool}:ClientSecret={AuthServer.ClientSecret}");
        }
    }

    private static async Task EraseAsync(Rig rig, string user)
    {
        var subject = await rig.InRequestAsync(rig.Token(user), context => Task.FromResult(context.RequestServices.GetRequiredService<IEndUserAccessor>().Current!.Subject));
        await rig.Agent.Services.GetRequiredService<EndUserData>().EraseAsync(rig.Issuer.Issuer, subject);
    }

    /// <summary>A rig that keeps no log and no record of its calls.</summary>
    private static async Task<Rig> StartAsync(Servers servers, Action<Rig> prepare = null) => await EgressRig.StartAsync(rig =>
    {
        rig.CapturesAudit = false;
        rig.Clients = AnyTool.AddClient;
        rig.Builder = builder =>
        {
            builder.Logging.ClearProviders();
            builder.Services.AddRunAgentsIdentity(options => options.Backchannel.Handler = servers);
        };
        rig.Pipeline = app =>
        {
            app.MapRunAgentsConsent();
            app.MapRunAgentsApprovals(policy => policy.RequireRole("approver"));
        };
        prepare?.Invoke(rig);
    });

    /// <summary>Answers for the tools' OAuth server without a socket, and lets calls to the issuer through.</summary>
    private sealed class Servers(int tokenLength = 40) : DelegatingHandler(new SocketsHttpHandler())
    {
        private readonly string _reply = $$"""{"access_token":"{{new string('t', tokenLength)}}","refresh_token":"r","token_type":"Bearer","expires_in":3600}""";
        private int _fetches;
        private int _revocations;

        public int Fetches => _fetches;

        public int Revocations => _revocations;

        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken) => request.RequestUri!.AbsolutePath switch
        {
            "/token" => Answer(ref _fetches, _reply),
            "/revoke" => Answer(ref _revocations, ""),
            _ => base.SendAsync(request, cancellationToken),
        };

        private static Task<HttpResponseMessage> Answer(ref int count, string body)
        {
            Interlocked.Increment(ref count);
            return Task.FromResult(new HttpResponseMessage { Content = new StringContent(body) });
        }
    }
}
