namespace RunAgents.Identity.Tests;

public class UserIdTests
{
    [Theory]
    [InlineData("id", """{"id":"u-1"}""", "u-1")]
    [InlineData("id", """{"id":12345678901234567890123}""", "12345678901234567890123")]
    [InlineData("a.b", """{"a":{"b":"nested"}}""", "nested")]
    [InlineData("a.b", """{"a":{"b":"nested"},"a.b":"literal"}""", "literal")]
    [InlineData("https://example.com/app.id", """{"https://example.com/app":{"id":"mixed"}}""", "mixed")]
    [InlineData("id", """{"id":"zoë"}""", "zo%C3%AB")]
    [InlineData("id", """{"id":"😀"}""", "%F0%9F%98%80")]
    [InlineData("id", """{"id":"100%41"}""", "100%2541")]
    [InlineData("id", """{"id":"a b+c|d/e,\"f\"~"}""", "a b+c|d/e,\"f\"~")]
    public async Task The_header_holds_the_claim_with_only_percent_and_non_ASCII_encoded(string claim, string claims, string header)
    {
        await using var rig = await IngressRig.WithProviderAsync($"UserIdClaim={claim}");

        var seen = await rig.InRequestAsync(rig.TokenWith(claims), context =>
            Task.FromResult((context.Request.Headers["X-End-User-ID"].ToString(), context.User.Identity!.Name)));

        Assert.Equal((header, Uri.UnescapeDataString(header)), seen);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_claim_that_is_not_one_plain_string_or_integer_is_no_user_ID()
    {
        await using var rig = await IngressRig.WithProviderAsync("UserIdClaim=id");
        string[] values =
        [
            "null", "\"\"", "\" \"", "\" ceo\"", "\"ceo \"", "[\"a\"]", "[]", "{}", "true", "1.5", "1e3",
            "\"a\\r\\nb\"", "\"a\\u0000b\"", "\"a\\tb\"", "\"a\\u007fb\"", "\"a\\u0085b\"", $"\"{new string('a', 1025)}\"",
        ];

        foreach (var value in values)
        {
            Assert.Contains("Providers:test:UserIdClaim", await rig.SendAsync(rig.TokenWith($$"""{"id":{{value}}}""")).RefusedAsync(401, "TOKEN_INVALID"));
        }
    }

    [Theory]
    [InlineData("email", false, """{"email_verified":null}""", true)]
    [InlineData("email", false, """{"email_verified":false}""", false)]
    [InlineData("email", false, """{"email_verified":"false"}""", false)]
    [InlineData("email", false, """{"email_verified":"False"}""", false)]
    [InlineData("email", true, """{"email_verified":null}""", false)]
    [InlineData("email", true, """{"email_verified":"true"}""", true)]
    [InlineData("email", true, "{}", true)]
    [InlineData("sub", false, """{"email_verified":false}""", true)]
    [InlineData("sub", true, """{"email_verified":false}""", false)]
    [InlineData("upn", false, """{"upn":"ALICE@example.com","email_verified":false}""", false)]
    [InlineData("profile.email", false, """{"profile":{"email":"a@example.com","email_verified":false}}""", false)]
    public async Task An_unverified_email_is_no_user_ID(string claim, bool required, string claims, bool admitted)
    {
        await using var rig = await IngressRig.WithProviderAsync($"UserIdClaim={claim}", $"RequireVerifiedEmail={required}");

        var response = rig.SendAsync(rig.TokenWith(claims));

        await (admitted ? response.OkAsync() : response.RefusedAsync(401, "TOKEN_INVALID"));
    }
}
