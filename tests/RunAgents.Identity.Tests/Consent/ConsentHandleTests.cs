namespace RunAgents.Identity.Tests;

public class ConsentHandleTests
{
    private const string Complete = "/runagents/consent/complete";

    [Fact]
    public async Task A_link_that_Alice_forwards_to_Bob_gives_neither_of_them_a_grant()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (rig, link) = (consent.Rig, await consent.Rig.LinkAsync());
        var handle = (await rig.ReturnAsync(consent.Server.Approve(link, Rig.Bob)))["consent_handle"];

        await rig.CompleteAsync(AuthServer.Fields(link.Query)["state"]).RefusedAsync(403, "CONSENT_INVALID");
        Assert.DoesNotContain("consent_handle", await rig.ReturnAsync(consent.Server.Approve(link, Rig.Alice)));
        Assert.Contains("Another user", await rig.CompleteAsync(handle, Rig.Bob).RefusedAsync(403, "CONSENT_INVALID"));
        await rig.CompleteAsync(handle).RefusedAsync(403, "CONSENT_INVALID");

        Assert.Empty(consent.Server.Calls);
        Assert.Empty(await consent.ListAsync());
        Assert.Empty(await consent.ListAsync(Rig.Bob));
    }

    [Fact]
    public async Task A_handle_from_before_an_erasure_does_not_fit_a_later_return_of_the_same_link()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (rig, link) = (consent.Rig, await consent.Rig.LinkAsync());
        var kept = (await rig.ReturnAsync(consent.Server.Approve(link, Rig.Alice)))["consent_handle"];
        await consent.EraseAsync(await consent.SubjectAsync(Rig.Alice));
        await rig.ReturnAsync(consent.Server.Approve(link, Rig.Bob));

        await rig.CompleteAsync(kept).RefusedAsync(403, "CONSENT_INVALID");

        Assert.Empty(consent.Server.Calls);
    }

    [Fact]
    public async Task A_handle_works_once_and_for_five_minutes()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (first, second) = (await consent.HandleAsync(), await consent.HandleAsync());

        consent.Rig.Time.Advance(TimeSpan.FromSeconds(299));
        var answers = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => consent.Rig.CompleteAsync(first)));
        consent.Rig.Time.Advance(TimeSpan.FromSeconds(1));
        await consent.Rig.CompleteAsync(second).RefusedAsync(403, "CONSENT_INVALID");

        Assert.Single(answers, answer => answer.IsSuccessStatusCode);
        Assert.Equal("https://agent.example.com/runagents/consent/callback", Assert.Single(consent.Server.TokenRequests)["redirect_uri"]);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_bad_body_is_refused_and_spends_nothing()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (rig, handle) = (consent.Rig, await consent.HandleAsync());

        foreach (var body in new[] { "", "[]", "{", """{"handle":1}""", """{"handle":""}""", """{"handle":"\ud800"}""", $$"""{"handle":"{{handle}}"}{{new string(' ', 16 * 1024)}}""" })
        {
            await rig.SendAsync(rig.Token(), Complete, request => (request.Method, request.Content) = (HttpMethod.Post, new StringContent(body))).RefusedAsync(403, "CONSENT_INVALID");
        }

        await rig.CompleteAsync(handle).OkAsync();
    }

    [Fact]
    public async Task A_handle_outlasts_a_missing_secret_but_not_a_change_of_the_tool()
    {
        await using var consent = await ConsentRig.StartAsync();
        var (rig, first, second) = (consent.Rig, await consent.HandleAsync(), await consent.HandleAsync());

        Set("Credentials:crm:ClientSecret", null);
        await rig.CompleteAsync(first).RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");
        Set("Credentials:crm:ClientSecret", AuthServer.ClientSecret);
        await rig.CompleteAsync(first).OkAsync();

        Set("Tools:crm:Auth:TokenUrl", $"{consent.Server.Url}/other");
        Assert.Contains("settings changed", await rig.CompleteAsync(second).RefusedAsync(403, "CONSENT_INVALID"));
        Assert.Single(consent.Server.Calls);

        void Set(string key, string? value)
        {
            rig.Settings[key] = value;
            rig.Settings.Reload();
        }
    }

    [Fact]
    public async Task A_code_that_the_provider_refuses_leaves_the_earlier_grant()
    {
        await using var consent = await ConsentRig.StartAsync();
        var handle = await consent.HandleAsync();
        await consent.ConsentAsync();
        consent.Answer("""{"error":"invalid_grant"}""", 400);

        Assert.Contains("invalid_grant", await consent.Rig.CompleteAsync(handle).RefusedAsync(403, "CONSENT_INVALID"));

        await consent.Rig.CallToolAsync().OkAsync();
    }
}
