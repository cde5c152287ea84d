using System.Text.Json.Nodes;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.IdentityModel.JsonWebTokens;

namespace RunAgents.Identity.Tests;

public class JwtSvidTests
{
    private const string Unavailable = "CREDENTIAL_UNAVAILABLE";

    [Fact]
    public async Task A_token_is_shared_by_users_renewed_early_kept_through_an_outage_and_dropped_on_withdrawal()
    {
        await using var w = await StartAsync();
        var token = Assert.Single((await Task.WhenAll(new[] { Rig.Alice, Rig.Bob, Rig.Alice }.Select(user => w.Rig.CallToolAsync(user: user).OkAsync()))).Distinct());
        Assert.Equal([$"{Rig.AgentId} {w.Rig.Tool.Url}"], await w.AskedAsync());
        Assert.Equal(Rig.AgentId, new JsonWebToken(token).Subject);

        await w.SetAsync(new { jwtError = "UNAVAILABLE" });
        await w.AdvanceAsync(241);
        Assert.Equal(token, await w.Rig.CallToolAsync().OkAsync());
        Assert.Equal(2, (await w.AskedAsync()).Length);
        await w.AdvanceAsync(59);
        await w.Rig.CallToolAsync().RefusedAsync(503, Unavailable);
        await w.SetAsync(new { jwtError = "PERMISSION_DENIED" });
        await w.Rig.CallToolAsync().RefusedAsync(403, "AGENT_UNIDENTIFIED");

        await w.SetAsync(new { jwtError = (string?)null });
        Assert.NotEqual(token, await w.Rig.CallToolAsync().OkAsync());
        await w.SetAsync(new { error = "PERMISSION_DENIED" });
        await w.UnidentifiedAsync("denies");
        Assert.DoesNotContain(token.Split('.')[2], w.Rig.Logs.Everything);
    }

    [Fact]
    public async Task Each_identity_and_audience_has_its_own_token_and_a_rejected_one_is_replaced()
    {
        await using var w = await WorkloadRig.CreateAsync();
        w.Rig.Clients += services => services.AddHttpClient("support").AddRunAgentsIdentity(WorkloadRig.OtherId);
        await w.SendAsync(w.Svid(), w.Svid(WorkloadRig.OtherId));
        await StartAsync(w);

        await w.Rig.CallToolAsync().OkAsync();
        await w.Rig.AsUserAsync(Rig.Alice, _ => w.Rig.Agent.Services.GetRequiredService<IHttpClientFactory>().CreateClient("support").GetAsync(w.Rig.Tool.Url)).OkAsync();
        w.Rig.With("Tools:crm:Auth:SvidAudience=crm").Settings.Reload();
        var stale = await w.Rig.CallToolAsync().OkAsync();
        w.Rig.Tool.Respond = context => Results.StatusCode(context.Request.Headers.Authorization == $"Bearer {stale}" ? 401 : 200).ExecuteAsync(context);
        await w.Rig.CallToolAsync().OkAsync();

        Assert.Equal([$"{Rig.AgentId} {w.Rig.Tool.Url}", $"{WorkloadRig.OtherId} {w.Rig.Tool.Url}", $"{Rig.AgentId} crm", $"{Rig.AgentId} crm"], await w.AskedAsync());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_token_that_is_not_the_one_asked_for_reaches_no_tool()
    {
        await using var w = await StartAsync();
        (object Claims, string Cause)[] faults =
        [
            (new { sub = WorkloadRig.OtherId }, "has the subject"),
            (new { aud = "ledger" }, "is for 'ledger'"),
            (new { aud = new[] { w.Rig.Tool.Url, "ledger" } }, "alone"),
            (new { exp = (int?)null }, "no valid exp"),
            (new { exp = 1e15 }, "no valid exp"),
            (new { exp = w.Rig.Time.GetUtcNow().ToUnixTimeSeconds() }, "expired at"),
            (new { padding = new string('a', 16 * 1024) }, "at most 16 KiB"),
        ];
        foreach (var (claims, cause) in faults)
        {
            await w.SetAsync(new { claims });
            Assert.Contains(cause, await w.Rig.CallToolAsync().RefusedAsync(403, Unavailable));
        }

        await w.SetAsync(new { claims = new { }, signer = "second" });
        Assert.Contains("signature", await w.Rig.CallToolAsync().RefusedAsync(403, Unavailable));
        Assert.Empty(w.Rig.Tool.Calls);
    }

    [Fact]
    public async Task A_token_waits_for_the_bundle_that_brings_its_key_and_every_wait_ends()
    {
        await using var w = await WorkloadRig.CreateAsync();
        await w.SetAsync(new { use = "x509-svid" });
        await StartAsync(w);
        Assert.Contains("no jwt-svid key 'first'", await TimedOutAsync(1));
        await w.SetAsync(new { jwtError = "HANG" });
        Assert.Contains("within 10 seconds", await TimedOutAsync(2));

        await w.SetAsync(new { jwtError = (string?)null, kid = "second" });
        var call = w.Rig.CallToolAsync();
        await Expect.EventuallyAsync(async () => (await w.AskedAsync()).Length == 3);
        await w.SetAsync(new { published = "second", use = "jwt-svid" });
        Assert.Equal("second", new JsonWebToken(await call.OkAsync()).Kid);

        async Task<string> TimedOutAsync(int asked)
        {
            var waiting = w.Rig.CallToolAsync();
            await Expect.EventuallyAsync(async () => (await w.AskedAsync()).Length == asked);

            // A message on the same connection comes after any reply, so the reply is not cut off by the clock.
            var until = w.Rig.Time.GetUtcNow().AddHours(asked);
            await w.SendAsync(w.Svid(until: until));
            await w.HealthAsync(HealthStatus.Healthy, $"{until:u}");
            await w.AdvanceAsync(10);
            return await waiting.RefusedAsync(503, Unavailable);
        }
    }

    [Theory]
    [InlineData("jwks_valid_1.json", 200)]
    [InlineData("jwks_valid_2.json", 200)]
    [InlineData("jwks_missing_kid.json", 403)]
    public async Task A_bundle_may_leave_out_use_but_no_kid(string file, int status)
    {
        var otherKeys = JsonNode.Parse(File.ReadAllText(Needs.Vectors($"spiffe/jwt-bundles/{file}")))!["keys"];
        await using var w = await WorkloadRig.CreateAsync();
        await w.SetAsync(new { otherKeys, use = (string?)null });
        await StartAsync(w);

        Assert.Equal(status, (int)(await w.Rig.CallToolAsync()).StatusCode);
    }

    private static async Task<WorkloadRig> StartAsync(WorkloadRig? w = null)
    {
        w ??= await WorkloadRig.CreateAsync();
        (w.Rig.Settings["Tools:crm:Auth"], w.Rig.Settings["Credentials"], w.Rig.Tool.Respond) = (null, null, OAuthRig.EchoAsync);
        await w.Rig.With("Tools:crm:Auth:Type=JwtSvid").StartAsync();
        return w;
    }
}
