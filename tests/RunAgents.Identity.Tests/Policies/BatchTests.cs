using static RunAgents.Identity.Tests.RuleRig;

namespace RunAgents.Identity.Tests;

public sealed class BatchTests
{
    private const string BatchUrl = "/v1.0/$batch";
    private const string Read = "{'id':'1','method':'GET','url':'/me/drive/root:/a b:/content?$filter=city eq null'}";
    private const string SendMail = "{'id':'2','method':'POST','url':'/me/sendMail','headers':{'Content-Type':'application/json'},'body':{'n':1}}";
    private const string NoDeleting = "{'Permission':'Deny','Resource':'{tool}/v1.0/users/*','Operations':'DELETE'}";
    private const string HoldMail = "{'Permission':'ApprovalRequired','Resource':'{tool}/v1.0/me/sendMail'}";

    [Theory]
    [InlineData("DELETE", "/users/7")]
    [InlineData("delete", "users/7")]
    [InlineData("DELETE", "/USERS/7/?x=1")]
    [InlineData("DELETE", "/%75sers/7")]
    [InlineData("DELETE", "/v1.0/users/7")]
    [InlineData("DELETE", "{tool}/v1.0/users/7")]
    [InlineData("DELETE", "/users%3F/7")]
    [InlineData("DELETE", "/users/7", "/v1.0/%24BATCH/?x=1")]
    [InlineData("DELETE", "/users/7", "/v1.0/me/$batch")]
    [InlineData("DELETE", "/v1.0/users/7", "/v1.0/odata/$batch")]
    public async Task A_denied_request_denies_its_batch(string method, string url, string batchUrl = BatchUrl)
    {
        await using var desk = await StartGraphAsync(AllowAll, NoDeleting);
        var request = $"{{'id':'2','method':'{method}','url':'{url.Replace("{tool}", desk.Rig.Tool.Url)}'}}";

        var detail = await desk.PostAsync(Batch(Read, request), batchUrl).RefusedAsync(403, "POLICY_DENIED");

        Assert.Equal($"The rule {Rules}:1 denies this call. This is about request 2 of the batch.", detail);
        await desk.PostAsync(Batch(Read), batchUrl).OkAsync();
        Assert.Equal(Batch(Read).Replace('\'', '"'), Assert.Single(desk.Rig.Tool.Calls).Body);
    }

    [Fact]
    public async Task A_held_request_holds_its_batch_and_the_approval_covers_only_that_batch()
    {
        await using var desk = await StartGraphAsync(AllowAll, HoldMail.Replace("'Resource'", "'ApprovalWindow':'10m','Resource'"));
        await desk.ApprovedAsync(desk.PostAsync("{}", "/v1.0/me/sendMail"));

        await desk.ApprovedAsync(desk.PostAsync(Batch(Read, SendMail), BatchUrl));

        await desk.PostAsync(Batch(SendMail, SendMail), BatchUrl).HeldAsync();
        await desk.PostAsync(Batch(Read, SendMail), BatchUrl).OkAsync();
        await desk.PostAsync(Batch(Read, SendMail), BatchUrl).HeldAsync();
    }

    [Fact]
    public async Task Conditions_read_each_requests_own_values()
    {
        await using var desk = await StartGraphAsync(AllowAll, "{'Permission':'Deny','Resource':'{tool}/v1.0/me/sendMail','When':{'Body':'n','Above':1}}");

        await desk.PostAsync(Batch(Read, SendMail), BatchUrl).OkAsync();
        await desk.PostAsync(Batch(SendMail, SendMail.Replace("'n':1", "'n':2")), BatchUrl).RefusedAsync(403, "POLICY_DENIED");
        Assert.Contains("another format", await desk.PostAsync(Batch(SendMail.Replace("{'n':1}", "'eyJuIjoyfQ'")), BatchUrl).RefusedAsync(403, "POLICY_DENIED"));
        Assert.Contains("letter case", await desk.PostAsync(Batch(SendMail.Replace("'body'", "'Body':{'n':2},'body'")), BatchUrl).RefusedAsync(403, "POLICY_DENIED"));
    }

    [Theory]
    [InlineData("'Calls':3")]
    [InlineData("'Sum':{'Body':'n'},'Max':3")]
    public async Task Each_request_spends_its_budget_and_the_envelope_adds_nothing(string limit)
    {
        await using var desk = await StartGraphAsync($"{{'Permission':'Allow','Operations':'POST','Budget':{{{limit},'Per':'1h'}}}}");

        await desk.PostAsync(Batch(SendMail, Read, SendMail), BatchUrl).OkAsync();
        await desk.PostAsync(Batch(SendMail, SendMail), BatchUrl).RefusedAsync(403, "BUDGET_EXCEEDED");
        await desk.PostAsync("{'n':1}", "/v1.0/me/sendMail").OkAsync();
        await desk.PostAsync("{'n':1}", "/v1.0/me/sendMail").RefusedAsync(403, "BUDGET_EXCEEDED");
    }

    [Fact]
    public async Task A_request_meets_the_rules_of_the_tool_that_owns_its_URL()
    {
        await using var desk = await StartAsync(
            Store.Memory, rig => rig.With($"Tools:mail:BaseUrl={rig.Tool.Url}/v1.0/me/sendMail"), AllowAll, "{'Permission':'Deny','Tool':'mail'}");

        await desk.PostAsync(Batch(SendMail), BatchUrl).RefusedAsync(403, "POLICY_DENIED");
    }

    [Theory]
    [InlineData("/mcp")]
    [InlineData("/v1.0/mcp")]
    public async Task A_batch_cannot_carry_a_message_to_an_MCP_server(string path)
    {
        await using var desk = await StartAsync(
            Store.Memory,
            rig => rig.With($"Tools:crm:BaseUrl={rig.Tool.Url}/v1.0", $"Tools:desk:BaseUrl={rig.Tool.Url}{path}", "Tools:desk:Protocol=Mcp"),
            AllowAll, NoDeleting, "{'Permission':'Deny','McpTools':'erase'}");
        const string Erase = "{'method':'POST','url':'/mcp','body':{'jsonrpc':'2.0','id':1,'method':'tools/call','params':{'name':'erase'}}}";

        Assert.Contains("MCP server", await desk.PostAsync(Batch(Erase), BatchUrl).RefusedAsync(403, "POLICY_DENIED"));
        await desk.PostAsync(Batch(Read), BatchUrl).OkAsync();
    }

    [Fact]
    public async Task A_requests_body_cannot_shadow_its_query()
    {
        await using var desk = await StartGraphAsync(AllowAll, "{'Permission':'Deny','Resource':'{tool}/v1.0/pay','When':{'Query':'n','Above':1}}");

        await desk.PostAsync(Batch("{'method':'POST','url':'/pay?n=1','body':{'m':9}}"), BatchUrl).OkAsync();
        await desk.PostAsync(Batch("{'method':'POST','url':'/pay?n=1','body':{'n':9}}"), BatchUrl).RefusedAsync(403, "POLICY_DENIED");
    }

    [Fact]
    public async Task A_call_that_a_proxy_could_cut_to_another_path_is_no_free_envelope()
    {
        await using var desk = await StartGraphAsync(AllowAll, "{'Permission':'Allow','Resource':'{tool}/v1.0/refunds','Budget':{'Sum':{'Body':'n'},'Max':3,'Per':'1h'}}");

        Assert.Contains("is missing", await desk.PostAsync(Batch(), "/v1.0/refunds%3F/$batch").RefusedAsync(403, "POLICY_DENIED"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_root_has_up_to_sixteen_segments()
    {
        await using var desk = await StartGraphAsync(AllowAll, NoDeleting);
        var root = "/v1.0" + string.Concat(Enumerable.Repeat("/a", 15));

        await desk.PostAsync(Batch(Read), $"{root}/$batch").OkAsync();
        Assert.Contains("over 16 segments", await desk.PostAsync(Batch(Read), $"{root}/a/$batch").RefusedAsync(403, "POLICY_DENIED"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_batch_that_cannot_be_read_is_refused()
    {
        await using var desk = await StartGraphAsync(AllowAll, NoDeleting);
        string[] urls =
        [
            "/me/../users/7", "/me/%2e%2e/users/7", "//other.invalid/v1.0/me", "https://other.invalid/v1.0/me", @"/me\\..\\users", "/me#/x", @"/us\ters/7",
            "$1/members", "/$batch", "/me/$batch", "/me?_method=DELETE", "/me;x/y", " /me",
        ];
        string[] requests =
        [
            "7", "{'method':'GET'}", "{'method':'ERASE','url':'/me'}", "{'method':'GET','method':'DELETE','url':'/users/7'}",
            "{'method':'GET','url':'/me','URL':'/users/7'}", "{'method':'GET','url':['/me']}", "{'method':'GET','url':'/me','headers':[]}",
            "{'method':'POST','url':'/users/7','headers':{'x-http-method':'DELETE'}}", "{'method':'POST','url':'/users/7','headers':{'X-HTTP-Method ':'DELETE'}}",
            "{'method':'POST','url':'/users/7','body':{'_method':'DELETE'}}",
            "{'method':'GET','url':'/me','headers':{'X-End-User-ID':'bob'}}", "{'method':'GET','url':'/me','headers':{},'Headers':{}}",
            .. urls.Select(url => $"{{'method':'GET','url':'{url}'}}"),
        ];
        HttpContent[] bodies =
        [
            Body("{"), Body(""), Body("{'requests':{}}"), Body("{'requests':[],'Requests':[]}"), Body("--b--", "multipart/mixed; boundary=b"), Body("requests=1", Form),
            Body(Batch([.. Enumerable.Repeat(Read, 1001)])),
            .. requests.Select(request => Body(Batch(request))),
        ];

        foreach (var body in bodies)
        {
            var refusal = (await desk.SendAsync(body, BatchUrl)).GetRefusal();
            Assert.True(refusal?.Detail.Contains("batch cannot be read"), await body.ReadAsStringAsync());
        }

        await desk.PostAsync(Batch([.. Enumerable.Repeat(Read, 1000)]), BatchUrl).OkAsync();
    }

    [Fact]
    public async Task Where_nothing_restricts_the_tool_a_batch_streams_unread()
    {
        await using var desk = await StartAsync(Store.Memory, rig => rig.With("Tools:other:BaseUrl=https://other.invalid"), AllowAll, "{'Permission':'Deny','Tool':'other'}");
        using var body = new OneWayBody("{");

        await desk.SendAsync(body, BatchUrl).OkAsync();

        Assert.False(body.WasBuffered);
    }

    private static string Batch(params string[] requests) => $"{{'requests':[{string.Join(',', requests)}]}}";

    private static Task<ApprovalRig> StartGraphAsync(params string[] rules) => StartAsync(Store.Memory, rig => rig.With($"Tools:crm:BaseUrl={rig.Tool.Url}/v1.0"), rules);
}
