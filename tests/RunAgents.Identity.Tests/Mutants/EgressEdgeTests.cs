namespace RunAgents.Identity.Tests;

public class EgressEdgeTests
{
    [Fact]
    public async Task One_guarded_name_among_others_in_an_unparsed_Connection_header_is_refused()
    {
        // The factory's loggers parse the header into one value for each name.
        await using var rig = await EgressRig.StartAsync(rig => rig.Clients = services => services.AddHttpClient("tools").RemoveAllLoggers().AddRunAgentsIdentity());

        await rig.CallWithHeaderAsync("Connection", "keep-alive, X-End-User-ID").RefusedAsync(403, "REQUEST_AMBIGUOUS");
        await rig.CallWithHeaderAsync("Connection", "keep-alive").OkAsync();
        await rig.CallWithHeaderAsync("X-Note", "X-End-User-ID").OkAsync();
    }

    [Theory]
    [InlineData("https://bücher.test", "xn--bcher-kva.test", "bücher.test")]
    [InlineData("https://[::1]", "[::1]", "::1")]
    public async Task A_Host_header_must_name_the_host_as_it_goes_on_the_wire(string url, string right, string wrong)
    {
        await using var rig = await EgressRig.StartAsync(new StubNetwork().Install, $"Tools:crm:BaseUrl={url}");

        await rig.CallToolAsync(url, edit: IngressRig.Header("Host", right)).OkAsync();
        await rig.CallToolAsync(url, edit: IngressRig.Header("Host", wrong)).RefusedAsync(403, "REQUEST_AMBIGUOUS");
    }

    [Fact]
    public async Task Every_reserved_header_on_the_content_is_removed()
    {
        await using var rig = await Rig.RunAsync();

        await rig.CallToolAsync(method: "POST", edit: request => request.Content = new StringContent("body")
        {
            Headers = { { "X-End-User-ID", "forged" }, { "X-End-User-Issuer", "forged" }, { "X-API-Key", "forged" } },
        }).OkAsync();

        Assert.DoesNotContain("forged", string.Join('\n', Assert.Single(rig.Tool.Calls).Headers));
    }

    [Fact]
    public async Task A_call_with_a_signed_user_still_needs_and_carries_the_credential()
    {
        using var domain = new TrustDomain();
        await using var rig = await EgressRig.StartAsync(rig => rig.Signs(domain, "ES256"));

        await rig.SignAsync();
        rig.With("Credentials").Settings.Reload();

        Assert.NotNull((await rig.CallToolAsync()).GetRefusal());
        Assert.Equal(Rig.ApiKey, Assert.Single(rig.Tool.Calls).Headers["X-API-Key"]);
    }

    [Fact]
    public async Task Two_ways_out_of_a_path_do_not_cancel_each_other()
    {
        await using var rig = await EgressRig.StartAsync("Tools:crm:AllowAmbiguousPaths=true");

        foreach (var path in new[] { "/a/b/../../c", "/a/..;x%2Fy", "/a/../b%3F" })
        {
            await rig.CallVerbatimAsync(path).RefusedAsync(403, "REQUEST_AMBIGUOUS");
        }
    }

    [Fact]
    public async Task A_final_dot_does_not_get_past_deny_rules_of_which_the_first_written_is_named()
    {
        await using var rig = await EgressRig.StartAsync(
            "Policies:main:Rules:1:Permission=Deny", "Policies:main:Rules:1:Resource={tool}/admin",
            "Policies:main:Rules:2:Permission=Deny", "Policies:main:Rules:2:Resource={tool}/admin");

        Assert.Contains("Rules:1 denies", await rig.CallVerbatimAsync("/admin.").RefusedAsync(403, "POLICY_DENIED"));
    }

    [Fact]
    public async Task An_approval_ends_when_the_resource_of_its_rule_changes()
    {
        await using var desk = await ApprovalRig.RunAsync();
        await desk.ApprovedAsync(desk.CallAsync());

        desk.Rig.With($"{Setup.Rule}:Resource={desk.Rig.Tool.Url}/charges").Settings.Reload();

        await desk.CallAsync().RefusedAsync(403, "APPROVAL_REQUIRED");
    }

    [Fact]
    public async Task A_body_that_looks_like_MCP_upkeep_skips_no_approval_on_another_path()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Tools:crm:Protocol=Mcp");
        using var ping = new StringContent("""{"jsonrpc":"2.0","id":1,"method":"ping"}""", null, "application/json");

        await desk.SendAsync(ping, "/charges").RefusedAsync(403, "APPROVAL_REQUIRED");
    }

    [Fact]
    public async Task A_blank_resource_that_is_set_in_code_does_not_widen_its_rule()
    {
        await using var rig = await Rig.CreateAsync();
        rig.Builder = builder => builder.Services.PostConfigure<EgressOptions>(options => options.Policies["main"].Rules[0].Resource = " ");

        Assert.Contains(await rig.ErrorsAsync(), error => error.Contains("would widen the rule"));
    }

    [Fact]
    public async Task In_strict_mode_a_call_without_its_credential_is_never_stored_as_sent()
    {
        await using var stored = await AuditRig.CreateAsync(Store.Sqlite);
        await stored.Rig.With("StrictAudit=true", "Credentials").StartAsync();

        await stored.Rig.Tools.GetAsync("/").RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");

        await stored.Rig.Agent.StopAsync();
        Assert.Equal("CREDENTIAL_UNAVAILABLE", Assert.Single(await stored.Rig.RecordsAsync()).Code);
    }

    [Fact]
    public async Task In_strict_mode_a_call_that_is_repeated_with_a_new_token_is_stored_before_each_try()
    {
        await using var oauth = await OAuthRig.StartAsync("ClientCredentials", "StrictAudit=true");
        var rig = oauth.Rig;
        List<int> storedOnArrival = [];
        rig.Tool.Respond = context =>
        {
            storedOnArrival.Add(rig.Audit.ToolCalls.Count(record => record.Kind == AuditKind.ToolCall));
            return Results.StatusCode(storedOnArrival.Count == 1 ? 401 : 200).ExecuteAsync(context);
        };

        await oauth.CallAsync().OkAsync();

        Assert.Equal([1, 2], storedOnArrival);
        Assert.Equal(2, oauth.Fetches);
    }

    [Theory]
    [InlineData("only to approvals", $"{Setup.Rule}:UserConfirms=true")]
    [InlineData("only to approvals", $"{Setup.Rule}:ApprovalWindow=5m")]
    [InlineData("covers no MCP server", $"{Setup.Rule}:Permission=Deny", $"{Setup.Rule}:McpTools=delete")]
    [InlineData("start of the tool's URLs", "Tools:crm:BaseUrl=https://crm.test/a;b")]
    [InlineData("not an HTTP method", "Tools:crm:Capabilities:0:Method=GTE", "Tools:crm:Capabilities:0:Path=/a")]
    [InlineData("no wildcard", "Tools:crm:Capabilities:0:Method=GET", "Tools:crm:Capabilities:0:Path=/a/*/b")]
    [InlineData("not a path of this tool", "Tools:crm:BaseUrl=https://crm.test/v1", "Tools:crm:Capabilities:0:Method=GET", "Tools:crm:Capabilities:0:Path=/v2")]
    public async Task A_restriction_that_would_not_hold_as_written_stops_the_app(string error, params string[] changes)
    {
        await using var rig = await Rig.CreateAsync();

        Assert.Contains(error, Assert.Single(await rig.With(changes).ErrorsAsync()));
    }
}
