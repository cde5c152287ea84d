namespace RunAgents.Identity.Tests;

public class RedirectTests
{
    [Theory]
    [InlineData(301, "POST", "GET", "")]
    [InlineData(302, "POST", "GET", "")]
    [InlineData(302, "PUT", "PUT", "body")]
    [InlineData(303, "PUT", "GET", "")]
    [InlineData(307, "POST", "POST", "body")]
    [InlineData(308, "POST", "POST", "body")]
    public async Task A_redirect_inside_the_tool_is_followed_signed_and_audited(int status, string method, string nextMethod, string nextBody)
    {
        await using var rig = await Rig.RunAsync();
        rig.Tool.Redirect("/old", "new", status);

        var response = await rig.CallToolAsync("/old", method, edit: request => request.Content = new StringContent("body"));

        await response.OkAsync();
        var next = rig.Tool.Calls[1];
        Assert.Equal((nextMethod, "/new", nextBody, Rig.Alice, Rig.ApiKey), (next.Method, next.Path, next.Body, next.UserId, (string)next.Headers["X-API-Key"]));
        Assert.Equal([status, 200], rig.Audit.ToolCalls.Select(record => record.Status.Value));
        Assert.Equal("/new", response.RequestMessage.RequestUri.AbsolutePath);
        Assert.False(response.RequestMessage.Headers.Contains("X-API-Key"));
    }

    [Theory]
    [InlineData("/admin/users", "POLICY_DENIED")]
    [InlineData("/a%2Fb", "REQUEST_AMBIGUOUS")]
    public async Task Each_hop_is_judged_again(string location, string code)
    {
        await using var rig = await EgressRig.StartAsync("Policies:main:Rules:1:Permission=Deny", "Policies:main:Rules:1:Resource={tool}/admin/*");
        rig.Tool.Redirect("/old", location);

        await rig.CallToolAsync("/old").RefusedAsync(403, code);

        Assert.Single(rig.Tool.Calls);
    }

    [Theory]
    [InlineData("https://other.test/v1")]
    [InlineData("//other.test/v1")]
    [InlineData("http://api.test/v1")]
    [InlineData("/v2")]
    [InlineData("/v1/reports")]
    [InlineData("mailto:someone@api.test")]
    [InlineData("https://a\u200d\ufffd.test/v1")]
    [InlineData("https://xn--é-.test/v1")]
    [InlineData("https://[")]
    public async Task Any_other_redirect_comes_back_as_it_came(string location)
    {
        var redirect = new HttpResponseMessage(HttpStatusCode.Found);
        redirect.Headers.TryAddWithoutValidation("Location", location);
        var network = new StubNetwork { Respond = _ => redirect };
        await using var rig = await EgressRig.StartAsync(network.Install, "Tools:crm:BaseUrl=https://api.test/v1", "Tools:reports:BaseUrl=https://api.test/v1/reports");

        Assert.Same(redirect, await rig.CallToolAsync("https://api.test/v1/old"));

        Assert.Single(network.Requests);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_loop_ends_after_ten_redirects()
    {
        await using var rig = await Rig.RunAsync();
        rig.Tool.Redirect("/loop", "/loop");

        Assert.Equal(HttpStatusCode.Found, (await rig.CallVerbatimAsync("/loop")).StatusCode);

        Assert.Equal(11, rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task A_stream_is_not_sent_a_second_time()
    {
        await using var rig = await Rig.RunAsync();
        rig.Tool.Redirect("/old", "/new", 307);

        var response = await rig.CallToolAsync("/old", "POST", edit: request => request.Content = new StreamContent(new MemoryStream([1, 2, 3])));

        Assert.Equal(HttpStatusCode.TemporaryRedirect, response.StatusCode);
        Assert.Single(rig.Tool.Calls);
    }

    [Fact]
    public async Task A_key_that_a_redirect_repeats_is_sent_once_and_stays_hidden()
    {
        await using var rig = await EgressRig.StartAsync(EgressRig.Carrying("query"));
        rig.Tool.Redirect("/old", "/new{query}");

        var response = await rig.CallToolAsync("/old?page=2");

        Assert.Equal($"?page=2&api_key={Rig.ApiKey}", rig.Tool.Calls[1].Query);
        Assert.Equal("?page=2", response.RequestMessage.RequestUri.Query);
    }

    [Theory]
    [InlineData("Location", "/new?api_key=k%2By9&page=2", "/new?page=2")]
    [InlineData("Location", "/login?next=%2Fold%3Fapi_key%3Dk%252By9", "/login")]
    [InlineData("Content-Location", "/new?api_key=k%2By9", "/new")]
    [InlineData("Refresh", "5; url=/new?api_key=k%2By9", "5; url=/new")]
    [InlineData("Link", "</a?p=2&api_key=k%2By9>; rel=next, </a?api_key=k%2By9&p=9>; rel=last", "</a?p=2>; rel=next, </a?p=9>; rel=last")]
    public async Task A_key_is_taken_out_of_the_urls_in_a_responses_headers(string header, string sent, string seen)
    {
        await using var rig = await EgressRig.StartAsync([.. EgressRig.Carrying("query"), "Credentials:crm:ApiKey=k+y9"]);
        rig.Tool.AnswerWithHeader(header, sent);

        var response = await rig.CallToolAsync();

        Assert.Equal(seen, response.Headers.NonValidated.Concat(response.Content.Headers.NonValidated).Single(found => found.Key == header).Value.ToString());
    }

    [Fact]
    public async Task A_POST_that_the_tool_received_is_not_reported_as_refused_when_its_redirect_is()
    {
        await using var rig = await Rig.CreateAsync();
        rig.Settings["Policies:main:Rules:0:Operations"] = "POST";
        rig.Tool.Respond = context => Results.Redirect("/charges/7").ExecuteAsync(context);
        await rig.StartAsync();

        using var response = await rig.CallToolAsync("/charges", "POST");

        Assert.Equal((HttpStatusCode.Found, "/charges/7", null), (response.StatusCode, response.Headers.Location?.ToString(), response.GetRefusal()));
        Assert.Equal([null, "POLICY_DENIED"], rig.Audit.ToolCalls.Select(record => record.Code));
        Assert.Single(rig.Tool.Calls);
    }
}
