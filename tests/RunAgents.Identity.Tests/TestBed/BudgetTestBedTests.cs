using Microsoft.Extensions.Time.Testing;

namespace RunAgents.Identity.Tests;

/// <summary>Budgets, the bed's clock and approvals.</summary>
public class BudgetTestBedTests
{
    private const string Cookie = """ "Providers": { "accounts": { "SignInScheme": "Cookies" } } """;
    private const string Held = """{ "Permission": "ApprovalRequired", "Tool": "crm" }""";

    private const string Alb = """
        "Providers": { "alb": { "Kind": "AwsAlb", "Issuer": "REAL", "JwksUrl": "REAL",
          "Audience": "arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/agent/50dc6c495c0c9188" } }
        """;

    [Theory]
    [InlineData(UsersApp.Bearer, 1)]
    [InlineData(UsersApp.Bearer, 366)]
    [InlineData(Cookie, 1)]
    [InlineData(Alb, 1)]
    public async Task A_spent_budget_has_room_again_once_its_period_has_passed(string provider, int days)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await Budgeted($""" "Per": "{days}d" """).StartAsync(bed, provider, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);

        await alice.PostAsync("/refund?amount=500", null).OkAsync();
        bed.AdvanceTime(TimeSpan.FromDays(days) / 2);
        await alice.PostAsync("/refund?amount=1", null).RefusedAsync(403, "BUDGET_EXCEEDED");
        bed.AdvanceTime(TimeSpan.FromDays(days) / 2);
        await alice.PostAsync("/refund?amount=2", null).OkAsync();

        Assert.Equal(["amount=500", "amount=2"], bed.Tool.Calls.Select(call => call.Body));
    }

    [Fact]
    public async Task A_clock_that_the_bed_is_given_is_only_the_issuers()
    {
        var time = new FakeTimeProvider(DateTimeOffset.UtcNow.AddHours(-2));
        await using var bed = await AgentTestBed.StartAsync(time);
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        await alice.GetAsync("/me").RefusedAsync(401, "TOKEN_EXPIRED");

        time.Advance(TimeSpan.FromHours(2));
        bed.AdvanceTime(TimeSpan.FromDays(1));

        await alice.GetAsync("/me").OkAsync();
    }

    [Fact]
    public async Task An_agents_own_clock_is_kept_and_the_bed_says_that_it_cannot_move_it()
    {
        var own = new FakeTimeProvider();
        await using var bed = await AgentTestBed.StartAsync(own);
        await using var app = await new UsersApp { Add = services => services.AddSingleton<TimeProvider>(own) }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);

        Assert.Same(own, app.Services.GetRequiredService<TimeProvider>());
        Assert.Contains("of its own", Assert.Throws<InvalidOperationException>(() => bed.AdvanceTime(TimeSpan.FromDays(1))).Message);
    }

    [Theory]
    [InlineData(-1)]
    [InlineData(3661)]
    public async Task Time_moves_only_on_and_within_the_limit(int days)
    {
        await using var bed = await AgentTestBed.StartAsync();

        Assert.Throws<ArgumentOutOfRangeException>(() => bed.AdvanceTime(TimeSpan.FromDays(days)));
    }

    [Fact]
    public async Task Moving_time_passes_over_a_client_that_was_signed_out_and_one_whose_agent_has_stopped()
    {
        await using var bed = await AgentTestBed.StartAsync();
        var stopped = await Budgeted(""" "Per": "1d" """).StartAsync(bed, Cookie, UsersApp.Crm);
        using var orphan = bed.SignIn(stopped.CreateClient(), Rig.Bob);
        await stopped.DisposeAsync();
        await using var app = await new UsersApp().StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        alice.DefaultRequestHeaders.Authorization = null;

        bed.AdvanceTime(TimeSpan.FromDays(1));

        await alice.GetAsync("/me").RefusedAsync(401, "TOKEN_MISSING");
    }

    [Theory]
    [InlineData(UsersApp.Bearer, false, "403 CALLER_NOT_ALLOWED")]
    [InlineData(Cookie, false, "403 CALLER_NOT_ALLOWED")]
    [InlineData(Cookie, true, "its console 403")]
    public async Task A_call_past_its_budget_is_sent_once_an_approver_and_nobody_else_has_approved_it(string provider, bool byConsole, string whyNotOwn)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await Budgeted(""" "Per": "1d", "Then": "ApprovalRequired" """, byConsole).StartAsync(bed, provider, UsersApp.Crm);
        HttpClient Approver(string user) => bed.SignIn(app.CreateClient(), user, token => token.Claims["roles"] = "approver");
        var alice = Approver(Rig.Alice);
        var sent = await alice.PostAsync("/refund?amount=500", null);
        var held = await alice.PostAsync("/refund?amount=100", null);

        Assert.Contains(whyNotOwn, (await Assert.ThrowsAsync<InvalidOperationException>(() => bed.ApproveAsync(alice, held))).Message);
        await Assert.ThrowsAsync<InvalidOperationException>(() => bed.ApproveAsync(bed.SignIn(app.CreateClient(), Rig.Bob), held));
        Assert.Contains("no action_id", (await Assert.ThrowsAsync<InvalidOperationException>(() => bed.ApproveAsync(alice, sent))).Message);
        await bed.ApproveAsync(Approver(Rig.Bob), held);
        await alice.PostAsync("/refund?amount=100", null).OkAsync();

        Assert.Equal(["amount=500", "amount=100"], bed.Tool.Calls.Select(call => call.Body));
    }

    [Fact]
    public async Task An_approved_refund_uses_up_the_days_budget_as_in_the_guide()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await Agent("""
            { "Permission": "Allow", "Tool": "crm", "Budget": { "Sum": { "Body": "amount" }, "Max": 50000, "Per": "1d" } },
            { "Permission": "ApprovalRequired", "Tool": "crm", "When": [{ "Body": "amount", "Above": 30000 }] }
            """, byConsole: true).StartAsync(bed, Cookie, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        var bob = bed.SignIn(app.CreateClient(), Rig.Bob, token => token.Claims["roles"] = "approver");
        Task<HttpResponseMessage> RefundAsync(int amount) => alice.PostAsync($"/refund?amount={amount}", null);

        await bed.ApproveAsync(bob, await RefundAsync(50000));
        await RefundAsync(50000).OkAsync();
        await RefundAsync(100).RefusedAsync(403, "BUDGET_EXCEEDED");
        bed.AdvanceTime(TimeSpan.FromDays(1));
        await RefundAsync(100).OkAsync();

        Assert.Equal(2, bed.Tool.Calls.Count);
    }

    [Fact]
    public async Task A_user_confirms_their_own_call_in_the_console_by_its_ID()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await Agent("""{ "Permission": "ApprovalRequired", "Tool": "crm", "UserConfirms": true }""", byConsole: true).StartAsync(bed, Cookie, UsersApp.Crm);
        var alice = bed.SignIn(app.CreateClient(), Rig.Alice);
        Refusal held = null;
        await bed.RunAsync(alice, async services =>
            held = (await services.GetRequiredService<IHttpClientFactory>().CreateClient("tools").GetAsync($"{app.Real}/contacts")).GetRefusal());

        await bed.ApproveAsync(alice, held.ActionId);

        await alice.GetAsync("/call").OkAsync();
    }

    [Fact]
    public async Task An_app_that_answers_every_path_has_approved_nothing()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp { Rules = Held, Map = app => app.MapFallback(() => "a page") }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);
        var held = await bed.SignIn(app.CreateClient(), Rig.Alice).GetAsync("/call");

        var failure = await Assert.ThrowsAsync<InvalidOperationException>(() => bed.ApproveAsync(bed.SignIn(app.CreateClient(), Rig.Bob), held));

        Assert.Contains("MapRunAgentsApprovals", failure.Message);
    }

    private static UsersApp Budgeted(string budget, bool byConsole = false) =>
        Agent($$"""{ "Permission": "Allow", "Tool": "crm", "Budget": { "Sum": { "Body": "amount" }, "Max": 500, {{budget}} } }""", byConsole);

    private static UsersApp Agent(string rule, bool byConsole) => new()
    {
        Rules = rule,
        Add = services => services.AddAuthentication().AddCookie().Services.AddAuthorizationBuilder().AddPolicy("approvers", policy => policy.RequireRole("approver")),
        Map = app => _ = byConsole ? app.MapRunAgentsConsole("approvers", "approvers") : app.MapRunAgentsApprovals("approvers"),
    };
}
