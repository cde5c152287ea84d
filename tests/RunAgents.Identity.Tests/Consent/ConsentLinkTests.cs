using System.Buffers.Text;
using System.Text;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

public class ConsentLinkTests
{
    [Fact]
    public async Task With_no_grant_the_call_is_not_sent_and_gets_a_fresh_link_with_PKCE_and_a_sealed_state()
    {
        await using var consent = await ConsentRig.StartAsync(rig =>
        {
            rig.Settings["Tools:crm:Auth:AuthorizationUrl"] += "?tenant=one";
            rig.Settings["Tools:crm:Auth:Scopes:1"] = "a&b";
            rig.Settings["Tools:crm:Auth:Resource"] = "https://crm.example.com/";
        });

        var link = await consent.Rig.LinkAsync();
        var (asked, again) = (AuthServer.Fields(link.Query), AuthServer.Fields((await consent.Rig.LinkAsync()).Query));

        Assert.Equal($"{consent.Server.Url}/authorize", link.GetLeftPart(UriPartial.Path));
        Assert.Equal(
            ["tenant=one", "response_type=code", $"client_id={AuthServer.ClientId}", "redirect_uri=https://agent.example.com/runagents/consent/callback",
                "code_challenge_method=S256", "scope=read a&b", "resource=https://crm.example.com/"],
            asked.Where(pair => pair.Key is not ("state" or "code_challenge")).Select(pair => $"{pair.Key}={pair.Value}"));
        Assert.NotEqual(asked["code_challenge"], again["code_challenge"]);
        Assert.DoesNotContain(Rig.AgentId, Encoding.Latin1.GetString(Base64Url.DecodeFromChars(asked["state"])));
        Assert.StartsWith($"{consent.Server.Url}/authorize?", (string?)JsonNode.Parse(await (await consent.Rig.CallToolAsync()).Content.ReadAsStringAsync())!["authorization_url"]);
        Assert.Empty(consent.Sent);
        Assert.Empty(consent.Server.Calls);
    }

    [Fact]
    public async Task A_missing_changed_or_repeated_state_goes_nowhere()
    {
        await using var consent = await ConsentRig.StartAsync();
        var state = AuthServer.Fields((await consent.Rig.LinkAsync()).Query)["state"];
        var changed = $"{state[..60]}{(state[60] == 'A' ? 'B' : 'A')}{state[61..]}";

        foreach (var query in new[] { "", "&state=", "&state=%00%ff", $"&state={changed}", $"&state={state}&state={state}", $"&state={await consent.HandleAsync()}" })
        {
            await consent.Rig.SendAsync(null, $"/runagents/consent/callback?code=x{query}").RefusedAsync(403, "CONSENT_INVALID");
        }
    }

    [Fact]
    public async Task A_link_comes_back_once_and_only_within_its_lifetime()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (first, second) = (await consent.CallbackAsync(), await consent.CallbackAsync());

        consent.Rig.Time.Advance(TimeSpan.FromMinutes(15) - TimeSpan.FromSeconds(1));
        var pages = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => consent.Rig.ReturnAsync(first)));
        await consent.Rig.CompleteAsync(Assert.Single(pages, page => page.ContainsKey("consent_handle"))["consent_handle"]).OkAsync();
        await FailsAsync(consent, first, "link_used");

        consent.Rig.Time.Advance(TimeSpan.FromSeconds(1));
        await FailsAsync(consent, second, "link_expired");
    }

    [Fact]
    public async Task The_browser_goes_on_to_the_return_page_with_a_handle_and_without_the_code()
    {
        await using var consent = await ConsentRig.StartAsync(rig => rig.Settings["Consent:ReturnUrl"] += "?tab=tools");

        using var response = await consent.Rig.SendAsync(null, await consent.CallbackAsync());

        Assert.Matches(@"^https://app\.example\.com/connected\?tab=tools&consent_tool=crm&consent_handle=[\w-]+$", response.Headers.Location!.AbsoluteUri);
        Assert.True(response.Headers.CacheControl!.NoStore);
        Assert.Equal(["no-referrer"], response.Headers.GetValues("Referrer-Policy"));
        Assert.Empty(consent.Server.Calls);
    }

    [Fact]
    public async Task A_declined_or_empty_answer_reaches_the_app_as_a_plain_code_and_the_user_can_try_again()
    {
        await using var consent = await ConsentRig.StartAsync();

        foreach (var (answer, error) in new[]
        {
            ("error=access_denied&error_description=No", "access_denied"), ("error=access_denied&code=x", "access_denied"),
            ("error=%3Cscript%3E", "unknown_error"), ("code=", "no_code"), ("code=a&code=b", "no_code"),
        })
        {
            await FailsAsync(consent, $"/runagents/consent/callback?{answer}&state={AuthServer.Fields((await consent.Rig.LinkAsync()).Query)["state"]}", error);
        }

        Assert.Empty(consent.Server.Calls);
        await consent.ConsentAsync();
    }

    [Theory]
    [InlineData(null)]
    [InlineData("https://login.example.com/one")]
    public async Task An_answer_that_names_another_issuer_earns_no_handle(string? issuer)
    {
        await using var consent = await ConsentRig.StartAsync(rig => rig.Settings["Tools:crm:Auth:Issuer"] = issuer);
        var right = issuer ?? $"{consent.Server.Url}/realm";

        foreach (var wrong in new[] { "https://login.example.com/two", "https://login.example.com/one/", "", "/", "urn:x", "https://%E2%80%8D.example", $"{right}&iss={right}" })
        {
            await FailsAsync(consent, $"{await consent.CallbackAsync()}&iss={wrong}", "wrong_issuer");
        }

        Assert.Contains("consent_handle", await consent.Rig.ReturnAsync($"{await consent.CallbackAsync()}&iss={right}"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task One_user_cannot_fill_the_store_with_links_that_came_back()
    {
        await using var consent = await ConsentRig.StartAsync();
        var last = "";
        for (var i = 0; i < 200; i++)
        {
            last = await consent.HandleAsync();
        }

        await FailsAsync(consent, await consent.CallbackAsync(), "too_many_links");
        await consent.Rig.CompleteAsync(last).OkAsync();
        await consent.ConsentAsync("bob@example.com");
    }

    [Theory]
    [InlineData(60, "crm")]
    [InlineData(90, "crm")]
    [InlineData(2000, "crm")]
    [InlineData(1, "приложение-для-отдела-продаж")]
    [Trait("Limit", "Input")]
    public async Task The_state_stays_under_500_characters_and_comes_back_to_another_process(int pathLength, string tool)
    {
        await using var stored = await StoreRig.CreateAsync(Store.Sqlite);
        var (rig, agent) = (stored.Rig, $"spiffe://example.org/{new string('a', pathLength)}");
        foreach (var key in new[] { "BaseUrl", "Auth:Type", "Auth:TokenUrl", "Auth:AuthorizationUrl" })
        {
            rig.Settings[$"Tools:{tool}:{key}"] = rig.Settings[$"Tools:crm:{key}"];
        }

        rig.With(tool == "crm" ? [] : ["Tools:crm", "Credentials:crm", $"Credentials:{tool}:ClientId=id", $"Credentials:{tool}:ClientSecret=secret"]);
        await rig.With($"Agent:SpiffeId={agent}", $"Policies:main:Agents={agent}").StartAsync();
        var link = await rig.LinkAsync();

        await stored.RestartAsync();
        var page = await rig.ReturnAsync(stored.Server.Approve(link, Rig.Alice));
        await rig.CompleteAsync(page["consent_handle"]).OkAsync();

        Assert.InRange(AuthServer.Fields(link.Query)["state"].Length, 1, 499);
        Assert.Equal((tool, $"access-{Rig.Alice}-1"), (page["consent_tool"], await stored.TokenAsync()));
    }

    private static async Task FailsAsync(ConsentRig consent, string callback, string error) =>
        Assert.Equal(new Dictionary<string, string> { ["consent_tool"] = "crm", ["consent_error"] = error }, await consent.Rig.ReturnAsync(callback));
}
