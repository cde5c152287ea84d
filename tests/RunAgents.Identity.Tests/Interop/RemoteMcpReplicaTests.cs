using System.Net.Http.Json;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>Agent processes on one database, against oidc-provider and the TypeScript SDK's server. They are given its URL and nothing else.</summary>
public class RemoteMcpReplicaTests
{
    [Theory]
    [InlineData(Store.PostgreSql)]
    [InlineData(Store.Sqlite)]
    public async Task Two_users_on_two_replicas_share_one_registration_have_their_own_grants_and_survive_a_restart(Store store)
    {
        await using var peer = await NodePeer.StartAsync("remote-mcp.js");
        await using var rig = await Rig.CreateAsync();
        using var database = await TestDatabase.CreateAsync(store);
        using var keyRing = KeyRingFolder.OfFixtures();
        RemoteRig.Configure(rig, peer.Url).With("Backchannel:Timeout=2m");
        await using var first = await AgentProcess.StartAsync(rig, database, keyRing);
        await using var second = await AgentProcess.StartAsync(rig, database, keyRing);

        // Neither can finish registering until both have found the server.
        var links = Task.WhenAll(LinkAsync(first, Rig.Alice, "whoami"), LinkAsync(second, Rig.Bob, "whoami"));
        await Expect.EventuallyAsync(() => links.IsCompleted || Count(peer, "metadata read") == 2);
        using var client = new HttpClient();
        await client.PostAsync(new Uri(new Uri(peer.Url), "/operator/open"), content: null).OkAsync();
        var (ofAlice, ofBob) = ((await links)[0], (await links)[1]);
        var clientId = AuthServer.Fields(ofAlice.Query)["client_id"];

        await ConsentAsync(rig, ofAlice, Rig.Alice, returnsTo: second, completesAt: first);
        await LinkAsync(first, Rig.Bob, "whoami");
        await ConsentAsync(rig, ofBob, Rig.Bob, returnsTo: first, completesAt: second);
        await BothAreThemselvesAsync(first, second);

        // The first replica still holds Alice's old token when the second saves her wider grant.
        await ConsentAsync(rig, await LinkAsync(second, Rig.Alice, "write"), Rig.Alice, returnsTo: first, completesAt: second);
        Assert.Equal($"{Rig.Alice} by {clientId}", await CallAsync(first, Rig.Alice, "write"));
        await LinkAsync(first, Rig.Bob, "write");

        await Task.WhenAll(first.KillAsync(), second.KillAsync());
        await using var third = await AgentProcess.StartAsync(rig, database, keyRing);
        await using var fourth = await AgentProcess.StartAsync(rig, database, keyRing);
        await BothAreThemselvesAsync(third, fourth);

        await Task.WhenAll(third.AdvanceAsync(7200), fourth.AdvanceAsync(7200));
        rig.Time.Advance(TimeSpan.FromHours(2));
        await BothAreThemselvesAsync(third, fourth);
        await Expect.EventuallyAsync(() => Count(peer, "refresh token spent") == 2);

        // By now a link is made only after asking whether the server still knows the client.
        Assert.Equal(clientId, AuthServer.Fields((await LinkAsync(third, Rig.Bob, "write")).Query)["client_id"]);
        Assert.Contains("\"revoked_at_provider\":true", await fourth.SendAsync($"{ConsentRig.Grants}/crm", "DELETE", Rig.Bob).OkAsync());
        Assert.Equal(1, Count(peer, "client registered"));

        // The tool's list of its issuers is of the registrations' kind too.
        var kinds = await database.QueryAsync("SELECT kind FROM runagents_records WHERE kind IN ('grant', 'registration') AND name NOT LIKE 'tool-%' ORDER BY kind");
        Assert.Equal(["grant", "registration"], kinds);

        async Task BothAreThemselvesAsync(params AgentProcess[] replicas)
        {
            foreach (var replica in replicas)
            {
                Assert.Equal($"{Rig.Alice} by {clientId}", await CallAsync(replica, Rig.Alice, "whoami"));
                Assert.Equal($"{Rig.Bob} by {clientId}", await CallAsync(replica, Rig.Bob, "whoami"));
            }
        }
    }

    private static int Count(NodePeer peer, string line) => peer.Output.Split('\n').Count(printed => printed == line);

    private static async Task<string?> CallAsync(AgentProcess replica, string user, string tool) =>
        (string?)JsonNode.Parse(await replica.SendAsync($"/mcp/{tool}", "POST", user).OkAsync())!["result"]!["content"]![0]!["text"];

    private static async Task<Uri> LinkAsync(AgentProcess replica, string user, string tool)
    {
        using var response = await replica.SendAsync($"/mcp/{tool}", "POST", user);
        await response.RefusedAsync(403, "CONSENT_REQUIRED");
        return new Uri((string)JsonNode.Parse(await response.Content.ReadAsStringAsync())!["authorization_url"]!);
    }

    private static async Task ConsentAsync(Rig rig, Uri link, string user, AgentProcess returnsTo, AgentProcess completesAt)
    {
        using var browser = new HttpClient(new SocketsHttpHandler { AllowAutoRedirect = false });
        var url = new Uri($"{link.AbsoluteUri}&login_hint={user}");
        while (url.Authority == link.Authority)
        {
            using var response = await browser.GetAsync(url);
            Assert.True(response.Headers.Location is not null, await response.Content.ReadAsStringAsync());
            url = new Uri(url, response.Headers.Location);
        }

        using var returned = await browser.GetAsync(new Uri(returnsTo.Address, url.PathAndQuery));
        Assert.True(AuthServer.Fields(returned.Headers.Location!.Query).TryGetValue("consent_handle", out var handle), url.Query);
        browser.DefaultRequestHeaders.Authorization = new("Bearer", rig.Token(user));
        await browser.PostAsJsonAsync(new Uri(completesAt.Address, "/runagents/consent/complete"), new { handle }).OkAsync();
    }
}
