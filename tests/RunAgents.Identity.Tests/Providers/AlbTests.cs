using System.Text.Json;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public class AlbTests
{
    private const string KeyUrl = $"{Gateway.AlbKeys}/{Gateway.KeyId}";
    private const string GovArn = "arn:aws-us-gov:elasticloadbalancing:us-gov-west-1:123456789012:loadbalancer/app/a/1";

    private static readonly TimeSpan Window = TimeSpan.FromSeconds(10);

    [Fact]
    public async Task The_padding_is_signed_and_one_fetch_serves_all_users_and_a_reload()
    {
        await using var alb = await Gateway.StartAsync("alb");
        var token = Enumerable.Range(0, 3).Select(i => alb.Token(claims: $$"""{"pad":"{{new string('a', i)}}"}""")).First(token => token.Split('.')[1].EndsWith('='));

        await Task.WhenAll(Enumerable.Range(0, 20).Select(i => alb.SendAsync(alb.Token($"user{i}@example.com")).OkAsync()));
        alb.Vendor.With("ExpiryLeeway=00:00:01").Rig.Settings.Reload();
        alb.Rig.Time.Advance(Window);

        Assert.Equal((Gateway.AlbIssuer, $"id-{Rig.Alice}", "Zoë +/=-_"), await alb.ReadAsync(token, users => (users.Current!.Issuer, users.Current.Subject, users.Current.Claims["name"].Single())));
        Assert.Contains("with the padding", await alb.InvalidAsync(token.Replace("=", "")));
        Assert.Equal([KeyUrl], alb.Vendor.Asked);
    }

    [Theory]
    [InlineData("""{"signer":"arn:aws:elasticloadbalancing:eu-west-1:999999999999:loadbalancer/app/agent/50dc6c495c0c9188"}""", "signer is 'arn")]
    [InlineData($$"""{"signer":"{{Gateway.Arn}}0"}""", "signer is 'arn")]
    [InlineData($$"""{"signer":["{{Gateway.Arn}}"]}""", "signer is (none)")]
    [InlineData("""{"signer":null}""", "signer is (none)")]
    [InlineData("""{"iss":"https://other.example.com"}""", "issuer is 'https://other")]
    [InlineData("""{"iss":null}""", "issuer is (none)")]
    public async Task Another_signer_or_issuer_is_refused_with_no_fetch_whatever_the_user_info_says(string header, string cause)
    {
        await using var alb = await Gateway.StartAsync("alb");
        const string UserInfo = $$"""{"iss":"{{Gateway.AlbIssuer}}","aud":"{{Gateway.Arn}}","signer":"{{Gateway.Arn}}"}""";

        Assert.Contains(cause, await alb.InvalidAsync(alb.Token(claims: UserInfo, header: header)));
        Assert.Empty(alb.Vendor.Asked);
    }

    [Fact]
    public async Task The_expiry_and_the_client_are_those_in_the_header()
    {
        await using var alb = await Gateway.StartAsync("alb", "AllowedClients=web");
        const string UserInfo = """{"exp":9000000000,"azp":"web","client_id":"web"}""";

        await alb.SendAsync(alb.Token(claims: UserInfo)).OkAsync();
        await alb.SendAsync(alb.Token(claims: UserInfo, header: """{"exp":1}""")).RefusedAsync(401, "TOKEN_EXPIRED");
        Assert.Contains("no exp", await alb.InvalidAsync(alb.Token(claims: UserInfo, header: """{"exp":null}""")));
        await alb.SendAsync(alb.Token(claims: UserInfo, header: """{"client":"other"}""")).RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    [Fact]
    public async Task A_key_ID_cannot_shape_the_address()
    {
        await using var alb = await Gateway.StartAsync("alb");

        foreach (var id in new[] { null, "", "..", "../a", "a/b", "a?b", "a#b", "%2e", "a\n", "a@b.test", "é", new string('a', 65) })
        {
            Assert.Contains("letters, digits and hyphens", await alb.InvalidAsync(Naming(alb, id)));
        }

        Assert.Empty(alb.Vendor.Asked);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Made_up_key_IDs_get_ten_fetches_in_ten_seconds_and_hold_up_no_kept_key()
    {
        await using var alb = await Gateway.StartAsync("alb");
        alb.Vendor.Otherwise = HttpStatusCode.Forbidden;
        await alb.SendAsync(alb.Token()).OkAsync();
        alb.Rig.Time.Advance(Window);

        var answers = await Task.WhenAll(Enumerable.Range(0, 60).Select(i => alb.SendAsync(Naming(alb, $"made-up-{i / 2}"))));

        Assert.Equal([(401, 20), (503, 40)], answers.CountBy(answer => (int)answer.StatusCode).Select(count => (count.Key, count.Value)).Order());
        Assert.Equal(11, alb.Vendor.Asked.Count);
        Assert.Equal(Rig.Bob, await alb.SendAsync(alb.Token(Rig.Bob)).OkAsync());

        alb.Vendor.Documents[$"{Gateway.AlbKeys}/next"] = alb.Signer.Pem;
        await alb.SendAsync(Naming(alb, "next")).RefusedAsync(503, "KEYS_UNAVAILABLE");
        alb.Rig.Time.Advance(Window);
        await alb.SendAsync(Naming(alb, "next")).OkAsync();
    }

    [Theory]
    [InlineData(true, "100 keys")]
    [InlineData(false, "No keys yet")]
    [Trait("Limit", "Input")]
    public async Task At_most_a_hundred_keys_are_kept_and_only_those_that_verified_a_token(bool verifies, string kept)
    {
        await using var alb = await StartWithHealthAsync();
        using var other = new HandSigner("ES256");

        for (var i = 0; i < 105; i++)
        {
            alb.Rig.Time.Advance(TimeSpan.FromSeconds(2));
            alb.Vendor.Documents[$"{Gateway.AlbKeys}/{i}"] = verifies ? alb.Signer.Pem : other.Pem;
            Assert.Equal(verifies, (await alb.SendAsync(Naming(alb, $"{i}"))).IsSuccessStatusCode);
        }

        Assert.Contains(kept, Describe(await HealthAsync(alb)));
    }

    [Fact]
    public async Task A_withdrawn_key_ends_a_remembered_token()
    {
        await using var alb = await Gateway.StartAsync("alb", "KeyRefreshInterval=00:00:10");
        var token = alb.Token();
        await alb.SendAsync(token).OkAsync();

        alb.Vendor.Documents.Clear();
        alb.Rig.Time.Advance(Window);

        await Expect.EventuallyAsync(async () => !(await alb.SendAsync(token)).IsSuccessStatusCode);
        Assert.Contains("does not give out", await alb.InvalidAsync(token));
    }

    [Fact]
    public async Task A_key_serves_through_an_outage_for_MaxKeyAge_from_its_last_fetch()
    {
        await using var alb = await Gateway.StartAsync("alb", "KeyRefreshInterval=00:00:10", "MaxKeyAge=00:00:30");
        var token = alb.Token();
        await alb.SendAsync(token).OkAsync();
        alb.Rig.Time.Advance(2 * Window);
        await alb.SendAsync(token).OkAsync();
        await alb.Rig.KeysFetchedAsync(2);

        alb.Vendor.Otherwise = HttpStatusCode.InternalServerError;
        alb.Vendor.Documents.Clear();
        alb.Rig.Time.Advance(2 * Window);
        await alb.SendAsync(token).OkAsync();
        await alb.Rig.KeyFetchFailedAsync();
        await alb.SendAsync(token).OkAsync();

        alb.Rig.Time.Advance(Window);
        Assert.Contains("answered 500", await alb.SendAsync(token).RefusedAsync(503, "KEYS_UNAVAILABLE"));
        Assert.Single(alb.Rig.Logs.At(LogLevel.Warning), line => line.Contains("Could not get signing keys"));
    }

    [Theory]
    [InlineData("RS256")]
    [InlineData("ES512")]
    [InlineData("HTML")]
    public async Task An_answer_that_is_no_P256_key_is_an_outage_that_never_makes_the_app_unhealthy(string kind)
    {
        await using var alb = await StartWithHealthAsync();
        using var other = new HandSigner(kind);
        alb.Vendor.Documents[KeyUrl] = () => kind == "HTML" ? "<html>" : other.Pem();
        Assert.Equal(HealthStatus.Healthy, (await HealthAsync(alb)).Status);

        Assert.Contains("P-256 public key", await alb.SendAsync(alb.Token()).RefusedAsync(503, "KEYS_UNAVAILABLE"));
        Assert.Equal(HealthStatus.Degraded, (await HealthAsync(alb)).Status);
    }

    [Theory]
    [InlineData(null, "https://s3-us-gov-west-1.amazonaws.com/aws-elb-public-keys-prod-us-gov-west-1")]
    [InlineData("https://keys.test/alb/", "https://keys.test/alb")]
    public async Task The_keys_are_at_the_address_of_the_region_unless_JwksUrl_is_set(string? jwksUrl, string folder)
    {
        await using var alb = await Gateway.StartAsync("alb", $"Audience={GovArn}", jwksUrl is null ? "JwksUrl" : $"JwksUrl={jwksUrl}");
        alb.Vendor.Documents[$"{folder}/{Gateway.KeyId}"] = alb.Signer.Pem;

        await alb.SendAsync(alb.Token(header: $$"""{"signer":"{{GovArn}}"}""")).OkAsync();

        Assert.Equal([$"{folder}/{Gateway.KeyId}"], alb.Vendor.Asked);
    }

    [Fact]
    public async Task Load_balancers_of_two_regions_stop_the_start()
    {
        await using var alb = await Gateway.CreateAsync("alb", "Audience", $"Audience:0={Gateway.Arn}", $"Audience:1={GovArn}");

        Assert.Contains("several regions", Assert.Single(await alb.Rig.ErrorsAsync()));
    }

    [Fact]
    public async Task The_kind_alone_makes_the_routes_refuse_a_cross_site_change()
    {
        await using var alb = await Gateway.CreateAsync("alb");
        alb.Rig.Pipeline = app => app.MapRunAgentsApprovals(policy => policy.RequireAuthenticatedUser());
        await alb.Rig.StartAsync();

        await alb.Rig.SendAsync(null, "/runagents/approvals/any/approve", alb.Pass(alb.Token()) + IngressRig.Header("Sec-Fetch-Site", "cross-site") + (request => request.Method = HttpMethod.Post))
            .RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    private static string Naming(Gateway alb, string? keyId) => alb.Token(header: JsonSerializer.Serialize(new { kid = keyId }));

    private static async Task<Gateway> StartWithHealthAsync()
    {
        var alb = await Gateway.CreateAsync("alb");
        alb.Rig.Builder += builder => builder.Services.AddHealthChecks().AddRunAgentsIdentity();
        await alb.Rig.StartAsync();
        return alb;
    }

    private static async Task<HealthReportEntry> HealthAsync(Gateway alb) =>
        (await alb.Rig.Agent.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync()).Entries["runagents"];

    private static string Describe(HealthReportEntry health) => $"{health.Description} {string.Join(' ', health.Data)}";
}
