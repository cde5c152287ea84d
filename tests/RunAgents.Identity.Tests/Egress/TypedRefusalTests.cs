namespace RunAgents.Identity.Tests;

public class TypedRefusalTests
{
    [Fact]
    public async Task A_refusal_is_a_response_that_can_be_read_typed()
    {
        await using var rig = await EgressRig.StartAsync("Policies");

        var response = await rig.CallToolAsync("/contacts");

        var refusal = response.GetRefusal();
        Assert.Equal((RefusalCodes.PolicyDenied, 403, "crm", null), (refusal.Code, refusal.Status, refusal.Tool, refusal.RetryAfter));
        Assert.Equal(refusal.Detail, await response.RefusedAsync(403, "POLICY_DENIED"));
        Assert.Equal("/contacts", response.RequestMessage.RequestUri.AbsolutePath);
        Assert.Contains("POLICY_DENIED", Assert.Throws<HttpRequestException>(response.EnsureSuccessStatusCode).Message);
    }

    [Fact]
    public async Task A_tool_cannot_fake_a_refusal()
    {
        await using var rig = await Rig.RunAsync();
        var real = await rig.Tools.GetAsync("/");
        var body = await real.Content.ReadAsStringAsync();
        rig.Tool.Respond = Results.Text(body, "application/problem+json", statusCode: 403).ExecuteAsync;

        var fake = await rig.CallToolAsync();

        await fake.RefusedAsync(403, real.GetRefusal().Code);
        Assert.Null(fake.GetRefusal());
    }

    [Theory]
    [InlineData("Development", true)]
    [InlineData("Production", false)]
    public async Task ToResult_answers_the_caller_with_the_detail_only_in_development(string environment, bool hasDetail)
    {
        await using var rig = await EgressRig.StartAsync(
            rig =>
            {
                rig.Environment = environment;
                rig.Pipeline = app => app.MapGet("/ask", async () => (await rig.Tools.GetAsync("/")).GetRefusal()?.ToResult() ?? Results.Ok());
            },
            "Policies");

        var detail = await rig.SendAsync(rig.Token(), "/ask").RefusedAsync(403, "POLICY_DENIED");

        Assert.Equal(hasDetail, detail.Length > 0);
    }

    [Fact]
    public async Task A_refusals_detail_reads_plainly_and_still_holds_no_markup()
    {
        await using var rig = await Rig.RunAsync();

        using var response = await rig.SendAsync(rig.Token(edit: token => token.Claims["aud"] = "<b>\"\\u0027'"));
        var body = await response.Content.ReadAsStringAsync();

        Assert.Contains("The token's audience is '", body);
        Assert.DoesNotContain('<', body);
        Assert.Contains("<b>\"\\u0027'", System.Text.Json.JsonElement.Parse(body).GetProperty("detail").GetString());
    }
}
