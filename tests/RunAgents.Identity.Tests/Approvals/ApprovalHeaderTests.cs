namespace RunAgents.Identity.Tests;

public sealed class ApprovalHeaderTests
{
    private const string Bound = "Tools:crm:ApprovalHeaders=Stripe-Account";

    [Theory]
    [InlineData("0")]
    [InlineData("10m")]
    public async Task An_approval_for_one_account_serves_no_other_and_its_approver_sees_which(string window)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Bound, $"{Setup.Rule}:ApprovalWindow={window}");
        var rig = desk.Rig;
        var id = await rig.CallWithHeaderAsync("Stripe-Account", "A").HeldAsync();
        Assert.Equal("""{"Stripe-Account":"A"}""", Assert.Single(await desk.ListAsync())!["headers"]!.ToJsonString());
        await desk.ApproveAsync(id).OkAsync();

        await rig.CallWithHeaderAsync("Stripe-Account", "B").HeldAsync();
        await rig.CallWithHeaderAsync("Stripe-Account", "").HeldAsync();
        await rig.CallWithHeaderAsync("X-Other", "A").HeldAsync();
        await rig.CallWithHeaderAsync("stripe_account", "A").HeldAsync();
        await WithAccountAsync(request => request.Headers.Add("Stripe-Account", "B")).HeldAsync();
        await WithAccountAsync(request => request.Content!.Headers.Add("stripe_account", "B")).HeldAsync();
        await WithAccountAsync(request => request.Headers.Connection.Add("stripe-account")).RefusedAsync(403, "REQUEST_AMBIGUOUS");
        Assert.Empty(rig.Tool.Calls);
        await WithAccountAsync(request => request.Headers.Add("X-Request-ID", "new")).OkAsync();

        Task<HttpResponseMessage> WithAccountAsync(Action<HttpRequestMessage> edit) => rig.CallToolAsync(method: "POST", edit: request =>
        {
            request.Content = new StringContent("body");
            request.Headers.Add("STRIPE-ACCOUNT", "A");
            edit(request);
        });
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_long_value_is_shown_cut_and_bound_whole()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Bound);
        var start = new string('a', 1024);

        var id = await desk.Rig.CallWithHeaderAsync("Stripe-Account", $"{start}1").HeldAsync();

        var shown = Assert.Single(await desk.ListAsync())!;
        Assert.Equal(($"{start}...", true), ((string?)shown["headers"]!["Stripe-Account"], (bool)shown["truncated"]!));
        Assert.NotEqual(id, await desk.Rig.CallWithHeaderAsync("Stripe-Account", $"{start}2").HeldAsync());
    }

    [Theory]
    [InlineData("ApprovalHeaders=Authorization", "approvers would be shown it")]
    [InlineData("ApprovalHeaders=x_api_key", "approvers would be shown it")]
    [InlineData("ApprovalHeaders=Cookie", "approvers would be shown it")]
    [InlineData("ApprovalHeaders=Stripe-Account: A", "not the name of a header")]
    [InlineData("ApprovalHeaders=Key;IdempotencyHeader=key", "the library sets")]
    [InlineData("IdempotencyHeader=X-End-User-ID", "such as Idempotency-Key")]
    [InlineData("IdempotencyHeader=Content-Type", "such as Idempotency-Key")]
    public async Task A_header_that_cannot_serve_stops_the_app(string settings, string fix)
    {
        await using var rig = (await Rig.CreateAsync()).With([.. settings.Split(';').Select(setting => $"Tools:crm:{setting}")]);

        Assert.Contains(fix, Assert.Single(await rig.ErrorsAsync()));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_tool_may_name_32_headers()
    {
        await using var rig = (await Rig.CreateAsync()).With([.. Enumerable.Range(0, 33).Select(i => $"Tools:crm:ApprovalHeaders:{i}=X-{i}")]);
        Assert.Contains("limit is 32", Assert.Single(await rig.ErrorsAsync()));

        await rig.With("Tools:crm:ApprovalHeaders:32").StartAsync();
    }
}
