using static RunAgents.Identity.Tests.Signing;

namespace RunAgents.Identity.Tests;

public sealed class SignedUserTests : IDisposable
{
    private readonly TrustDomain _domain = new();

    public void Dispose() => _domain.Dispose();

    [Theory]
    [InlineData("SVID")]
    [InlineData("ES256")]
    [InlineData("ES512")]
    [InlineData("RS256")]
    public async Task An_assertion_names_the_user_the_agent_and_the_tool_and_the_JWKS_route_verifies_it(string key)
    {
        await using var agent = (await Rig.CreateAsync()).Signs(_domain, key);
        await agent.StartAsync();
        await using var tool = (await Rig.CreateAsync()).Trusts($"JwksUrl={agent.JwksUrl()}");
        await tool.StartAsync();

        var assertion = await agent.SignAsync("zoë@example.com");

        var (header, claims, now) = (Part(assertion, 0), Part(assertion, 1), agent.Time.GetUtcNow().ToUnixTimeSeconds());
        Assert.Equal(("end-user-assertion+jwt", key == "SVID" ? "ES256" : key, key == "SVID"), ($"{header["typ"]}", $"{header["alg"]}", header["x5c"] is not null));
        Assert.Equal(
            [$"iss={Rig.AgentId}", $"aud={Audience}", "sub=zoë@example.com", $"user_iss={agent.Issuer.Issuer}", "user_sub=test|zoë@example.com", $"iat={now}", $"exp={now + 300}"],
            claims.AsObject().Where(claim => claim.Key != "act").Select(claim => $"{claim.Key}={claim.Value}"));
        Assert.Equal(Chain(1).ToJsonString(), claims["act"]!.ToJsonString());
        Assert.Equal("zoë@example.com", agent.Tool.Calls[0].UserId);
        Assert.Equal("zoë@example.com", await tool.PresentAsync(assertion).OkAsync());
        Assert.DoesNotMatch("\"(d|p|q|dp|dq|qi)\"", await agent.SendAsync(null, "/runagents/jwks.json").OkAsync());
    }

    [Fact]
    public async Task An_assertion_is_reused_for_one_user_and_tool_and_goes_only_to_tools_that_ask()
    {
        await using var rig = (await Rig.CreateAsync()).Signs(_domain);
        await rig.With($"Tools:mail:BaseUrl={rig.Tool.Url}/mail/", "Tools:mail:SignUser=true", $"Tools:plain:BaseUrl={rig.Tool.Url}/plain").StartAsync();
        var first = await rig.SignAsync();

        rig.Time.Advance(TimeSpan.FromSeconds(239));
        Assert.Equal(first, await rig.SignAsync());
        Assert.Equal(Rig.Bob, $"{Part(await rig.SignAsync(Rig.Bob), 1)["sub"]}");
        Assert.Equal($"{rig.Tool.Url}/mail", $"{Part(await rig.SignAsync(path: "/mail/x"), 1)["aud"]}");
        await rig.CallToolAsync("/plain", edit: With(first)).OkAsync();
        Assert.False(rig.Tool.Calls[^1].Headers.ContainsKey(Header));
        rig.Time.Advance(TimeSpan.FromSeconds(1));
        Assert.NotEqual(first, await rig.SignAsync());
    }

    [Fact]
    public async Task An_assertion_ends_with_the_SVID_that_signed_it()
    {
        await using var rig = (await Rig.CreateAsync()).Signs(_domain);
        var end = rig.Time.GetUtcNow().AddSeconds(100);
        _domain.Mount(rig.Settings, _domain.Issue(until: end));
        await rig.StartAsync();

        Assert.Equal(end.ToUnixTimeSeconds(), (long)Part(await rig.SignAsync(), 1)["exp"]!);
    }

    [Theory]
    [InlineData("SVID")]
    [InlineData("ES256")]
    public async Task No_call_fails_through_a_rotation_and_the_old_key_is_published_for_ten_minutes(string key)
    {
        await using var agent = (await Rig.CreateAsync()).Signs(_domain, key);
        await agent.StartAsync();
        var old = await agent.SignAsync(Rig.Bob);
        await using var tool = (await Rig.CreateAsync()).Trusts($"JwksUrl={agent.JwksUrl()}");
        await tool.StartAsync();
        agent.With($"Tools:next:BaseUrl={tool.Url()}", "Tools:next:SignUser=true", $"Tools:next:AssertionAudience={Audience}").Settings.Reload();
        await CallsAsync("before");
        tool.Time.Advance(TimeSpan.FromSeconds(10));

        var traffic = CallsAsync("during");
        agent.Signs(_domain, key).Settings.Reload();
        agent.Time.Advance(TimeSpan.FromSeconds(1));
        await traffic;
        await CallsAsync("after");

        var (oldId, newId) = ($"{Part(old, 0)["kid"]}", $"{Part(await agent.SignAsync(Rig.Bob), 0)["kid"]}");
        Assert.NotEqual(oldId, newId);
        Assert.Equal(Rig.Bob, await tool.PresentAsync(old).OkAsync());
        agent.Time.Advance(TimeSpan.FromMinutes(9));
        Assert.Contains(oldId, await agent.SendAsync(null, "/runagents/jwks.json").OkAsync());
        agent.Time.Advance(TimeSpan.FromMinutes(1));
        var published = await agent.SendAsync(null, "/runagents/jwks.json").OkAsync();
        Assert.Equal((false, true), (published.Contains(oldId), published.Contains(newId)));

        Task CallsAsync(string phase) => Task.WhenAll(Enumerable.Range(0, 4).Select(async lane =>
        {
            foreach (var user in Enumerable.Range(0, 5).Select(i => $"{phase}-{lane}-{i}@example.com"))
            {
                Assert.Equal(user, await agent.CallToolAsync($"{tool.Url()}/me", user: user).OkAsync());
            }
        }));
    }

    [Theory]
    [InlineData("SVID")]
    [InlineData("RS256")]
    public async Task A_Node_tool_verifies_it_with_the_lines_in_the_docs(string key)
    {
        var peers = Needs.Node();
        Assert.Contains(File.ReadAllText(Path.Combine(peers, "assertion-tool.js")).ReplaceLineEndings("\n").Split("// docs\n")[1],
            File.ReadAllText(Path.Combine(peers, "../../docs/reference/signed-user.md")).ReplaceLineEndings("\n"));
        await using var rig = (await Rig.CreateAsync()).Signs(_domain, key);
        await rig.StartAsync();
        await using var node = await NodePeer.StartAsync("assertion-tool.js", rig.JwksUrl());
        rig.With($"Tools:crm:BaseUrl={node.Url}", $"Tools:other:BaseUrl={node.Url}/other", "Tools:other:SignUser=true").Settings.Reload();

        Assert.Equal($"{Rig.Alice} {rig.Issuer.Issuer} {Rig.AgentId}", await rig.CallToolAsync(node.Url).OkAsync());
        using var other = await rig.CallToolAsync($"{node.Url}/other");
        Assert.Equal((HttpStatusCode.Unauthorized, "aud"), (other.StatusCode, await other.Content.ReadAsStringAsync()));
    }

    [Theory]
    [InlineData("Tools:crm:SignUser", "no key to sign with", "Tools:crm:SignUser=true")]
    [InlineData("Tools:crm:SignUser", "no effect", "Tools:crm:AssertionAudience=x")]
    [InlineData("Tools:crm:SignUser", "ForwardUser", "Tools:crm:SignUser=true", "Tools:crm:ForwardUser=false")]
    [InlineData("Agent:SigningKeys:0", "cannot be used", "Agent:SigningKeys:0=not-a-key")]
    [InlineData("Providers:test:Kind", "Set this to Agent", "Providers:test:Agents=spiffe://example.org/a")]
    [InlineData(Entry, "Nothing can check", Entry + ":TrustBundleFile")]
    [InlineData(Entry, "Nothing can check", Entry + ":TrustBundleFile= ")]
    [InlineData(Entry, "would check nothing", Entry + ":AllowedClients=web")]
    [InlineData(Entry + ":Agents", "required", Entry + ":Agents")]
    [InlineData(Entry + ":Agents", "/*", Entry + ":Agents:0=billing")]
    [InlineData(Entry + ":Audience", "required", Entry + ":Audience")]
    [InlineData(Entry + ":TrustBundleFile", "not both", Entry + ":JwksUrl=https://agent.example.com/jwks")]
    [InlineData(Entry + ":TrustBundleFile", "several trust domains", Entry + ":Agents:1=spiffe://other.example/*")]
    public async Task A_mistake_in_the_settings_stops_the_app(string path, string cause, params string[] changes)
    {
        await using var rig = (await Rig.CreateAsync()).Offline().Trusts(_domain).With(changes);

        var error = Assert.Single(await rig.ErrorsAsync());

        Assert.StartsWith($"RunAgents:{path}", error);
        Assert.Contains(cause, error);
    }

    [Fact]
    public async Task A_call_with_a_signed_user_still_needs_and_carries_the_credential()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.Signs(_domain, "ES256"));

        await rig.SignAsync();
        rig.With("Credentials").Settings.Reload();

        Assert.NotNull((await rig.CallToolAsync()).GetRefusal());
        Assert.Equal(Rig.ApiKey, Assert.Single(rig.Tool.Calls).Headers["X-API-Key"]);
    }
}
