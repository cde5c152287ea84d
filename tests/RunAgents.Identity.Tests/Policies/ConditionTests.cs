using System.Text.Json;
using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.RuleRig;

namespace RunAgents.Identity.Tests;

public sealed class ConditionTests
{
    private const string Holds = "holds";
    private const string Fails = "fails";
    private const string Over100 = "'Body':'amount','Above':100";
    private const string HoldOver100 = $"{{'Permission':'ApprovalRequired','When':[{{{Over100}}}]}}";
    private const string DenyOver100 = $"{{'Permission':'Deny','When':[{{{Over100}}}]}}";

    private static readonly string Huge = $"{{'amount':1,'pad':'{new string('x', 8 * 1024 * 1024)}'}}";

    [Fact]
    public async Task A_small_refund_goes_straight_through_and_a_large_one_waits()
    {
        await using var desk = await StartAsync(AllowAll, HoldOver100);

        await desk.PostAsync("{'amount':100}").OkAsync();
        await desk.ApprovedAsync(desk.PostAsync("{'amount':100.01}"));
        await desk.PostAsync("{'amount':900}").HeldAsync();
        await desk.PostAsync("{'amount':100.01}").OkAsync();

        Assert.Equal(["""{"amount":100}""", """{"amount":100.01}"""], desk.Rig.Tool.Calls.Select(call => call.Body));
    }

    [Fact]
    public Task Numbers_compare_exactly_in_every_spelling() => CheckJsonAsync(
        ("'Body':'a','Is':100000", "{'a':1e5}", Holds),
        ("'Body':'a','Is':100000", "{'a':'100000'}", Holds),
        ("'Body':'a','Is':1e5", "{'a':100000.0}", Holds),
        ("'Body':'a','Is':0", "{'a':-0.0e7}", Holds),
        ("'Body':'a','Is':9007199254740992", "{'a':9007199254740993}", Fails),
        ("'Body':'a','Above':100", "{'a':100.00000000000000000000000000000000001}", Holds),
        ("'Body':'a','Above':100", "{'a':'1E+2'}", Fails),
        ("'Body':'a','Above':100", "{'a':1e999}", Holds),
        ("'Body':'a','Above':0", "{'a':1e-999}", Holds),
        ("'Body':'a','Above':-5", "{'a':-50}", Fails),
        ("'Body':'a','AtMost':99.95", "{'a':9995e-2}", Holds),
        ("'Body':'a','Above':0,'AtMost':100", "{'a':-1}", Fails),
        ("'Body':'a','Above':100", "{'a':'0144'}", "wrong type"),
        ("'Body':'a','Above':100", "{'a':'0x10'}", "wrong type"),
        ("'Body':'a','Above':100", "{'a':'1,000'}", "wrong type"),
        ("'Body':'a','Above':100", "{'a':'5\\n'}", "wrong type"),
        ("'Body':'a','Above':100", "{'a':'NaN'}", "wrong type"),
        ("'Body':'a','Above':100", "{'a':1e99999999999}", "wrong type"));

    [Fact]
    public Task Text_and_flags_are_tested_and_a_near_match_is_doubt() => CheckJsonAsync(
        ("'Body':'a','Is':['usd','eur']", "{'a':'\\u0065ur'}", Holds),
        ("'Body':'a','Is':['usd','eur']", "{'a':'gbp'}", Fails),
        ("'Body':'a','Is':'usd'", "{'a':'USD '}", "only in letter case"),
        ("'Body':'a','Is':'usd'", "{'a':1}", "wrong type"),
        ("'Body':'a','Is':['1','none']", "{'a':'01'}", "wrong type"),
        ("'Body':'a','Is':['1','none']", "{'a':'some'}", Fails),
        ("'Body':'a','IsNot':['admin','root']", "{'a':'user'}", Holds),
        ("'Body':'a','IsNot':'admin'", "{'a':'admin'}", Fails),
        ("'Body':'a','IsNot':'admin'", "{'a':'Admin'}", "only in letter case"),
        ("'Body':'a','IsNot':'admin'", "{'a':'admin\\u0000x'}", "different ways"),
        ("'Body':'a','Is':true", "{'a':true}", Holds),
        ("'Body':'a','Is':true", "{'a':false}", Fails),
        ("'Body':'a','Is':true", "{'a':1}", "wrong type"),
        ("'Body':'a','StartsWith':'cus_'", "{'a':'cus_1'}", Holds),
        ("'Body':'a','StartsWith':'cus_'", "{'a':'acct_cus_'}", Fails),
        ("'Body':'a','StartsWith':'1'", "{'a':12}", "wrong type"),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'b@example.com'}", Holds),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'b@example.com.example'}", Fails),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'b@EXAMPLE.com'}", "only in letter case"),
        ("'Body':'a','IsClaim':'email'", $"{{'a':'{Rig.Alice}'}}", Holds),
        ("'Body':'a','IsClaim':'email'", $"{{'a':'{Rig.Bob}'}}", Fails),
        ("'Body':'a','IsClaim':'email'", "{'a':'Alice@example.com'}", "only in letter case"),
        ("'Body':'a','IsClaim':'tenant'", "{'a':''}", "claim is missing"));

    [Fact]
    public Task A_JSON_string_is_a_flag_only_where_the_rule_quotes_it() => CheckJsonAsync(
        ("'Body':'a','Is':true", "{'a':'false'}", "wrong type"),
        ("'Body':'a','Is':true", "{'a':'true'}", "wrong type"),
        ("'Body':'a','Is':false", "{'a':'False'}", "wrong type"),
        ("'Body':'a','Is':'true'", "{'a':'true'}", Holds));

    [Fact]
    public Task Text_with_an_exponent_is_in_doubt_where_its_first_digits_give_another_answer() => CheckJsonAsync(
        (Over100, "{'amount':'90000e-4'}", "exponent"),
        (Over100, "{'amount':90000e-4}", Fails),
        (Over100, "{'amount':'9e1'}", Fails),
        (Over100, "{'amount':'100.5'}", Holds),
        ("'Body':'id','Is':12345", "{'id':'1234.5E1'}", "exponent"),
        ("'Body':'id','IsNot':7", "{'id':'7e1'}", "exponent"),
        ("'Body':'id','Is':'12e34'", "{'id':'12e34'}", Holds));

    [Fact]
    public Task A_path_that_climbs_out_of_its_start_is_in_doubt() => CheckJsonAsync(
        ("'Body':'a','StartsWith':'/safe/'", "{'a':'/safe/a..b/c'}", Holds),
        ("'Body':'a','StartsWith':'/safe/'", "{'a':'/safe/../other'}", "lead anywhere"),
        ("'Body':'a','StartsWith':'/safe/'", "{'a':'/other/../safe/a'}", "lead anywhere"),
        ("'Body':'a','StartsWith':'/safe/'", @"{'a':'/safe/..\\other'}", "lead anywhere"),
        ("'Body':'a','StartsWith':'https://a.invalid/b/'", "{'a':'https://a.invalid/b/%2e%2E?x'}", "lead anywhere"),
        ("'Body':'a','StartsWith':'See'", "{'a':'See a/../b'}", Holds));

    [Fact]
    public Task The_end_of_an_address_vouches_only_for_one_plain_address() => CheckJsonAsync(
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'eve@other.example,bob@example.com'}", "one plain address"),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'eve@other.example@example.com'}", "one plain address"),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'Bob <bob@example.com>'}", "one plain address"),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'bob@example.com.'}", "one plain address"),
        ("'Body':'a','EndsWith':'@example.com'", "{'a':'bob+x.y@example.com'}", Holds),
        ("'Body':'a','EndsWith':'.txt'", "{'a':'a@b, c@d.txt'}", Holds));

    [Fact]
    public async Task A_parameter_is_in_doubt_where_JSON_or_a_multipart_form_could_give_it_again()
    {
        const string Condition = "'Query':'amount','Above':100";
        const string Url = "/refunds?amount=1";
        await using var desk = await StartAsync(AllowAll);

        await CheckAsync(desk, Condition, "query and in the body", () => desk.PostAsync("{'Amount':900}", Url));
        await CheckAsync(desk, Condition, "given again", () => desk.SendAsync(new MultipartFormDataContent { { new StringContent("900"), "amount" } }, Url));
        await CheckAsync(desk, Condition, Fails, () => desk.PostAsync("{'order':{'amount':900}}", Url));
        await CheckAsync(desk, Condition, Fails, () => desk.PostAsync("", Url));
        await CheckAsync(desk, Condition, Fails, () => desk.SendAsync(Body("amount=900", "application/octet-stream"), Url));
    }

    [Theory]
    [InlineData("amount=1&%5Fmethod=DELETE", Form)]
    [InlineData("{'amount':1,'_method':'DELETE'}", JsonType)]
    public async Task A_body_that_meets_a_condition_cannot_name_another_method(string body, string type)
    {
        await using var desk = await StartAsync("{'Permission':'Allow','Operations':'POST','When':{'Body':'amount','AtMost':5}}");

        await desk.SendAsync(Body(body, type)).RefusedAsync(403, "REQUEST_AMBIGUOUS");
        await desk.SendAsync(Body(body.Replace("method", "payment_method"), type)).OkAsync();

        Assert.Single(desk.Rig.Tool.Calls);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public Task A_path_finds_one_value_or_says_why_it_cannot() => CheckJsonAsync(
        ("'Body':'a.b','Is':1", "{'a':{'b':1},'x':1,'x':2}", Holds),
        ("'Body':'a.1','Is':1", "{'a':[0,1]}", Holds),
        (@"'Body':'@odata\\.type','Is':'x'", "{'@odata.type':'x'}", Holds),
        ("'Body':'id','Is':1", "{'id':1,'_id':2}", Holds),
        (Over100, "{}", "is missing"),
        (Over100, "", "is missing"),
        (Over100, "{'amount':null}", "is missing"),
        (Over100, "{'amount':1,'\\u0061mount':1}", "given twice"),
        (Over100, "{'amount':1,'Amount':900}", "letter case"),
        (Over100, "{'AMOUNT':1}", "letter case"),
        ("'Body':'task','Is':1", "{'task':1,'ta\u017f\u212a':2}", "letter case"),
        ("'Body':'user_id','Is':1", "{'user_id':1,'userId':2}", "spelling"),
        ("'Body':'a.b','Is':1", "{'a':{'b':1},'a':{'b':2}}", "given twice"),
        (Over100, "{'amount':[1]}", "wrong type"),
        (Over100, "{'amount':{'value':1}}", "wrong type"),
        (Over100, "[{'amount':1}]", "wrong type"),
        (Over100, "{'amount':1}{'amount':900}", "malformed"),
        (Over100, "{'amount':1,'\\ud800':1}", "malformed"),
        ("'Body':'a.*','Is':1", "{'a':[]}", "list is empty"),
        ("'Body':'a.*','Is':1", "{'a':1}", "wrong type"),
        ("'Body':'a.*.b','Is':1", "{'a':[{'b':1},{}]}", "is missing"),
        ("'Body':'*.*','Is':1", "[[1,1],[1]]", Holds),
        ("'Body':'*','Is':1", $"[{string.Join(',', Enumerable.Repeat(1, 10_000))}]", Holds),
        ("'Body':'*','Is':1", $"[{string.Join(',', Enumerable.Repeat(1, 10_001))}]", "too large"));

    [Theory]
    [InlineData("Body")]
    [InlineData("Query")]
    public async Task A_form_and_a_query_are_read_alike(string source)
    {
        await using var desk = await StartAsync(AllowAll);
        foreach (var (path, fields, expected) in new[]
        {
            ("amount", "x=1&%61mount=%35", Holds),
            ("amount", "amount=6&", Fails),
            ("amount", "total=5", "is missing"),
            ("amount", "amount=5&amount=5", "given twice"),
            ("amount", "amount=5&Amount=900", "letter case"),
            ("amount", "amount=5&+amount=900", "spelling"),
            ("amount", "amount=5&amount[]=900", "given twice"),
            ("amount", "amount[x]=5", "wrong type"),
            ("amount", "amount=5&x=1;amount=900", "given twice"),
            ("amount", "x=1;amount=5", "different ways"),
            ("amount", "amount=5%ff", "different ways"),
            ("amount", "amount=5&%u0061mount=900", "spelling"),
            ("amount", "amount]=5", "different ways"),
            ("user_id", "user_id=5&user.id=900", "spelling"),
            ("meta[order]", "meta%5Border%5D=5&meta[other]=1", Holds),
            ("meta[order]", "meta[order]=5&meta=1", "wrong type"),
            ("meta[order]", "meta.order=5", "a[b]"),
            ("meta.order", "meta.order=5", Holds),
            ("items[*][n]", "items[0][n]=5&items[1][n]=5.0", Holds),
            ("items[*][n]", "items[0][n]=5&items[1][price]=1", "is missing"),
            ("items[0][n]", "items[0][n]=5&items[00][n]=9", "different ways"),
            ("id[*]", "id=5&id=5", Holds),
            ("id[*]", "id[]=5&id[]=5", Holds),
            ("amount", "amount=5" + new string('&', 10_000), "too large"),
        }.Where(row => source == "Body" || FitsInUrl(row.Item2)))
        {
            await CheckAsync(desk, $"'{source}':'{path}','Is':5", expected, () =>
                source == "Body" ? desk.SendAsync(Body(fields, Form)) : desk.PostAsync("{}", $"/refunds?{fields}"));
        }

        // Uri escapes a stray %, and what it makes of it is what is sent.
        static bool FitsInUrl(string fields) => fields.Length < 100 && !fields.Contains("%u");
    }

    [Fact]
    public async Task A_name_in_both_the_query_and_the_body_is_given_twice()
    {
        await using var desk = await StartAsync(AllowAll);

        await CheckAsync(desk, Over100, "query and in the body", () => desk.PostAsync("{'amount':1}", "/refunds?amount=900"));
        await CheckAsync(desk, "'Query':'amount','Above':100", "query and in the body", () => desk.SendAsync(Body("amount=900", Form), "/refunds?amount=1"));
        await CheckAsync(desk, "'Query':'amount','Above':100", Fails, () => desk.SendAsync(Body("other=900", Form), "/refunds?amount=1"));
    }

    [Fact]
    public async Task A_body_that_cannot_be_read_is_doubt_and_the_refusal_says_why()
    {
        await using var desk = await StartAsync(AllowAll);
        foreach (var (text, type, encoding, expected) in new (string, string?, string?, string)[]
        {
            ("{'amount':900}", "application/merge-patch+json; charset=UTF-8", "identity", Holds),
            ("{'amount':1}", JsonType, "gzip", "compressed"),
            ("{'amount':1}", "text/plain", null, "another format"),
            ("{'amount':1}", null, null, "another format"),
            ("{'amount':1}", $"{JsonType}; charset=utf-7", null, "another format"),
            ("{'amount':1}", $"{JsonType}, {Form}", null, "another format"),
            ("{'amount':1}", $"{JsonType}; x=\"{Form}\"", null, "another format"),
            ("{'amount':900,'x':'&amount=1&'}", Form, null, "malformed"),
            (Huge, JsonType, null, "too large"),
        })
        {
            await CheckAsync(desk, Over100, expected, () =>
            {
                var body = Body(text, type);
                Assert.True(encoding is null || body.Headers.TryAddWithoutValidation("Content-Encoding", encoding));
                return desk.SendAsync(body);
            });
        }
    }

    [Theory]
    [InlineData("x-account: acme", Holds)]
    [InlineData("X-Account: other", Fails)]
    [InlineData("X-Other: acme", "is missing")]
    [InlineData("X-Account: acme|X-Account: other", "given twice")]
    [InlineData("X-Account: other, acme", "given twice")]
    [InlineData("X-Account: acme|X_Account: other", "spelling")]
    [InlineData("X-Account: acme|Connection: x-account", "different ways")]
    public async Task A_header_is_read_once(string headers, string expected)
    {
        await using var desk = await StartAsync(AllowAll);

        await CheckAsync(desk, "'Header':'X-Account','EndsWith':'acme'", expected, () => desk.Rig.CallToolAsync(edit: request =>
            Assert.All(headers.Split('|').Select(header => header.Split(": ")), header => Assert.True(request.Headers.TryAddWithoutValidation(header[0], header[1])))));
    }

    [Fact]
    public async Task Of_a_list_an_Allow_needs_all_and_a_restriction_any()
    {
        await using var desk = await StartAsync(
            "{'Permission':'Allow','When':{'Body':'to.*','EndsWith':'@example.com'}}",
            "{'Permission':'Deny','When':[{'Body':'to.*','StartsWith':'ceo@'},{'Body':'urgent','Is':true}]}");

        await desk.PostAsync("{'to':['a@example.com','b@example.com']}").OkAsync();
        await desk.PostAsync("{'to':['a@example.com','ceo@example.com'],'urgent':false}").OkAsync();
        Assert.Contains("No rule allows", await desk.PostAsync("{'to':['a@example.com','b@other.example']}").RefusedAsync(403, "POLICY_DENIED"));
        Assert.Contains($"{Rules}:1 denies", await desk.PostAsync("{'to':['a@example.com','ceo@example.com'],'urgent':true}").RefusedAsync(403, "POLICY_DENIED"));
        Assert.Equal($"{Rules}:1:When", desk.Rig.Audit.ToolCalls[^1].Condition);
    }

    [Fact]
    public async Task A_claim_with_several_values_matches_any_and_a_call_with_no_user_none()
    {
        await using var desk = await StartAsync(Store.Memory, rig => rig.With("Tools:crm:RequireUser=false"), "{'Permission':'Allow','When':{'Query':'org','IsClaim':'orgs'}}");
        var rig = desk.Rig;
        var token = rig.Token(edit: token => token.Claims["orgs"] = new JsonArray("acme", 100));

        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync("/?org=acme")).OkAsync();
        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync("/?org=100")).OkAsync();
        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync("/?org=1e2")).RefusedAsync(403, "POLICY_DENIED");
        Assert.Contains("claim is missing", await rig.Tools.GetAsync("/?org=acme").RefusedAsync(403, "POLICY_DENIED"));
    }

    [Fact]
    public async Task Audit_and_the_refusal_name_the_condition_and_hold_no_value()
    {
        await using var desk = await StartAsync(AllowAll, "{'Permission':'ApprovalRequired','When':[{'Body':'card','StartsWith':'4'},{'Body':'amount','Above':100}]}");

        var detail = await desk.PostAsync("{'card':'4-private','amount':'private'}").RefusedAsync(403, "APPROVAL_REQUIRED");

        Assert.Contains($"{Rules}:1:When:1 counts as met, because Body 'amount' is of the wrong type", detail);
        var record = Assert.Single(desk.Rig.Audit.ToolCalls);
        Assert.Equal(($"{Rules}:1", $"{Rules}:1:When:1"), (record.Rule, record.Condition));
        Assert.DoesNotContain("private", JsonSerializer.Serialize(record) + detail);
    }

    [Fact]
    public async Task A_body_is_buffered_only_for_a_call_that_meets_a_rule_that_reads_it()
    {
        await using var desk = await StartAsync(
            AllowAll, $"{{'Permission':'Deny','Resource':'{{tool}}/refunds','When':{{{Over100}}}}}", "{'Permission':'Deny','When':{'Query':'mode','Is':'purge'}}");
        using var judged = new OneWayBody("{'amount':1}");
        using var streamed = new OneWayBody(Huge, "application/octet-stream");

        await desk.SendAsync(judged, "/refunds?mode=plain").OkAsync();
        await desk.SendAsync(streamed, "/files?mode=plain").OkAsync();

        Assert.Equal((true, false), (judged.WasBuffered, streamed.WasBuffered));
        Assert.Equal([12, Huge.Length], desk.Rig.Tool.Calls.Select(call => call.Body.Length));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task The_rest_of_a_body_that_was_too_large_to_read_is_never_sent()
    {
        await using var desk = await StartAsync($"{{'Permission':'Allow','When':{{{Over100}}}}}", AllowAll);

        await desk.SendAsync(new OneWayBody(Huge)).RefusedAsync(403, "REQUEST_TOO_LARGE");
        await desk.SendAsync(new OneWayBody(Huge) { KnowsLength = true }).OkAsync();
        desk.Rig.WithRules(HoldOver100).Settings.Reload();
        await desk.SendAsync(new OneWayBody(Huge)).RefusedAsync(403, "REQUEST_TOO_LARGE");

        Assert.Equal(Huge.Length, Assert.Single(desk.Rig.Tool.Calls).Body.Length);
    }

    [Fact]
    public async Task What_changes_after_it_was_judged_is_not_sent()
    {
        var meddler = new Meddler();
        await using var desk = await StartAsync(
            Store.Memory,
            rig => rig.Builder += builder => builder.Services.AddSingleton<ICredentialStore>(meddler),
            "{'Permission':'Allow','When':[{'Body':'amount','AtMost':5},{'Header':'X-Account','Is':'acme'}]}");

        await SendAsync((_, bytes) => bytes[^2] = (byte)'9').OkAsync();
        await SendAsync((request, _) => request.Headers.Add("X-Account", "other")).RefusedAsync(403, "REQUEST_AMBIGUOUS");
        await SendAsync((request, _) => request.Content!.Headers.ContentType = new(Form)).RefusedAsync(403, "REQUEST_AMBIGUOUS");

        Assert.Equal("""{"amount":1}""", Assert.Single(desk.Rig.Tool.Calls).Body);

        Task<HttpResponseMessage> SendAsync(Action<HttpRequestMessage, byte[]> change) => desk.Rig.CallToolAsync(method: "POST", edit: request =>
        {
            var bytes = """{"amount":1}"""u8.ToArray();
            request.Content = new ByteArrayContent(bytes) { Headers = { ContentType = new(JsonType) } };
            request.Headers.Add("X-Account", "acme");
            meddler.Meanwhile = () => change(request, bytes);
        });
    }

    [Fact]
    public async Task An_approval_is_bound_to_the_header_that_its_rule_reads_and_ends_when_a_condition_is_edited()
    {
        const string Rule = "{'Permission':'ApprovalRequired','When':{'Header':'X-Amount','Above':100}}";
        await using var desk = await StartAsync(Rule);
        var id = await CallAsync("200").HeldAsync();
        Assert.Equal("200", (string?)Assert.Single(await desk.ListAsync())!["headers"]!["X-Amount"]);
        await desk.ApproveAsync(id).OkAsync();

        await CallAsync("900").HeldAsync();
        desk.Rig.WithRules(Rule.Replace("100", "150")).Settings.Reload();
        await CallAsync("200").HeldAsync();
        desk.Rig.WithRules(Rule).Settings.Reload();
        await CallAsync("200").OkAsync();

        Task<HttpResponseMessage> CallAsync(string amount) => desk.Rig.CallWithHeaderAsync("X-Amount", amount);
    }

    [Fact]
    public async Task A_method_override_meets_the_conditions_of_its_method()
    {
        await using var desk = await StartAsync(
            Store.Memory, rig => rig.With("Tools:crm:AllowMethodOverride=true"), AllowAll, $"{{'Permission':'Deny','Operations':'PUT','When':{{{Over100}}}}}");

        await desk.PostAsync("{'amount':1}", "/?_method=PUT").OkAsync();
        await desk.PostAsync("{'amount':900}", "/?_method=PUT").RefusedAsync(403, "POLICY_DENIED");
    }

    [Fact]
    public async Task A_preview_reads_the_same_values_and_leaves_the_body_to_be_sent()
    {
        await using var desk = await StartAsync(AllowAll, DenyOver100);
        using var small = new OneWayBody("{'amount':1}");

        var large = await desk.Rig.PreviewAsync(Body("{'amount':900}"));
        Assert.Equal((Permission.Deny, $"{Rules}:1:When:0"), (large.Permission, large.Condition));
        Assert.Equal(Permission.Allow, (await desk.Rig.PreviewAsync(small)).Permission);
        await desk.SendAsync(small).OkAsync();

        Assert.Equal("""{"amount":1}""", Assert.Single(desk.Rig.Tool.Calls).Body);
    }

    private static async Task CheckJsonAsync(params (string Condition, string Body, string Expected)[] cases)
    {
        await using var desk = await StartAsync(AllowAll);
        foreach (var (condition, body, expected) in cases)
        {
            await CheckAsync(desk, condition, expected, () => desk.PostAsync(body));
        }
    }

    /// <summary>Sends the call under an Allow and under a Deny with the condition. What neither holds nor fails is the doubt that both must name.</summary>
    private static async Task CheckAsync(ApprovalRig desk, string condition, string expected, Func<Task<HttpResponseMessage>> send)
    {
        desk.Rig.WithRules($"{{'Permission':'Allow','When':[{{{condition}}}]}}").Settings.Reload();
        var notAllowed = (await send()).GetRefusal();
        desk.Rig.WithRules(AllowAll, $"{{'Permission':'Deny','When':[{{{condition}}}]}}").Settings.Reload();
        var denied = (await send()).GetRefusal();

        var asExpected = expected switch
        {
            Holds => notAllowed is null && denied?.Detail.EndsWith("denies this call.", StringComparison.Ordinal) == true,
            Fails => notAllowed?.Detail.Contains("fails its test") == true && denied is null,
            _ => notAllowed?.Detail.Contains(expected) == true && denied?.Detail.Contains(expected) == true,
        };
        Assert.True(asExpected, $"{condition}: expected '{expected}'. Under Allow: {notAllowed}. Under Deny: {denied}");
    }

    private sealed class Meddler : ICredentialStore
    {
        public Action? Meanwhile { get; set; }

        public ValueTask<ToolCredential?> GetAsync(ToolCall toolCall, CancellationToken cancellationToken)
        {
            Meanwhile?.Invoke();
            return new(new ToolCredential { ApiKey = new(Rig.ApiKey) });
        }
    }
}
