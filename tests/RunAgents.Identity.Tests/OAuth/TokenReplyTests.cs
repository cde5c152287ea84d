namespace RunAgents.Identity.Tests;

public class TokenReplyTests
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_reply_is_judged_by_its_body()
    {
        await using var o = await OAuthRig.StartAsync("TokenExchange");
        string[] good =
        [
            """{"access_token":"t","token_type":"bearer"}""", """{"access_token":"t"}""", "access_token=t&token_type=bearer",
            """{"access_token":"t","error":null}""", """{"access_token":"t","error":false}""", """{"access_token":"t","expires_in":1e300}""",
        ];
        foreach (var body in good)
        {
            o.Answer(200, body);
            Assert.Equal("t", await o.CallAsync().OkAsync());
        }

        (int Status, string Body, int Refusal, string Cause)[] bad =
        [
            (200, """{"error":"invalid_client"}""", 403, "ClientAuthentication set to Body"),
            (200, """{"error":"invalid_scope","access_token":"t"}""", 403, "invalid_scope"),
            (400, """{"error":"temporarily_unavailable"}""", 503, "temporarily_unavailable"),
            (500, """{"error":"invalid_grant"}""", 503, "Try again"),
            (400, """{"error":"<b>Oops</b>"}""", 403, "unknown_error"),
            (200, "<html>Sign in to the network</html>", 503, "without a usable"),
            (404, "", 403, "404"),
            (200, """{"access_token":"t\r\nX-End-User-ID: ceo"}""", 403, "without a usable"),
            (200, $$"""{"access_token":"{{new string('t', (32 * 1024) + 1)}}"}""", 403, "without a usable"),
            (200, """{"access_token":"t","token_type":"DPoP"}""", 403, "only bearer"),
            (200, """{"access_token":"t","token_type":"N_A"}""", 403, "only bearer"),
            (200, new string(' ', (1024 * 1024) + 1), 503, "1 MiB"),
        ];
        foreach (var (status, body, refusal, cause) in bad)
        {
            o.Answer(status, body);
            Assert.Contains(cause, await o.CallAsync().RefusedAsync(refusal, "CREDENTIAL_UNAVAILABLE"));
        }

        o.Server.Instead = Results.Redirect($"{o.Rig.Tool.Url}/token", preserveMethod: true).ExecuteAsync;
        Assert.Contains("307", await o.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Equal(good.Length, o.Rig.Tool.Calls.Count);
    }

    [Theory]
    [MemberData(nameof(TokenCacheTests.Types), MemberType = typeof(TokenCacheTests))]
    public async Task No_token_or_secret_reaches_a_log_or_a_refusal_even_if_the_server_quotes_it(string type)
    {
        await using var o = await OAuthRig.CreateAsync(type);
        o.Rig.CapturesAudit = false;
        await o.Rig.StartAsync();
        var user = o.Rig.Token();
        var quoted = $"{AuthServer.ClientSecret} {user}";
        var seen = "";

        foreach (var body in (string[])[$$"""{"error":"invalid_grant","error_description":"{{quoted}}"}""", $$"""{"error":"{{quoted}}"}""", quoted])
        {
            o.Answer(400, body);
            seen += await (await o.CallAsync(user)).Content.ReadAsStringAsync();
        }

        o.Server.Instead = null;
        using var response = await o.CallAsync(user);
        seen += $"{response.RequestMessage}{o.Rig.Logs.Everything}";

        Assert.Contains("invalid_grant", o.Rig.Logs.Everything);
        string[] secrets = [AuthServer.ClientSecret, user.Split('.')[2], await response.OkAsync(), o.Server.Calls[0].Headers.Authorization.ToString()["Basic ".Length..]];
        Assert.All(secrets, secret => Assert.DoesNotContain(secret, seen));
    }
}
