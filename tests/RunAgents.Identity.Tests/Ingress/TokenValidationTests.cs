using System.Net.Sockets;
using System.Text;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

public class TokenValidationTests
{
    public static TheoryData<string> Algorithms => ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"];

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Each_algorithm_admits_its_own_signature_and_no_other(string algorithm)
    {
        await using var rig = await Rig.CreateAsync(algorithm);
        await rig.StartAsync();
        var (alice, bob) = (rig.Token(), rig.Token(Rig.Bob));

        Assert.Equal(Rig.Alice, await rig.SendAsync(alice).OkAsync());
        await rig.SendAsync(bob[..bob.LastIndexOf('.')] + alice[alice.LastIndexOf('.')..]).RefusedAsync(401, "TOKEN_INVALID");
    }

    [Theory]
    [InlineData("""{"aud":["other","test-agent"]}""", "{}")]
    [InlineData("""{"exp":9999999999.5,"iat":null,"sub":17}""", "{}")]
    [InlineData("{}", """{"kid":null,"typ":null}""")]
    [InlineData("{}", """{"typ":"application/at+JWT"}""")]
    public async Task The_forms_that_providers_use_are_admitted(string claims, string header)
    {
        await using var rig = await Rig.RunAsync();

        Assert.Equal(Rig.Alice, await rig.SendAsync(rig.TokenWith(claims, header)).OkAsync());
    }

    [Theory]
    [InlineData("bearer ")]
    [InlineData("BEARER   ")]
    public async Task The_scheme_may_have_any_case_and_spacing(string scheme)
    {
        await using var rig = await Rig.RunAsync();

        Assert.Equal(Rig.Alice, await rig.SendAsync(null, edit: IngressRig.Header("Authorization", scheme + rig.Token())).OkAsync());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_token_just_under_16_KiB_is_admitted()
    {
        await using var rig = await Rig.RunAsync();
        var token = rig.Token(edit: token => token.Claims["groups"] = new string('g', 11_850));

        Assert.InRange(token.Length, 16_000, 16_384);
        await rig.SendAsync(token).OkAsync();
    }

    [Fact]
    public async Task Two_Authorization_headers_are_refused()
    {
        await using var rig = await Rig.RunAsync();
        using var socket = new TcpClient();
        await socket.ConnectAsync(IPAddress.Loopback, rig.Caller.BaseAddress!.Port);

        await socket.GetStream().WriteAsync(Encoding.ASCII.GetBytes(
            $"GET /me HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nAuthorization: Bearer {rig.Token()}\r\nAuthorization: Bearer {rig.Token(Rig.Bob)}\r\n\r\n"));

        var reply = await new StreamReader(socket.GetStream()).ReadToEndAsync();
        Assert.StartsWith("HTTP/1.1 401", reply);
        Assert.Contains("several Authorization headers", reply);
    }

    [Fact]
    public async Task Keys_that_a_token_names_or_carries_are_ignored()
    {
        await using var rig = await Rig.RunAsync();
        await using var stranger = await TestIssuer.StartAsync(time: rig.Time);
        var jwk = (await KeyServer.KeysOfAsync(stranger))[0];

        foreach (var (name, value) in new (string, JsonNode)[] { ("jwk", jwk), ("jku", stranger.JwksUrl), ("x5u", stranger.JwksUrl), ("kid", stranger.JwksUrl) })
        {
            var token = stranger.CreateToken(Rig.Alice, token => (token.Claims["iss"], token.Header[name]) = (rig.Issuer.Issuer, value));
            await rig.SendAsync(token).RefusedAsync(401, "TOKEN_INVALID");
        }

        Assert.Equal(1, stranger.KeyFetches);
    }

    [Fact]
    public async Task An_unknown_issuer_causes_no_fetch()
    {
        await using var rig = await Rig.RunAsync();
        await rig.KeysFetchedAsync(1);

        await rig.SendAsync(rig.TokenWith($$"""{"iss":"{{rig.Tool.Url}}"}""", """{"kid":"new"}""")).RefusedAsync(401, "TOKEN_INVALID");

        Assert.Empty(rig.Tool.Calls);
        Assert.Equal(1, rig.Issuer.KeyFetches);
    }

    [Theory]
    [InlineData("00:00:00", "exp", 1, null)]
    [InlineData("00:00:00", "exp", 0, "TOKEN_EXPIRED")]
    [InlineData("00:00:30", "exp", -29, null)]
    [InlineData("00:00:30", "exp", -30, "TOKEN_EXPIRED")]
    [InlineData("00:00:00", "nbf", 60, null)]
    [InlineData("00:05:00", "nbf", 61, "TOKEN_INVALID")]
    public async Task Expiry_has_only_the_configured_leeway_and_not_before_has_a_minute(string leeway, string claim, int seconds, string? code)
    {
        await using var rig = await IngressRig.WithProviderAsync($"ExpiryLeeway={leeway}");

        var response = rig.SendAsync(rig.Token(edit: token => token.Claims[claim] = rig.Time.GetUtcNow().ToUnixTimeSeconds() + seconds));

        await (code is null ? response.OkAsync() : response.RefusedAsync(401, code));
    }

    [Fact]
    public async Task Each_of_several_providers_has_its_own_keys_and_rules_and_its_issuer_is_passed_on()
    {
        await using var rig = await Rig.CreateAsync();
        await using var second = await TestIssuer.StartAsync("RS256", rig.Time);
        rig.Settings["Providers:second:Issuer"] = second.Issuer;
        rig.Settings["Providers:second:Audience"] = second.Audience = "second-agent";
        rig.Settings["Providers:second:UserIdClaim"] = "sub";
        await rig.StartAsync();

        Assert.Equal($"{Rig.Alice} {rig.Issuer.Issuer}", await SeenAsync(rig, rig.Token()));
        Assert.Equal($"test|{Rig.Alice} {second.Issuer}", await SeenAsync(rig, second.CreateToken(Rig.Alice)));
        Assert.Equal([rig.Issuer.Issuer, second.Issuer], rig.Tool.Calls.Select(call => call.Headers["X-End-User-Issuer"].ToString()));
        await rig.SendAsync(rig.TokenWith($$"""{"iss":"{{second.Issuer}}","aud":"second-agent"}""")).RefusedAsync(401, "TOKEN_INVALID");
        await rig.SendAsync(rig.TokenWith("""{"aud":"second-agent"}""")).RefusedAsync(401, "TOKEN_INVALID");
    }

    [Fact]
    public async Task With_one_provider_no_issuer_is_passed_on()
    {
        await using var rig = await Rig.RunAsync();

        Assert.Equal($"{Rig.Alice} ", await SeenAsync(rig, rig.Token()));
        Assert.False(Assert.Single(rig.Tool.Calls).Headers.ContainsKey("X-End-User-Issuer"));
    }

    private static Task<string> SeenAsync(Rig rig, string token) => rig.InRequestAsync(token, async context =>
    {
        await rig.Tools.GetAsync("/").OkAsync();
        return $"{context.Request.Headers["X-End-User-ID"]} {context.Request.Headers["X-End-User-Issuer"]}";
    }, IngressRig.Header("X-End-User-Issuer", "forged"));
}
