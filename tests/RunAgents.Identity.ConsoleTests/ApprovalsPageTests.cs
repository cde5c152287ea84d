using System.Text.Json;
using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.ConsoleRig;

namespace RunAgents.Identity.Tests;

public class ApprovalsPageTests(Chromium browser)
{
    private const string Values = "[...document.querySelectorAll('.values > div')].map(row => `${row.children[0].textContent}=${row.children[1].textContent}`).join('|')";

    [Fact]
    public async Task An_approver_approves_a_call_which_then_goes_through_once()
    {
        await using var app = await RunAsync(browser);
        await app.HoldAsync("""{"amount":25}""");
        var carol = await app.OpenAsync(Approver);
        await carol.GoAsync("/approvals");

        var seen = await carol.PressAsync("Approve");

        Assert.Contains("Approved.", seen.Text);
        Assert.Contains("Nothing is waiting", seen.Text);
        Assert.Contains(app.Rig.Audit.Records, record => record is { Kind: AuditKind.Approval, Choice: "approved", UserId: Approver });
        await app.PostToToolAsync("""{"amount":25}""").OkAsync();
        await app.HoldAsync("""{"amount":25}""");
        Assert.Contains("already sent", (await carol.GoAsync("/approvals")).Text);
        Assert.DoesNotContain(app.Rig.Logs.Entries, entry => entry.Message.Contains("not mapped"));
    }

    [Fact]
    public async Task Markup_in_every_part_of_a_call_and_in_the_reason_stays_text()
    {
        await using var app = await RunAsync(browser, Store.Memory, "Tools:crm:ApprovalHeaders:0=X-Note");
        var body = JsonSerializer.Serialize(new { note = Markup });
        Task<HttpResponseMessage> CallAsync() => app.Rig.CallToolAsync($"/refunds?why={Uri.EscapeDataString(Markup)}", "POST", Markup, request =>
        {
            request.Content = new StringContent(body, null, "application/json");
            request.Headers.TryAddWithoutValidation("X-Note", Markup);
        });
        await CallAsync().RefusedAsync(403, "APPROVAL_REQUIRED");
        var carol = await app.OpenAsync(Approver);

        var seen = await carol.GoAsync("/approvals");

        Assert.Contains($"Call to crm, for {Markup}", seen.Text);
        Assert.Equal($"why={Markup}|X-Note={Markup}|note={Markup}", await carol.RunAsync(Values));
        await carol.FillAsync("Reason, if you reject", Markup);
        await carol.PressAsync("Reject");
        Assert.Equal(Markup, (await CallAsync()).GetRefusal().Reason);
    }

    [Theory]
    [InlineData("application/json", """{"to":{"iban":"DE1"},"items":[1,{"a.b":null}],"none":[]}""", """to.iban=DE1|items[0]=1|items[1]["a.b"]=null|none=[]""")]
    [InlineData("application/json", """{"to":"moc.\u202elive"}""", """to=moc.\u202elive""")]
    [InlineData("application/x-www-form-urlencoded", "amount=1&to=a+b%40c&amount=900", "amount=1|to=a b@c|amount=900")]
    [InlineData("application/json", """{"amount":1,"amount":900}""", "")]
    [InlineData("text/html", Markup, "")]
    public async Task A_body_is_shown_as_values_only_where_that_hides_nothing(string type, string body, string values)
    {
        await using var app = await RunAsync(browser);
        await app.HoldAsync(body, type: type);
        var carol = await app.OpenAsync(Approver);

        var seen = await carol.GoAsync("/approvals");

        Assert.Equal(values, await carol.RunAsync(Values));
        Assert.Contains(body, (values.Length == 0 ? seen : await carol.UnfoldAsync("The body as it would be sent")).Text);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_long_name_above_many_values_does_not_swell_the_page()
    {
        await using var app = await RunAsync(browser);
        await app.HoldAsync($$"""{"{{new string('<', 15_000)}}":[{{string.Join(',', Enumerable.Repeat(7, 200))}}]}""");

        var ofApprover = await app.SendAsync(app.Token(Approver), "/approvals").OkAsync();
        var ofUser = await app.SendAsync(app.Token(Rig.Alice), "").OkAsync();

        Assert.All([ofApprover, ofUser], page =>
        {
            Assert.InRange(page.Length, 15_000, 100_000);
            Assert.Contains("7,7,7]}", page);
        });
    }

    [Fact]
    public async Task An_approver_is_warned_of_a_window_and_of_a_call_that_is_cut_short()
    {
        await using var app = await RunAsync(browser, Store.Memory, "Policies:main:Rules:1:ApprovalWindow=01:30:00");
        await app.HoldAsync(new string('x', 20_000));

        var seen = await (await app.OpenAsync(Approver)).GoAsync("/approvals");

        Assert.Contains("Only the start of this call is shown", seen.Text);
        Assert.Contains("for 1 hour 30 minutes", seen.Text);
    }

    [Fact]
    public async Task Calls_are_listed_oldest_first_over_several_pages()
    {
        await using var app = await RunAsync(browser);
        for (var i = 0; i < 30; i++)
        {
            await app.HoldAsync($$"""{"n":{{i}}}""", $"user{i % 7}@example.com");
            app.Rig.Time.Advance(TimeSpan.FromSeconds(1));
        }

        var carol = await app.OpenAsync(Approver);

        Assert.Contains("30 calls waiting", (await carol.GoAsync("/approvals")).Text);
        var first = await carol.RunAsync(Values);
        Assert.DoesNotContain("Newer calls", (await carol.PressAsync("Newer calls")).Text);
        Assert.Equal(string.Join('|', Enumerable.Range(0, 30).Select(i => $"n={i}")), $"{first}|{await carol.RunAsync(Values)}");
    }

    [Fact]
    public async Task A_notifiers_link_shows_one_call_to_an_approver_until_it_is_decided()
    {
        await using var app = await RunAsync(browser);
        await app.HoldAsync("""{"note":"another"}""");
        var link = $"/approvals/{await app.HoldAsync("""{"note":"this-one"}""")}";
        var carol = await app.OpenAsync(Approver);

        var ofBob = await (await app.OpenAsync(Rig.Bob)).GoAsync(link);
        await carol.GoAsync(link);

        Assert.Equal(403, ofBob.Status);
        Assert.DoesNotContain("this-one", ofBob.Html);
        Assert.Equal("note=this-one", await carol.RunAsync(Values));
        await carol.PressAsync("Approve");
        Assert.Contains("This call is not waiting", (await carol.GoAsync(link)).Text);
    }

    [Fact]
    public async Task Nobody_approves_their_own_call_and_the_users_own_route_makes_no_approver()
    {
        await using var app = await RunAsync(browser);
        var id = await app.HoldAsync("{}", Approver);

        var seen = await (await app.OpenAsync(Approver)).GoAsync("/approvals");

        Assert.DoesNotContain("/approve", seen.Html);
        Assert.Equal(HttpStatusCode.Forbidden, (await app.SendAsync(app.Token(Approver), $"/approvals/{id}/approve", "")).StatusCode);
        Assert.Equal(HttpStatusCode.Forbidden, (await app.SendAsync(app.Token(Rig.Bob), $"/calls/{id}/approve", "")).StatusCode);
        Assert.Equal(id, await app.HoldAsync("{}", Approver));
    }

    [Fact]
    public async Task A_registered_providers_user_is_no_administrator_and_approves_only_for_its_users()
    {
        await using var app = await RunAsync(browser, Store.Memory, "RegisteredProviders:Enabled=true", "RegisteredProviders:AllowedNetworks=127.0.0.0/8");
        await using var customer = await TestIssuer.StartAsync(time: app.Rig.Time);
        await app.Rig.Agent.Services.GetRequiredService<ProviderRegistry>()
            .AddAsync("acme", new ProviderOptions { Issuer = customer.Issuer, Audience = { customer.Audience }, AllowedEmailDomains = { "acme.example" } });
        var dana = customer.CreateToken("dana@acme.example", token => token.Claims["roles"] = new JsonArray("admin", "approver"));
        var ofAlice = await app.HoldAsync("""{"note":"of-alice"}""");
        var ofErin = await app.Rig.InRequestAsync(
            customer.CreateToken("erin@acme.example"), async _ => (await app.Rig.Tools.PostAsync("/", new StringContent("of-erin"))).GetRefusal().ActionId);

        var list = await app.SendAsync(dana, "/approvals").OkAsync();

        Assert.Contains("of-erin", list);
        Assert.DoesNotContain("of-alice", list);
        Assert.DoesNotContain("/identity", list);
        Assert.Equal(HttpStatusCode.Forbidden, (await app.SendAsync(dana, "/identity")).StatusCode);
        Assert.Equal(HttpStatusCode.NotFound, (await app.SendAsync(dana, $"/approvals/{ofAlice}")).StatusCode);
        Assert.Equal(HttpStatusCode.Forbidden, (await app.SendAsync(dana, $"/approvals/{ofAlice}/approve", "")).StatusCode);
        Assert.Equal(HttpStatusCode.SeeOther, (await app.SendAsync(dana, $"/approvals/{ofErin}/approve", "")).StatusCode);
    }
}
