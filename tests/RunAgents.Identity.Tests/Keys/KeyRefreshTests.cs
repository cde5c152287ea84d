namespace RunAgents.Identity.Tests;

public class KeyRefreshTests
{
    [Fact]
    public async Task Keys_are_fetched_at_start_and_on_schedule_with_no_request()
    {
        await using var rig = await Rig.RunAsync();
        await rig.KeysFetchedAsync(1);
        rig.Issuer.RotateKey();

        rig.Time.Advance(TimeSpan.FromMinutes(5));
        await rig.KeysFetchedAsync(2);

        await rig.SendAsync(rig.Token()).OkAsync();
        Assert.Equal(2, rig.Issuer.KeyFetches);
    }

    [Fact]
    public async Task A_clock_that_is_set_back_holds_no_fetch_up()
    {
        await using var rig = await Rig.RunAsync();
        await rig.KeysFetchedAsync(1);
        rig.Issuer.RotateKey();
        await rig.SendAsync(rig.Token()).OkAsync();

        rig.Time.AdjustTime(rig.Time.GetUtcNow() - TimeSpan.FromMinutes(1));
        rig.Issuer.RotateKey();
        await rig.SendAsync(rig.Token()).OkAsync();

        rig.Time.AdjustTime(rig.Time.GetUtcNow() - TimeSpan.FromHours(1));
        rig.Time.Advance(TimeSpan.FromSeconds(1));
        await rig.KeysFetchedAsync(4);
    }

    [Fact]
    public async Task Requests_with_a_new_key_share_one_fetch_that_survives_the_first_caller_leaving()
    {
        await using var rig = await KeyServer.CreateAsync();
        await rig.StartAsync();
        await rig.KeysFetchedAsync(1);
        var release = new TaskCompletionSource();
        rig.Tool.Respond = async context =>
        {
            await release.Task;
            await rig.ServeKeysAsync(context);
        };
        rig.Issuer.RotateKey();

        var first = rig.SendAsync(rig.Token());
        await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 2);
        rig.Caller.CancelPendingRequests();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => first);
        var others = Enumerable.Range(0, 20).Select(_ => rig.SendAsync(rig.Token()).OkAsync()).ToList();
        await rig.RequestsArrivedAsync(21);
        release.SetResult();

        await Task.WhenAll(others);
        Assert.Equal(2, rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task A_key_published_during_a_scheduled_fetch_works_on_its_first_request()
    {
        await using var rig = await KeyServer.CreateAsync();
        var stale = KeyServer.Serve(await KeyServer.KeysOfAsync(rig.Issuer));
        var release = new TaskCompletionSource();
        rig.Tool.Respond = async context =>
        {
            await release.Task;
            await (rig.Tool.Calls.Count == 1 ? stale(context) : rig.ServeKeysAsync(context));
        };
        await rig.StartAsync();
        rig.Issuer.RotateKey();

        var response = rig.SendAsync(rig.Token());
        await rig.RequestsArrivedAsync(1);
        release.SetResult();

        await response.OkAsync();
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Unknown_keys_cause_at_most_one_fetch_in_ten_seconds()
    {
        await using var rig = await Rig.RunAsync();
        await rig.KeysFetchedAsync(1);

        foreach (var (wait, fetches) in new[] { (0, 2), (0, 2), (9, 2), (1, 3), (9, 3) })
        {
            rig.Time.Advance(TimeSpan.FromSeconds(wait));
            await rig.SendAsync(rig.Token(edit: token => token.Header["kid"] = Guid.NewGuid().ToString())).RefusedAsync(401, "TOKEN_INVALID");
            Assert.Equal(fetches, rig.Issuer.KeyFetches);
        }
    }

    [Fact]
    public async Task Neither_a_scheduled_fetch_nor_a_bad_signature_spends_the_refetch_for_a_new_key_ID()
    {
        await using var rig = await Rig.RunAsync();
        await rig.KeysFetchedAsync(1);
        rig.Time.Advance(TimeSpan.FromMinutes(5));
        await rig.KeysFetchedAsync(2);
        await rig.SendAsync(rig.Token()[..^4]).RefusedAsync(401, "TOKEN_INVALID");

        rig.Issuer.RotateKey("PS256");

        await rig.SendAsync(rig.Token()).OkAsync();
        Assert.Equal(4, rig.Issuer.KeyFetches);
    }

    [Fact]
    public async Task The_last_good_keys_serve_through_an_outage_until_MaxKeyAge()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Settings["Providers:test:MaxKeyAge"] = "00:30:00";
        await rig.StartAsync();
        var seen = rig.Token();
        await rig.SendAsync(seen).OkAsync();

        rig.Tool.Respond = KeyServer.Status(500);
        rig.Time.Advance(TimeSpan.FromMinutes(30) - TimeSpan.FromSeconds(1));
        await rig.KeyFetchFailedAsync();
        await rig.SendAsync(rig.Token()).OkAsync();
        await rig.SendAsync(rig.Token()[..^4]).RefusedAsync(401, "TOKEN_INVALID");
        await rig.UnavailableAsync(rig.TokenWith("{}", """{"kid":"perhaps-new"}"""));

        rig.Time.Advance(TimeSpan.FromSeconds(1));
        Assert.Contains("answered 500", await rig.UnavailableAsync(seen));
        await rig.UnavailableAsync();

        rig.Tool.Respond = rig.ServeKeysAsync;
        rig.Time.Advance(TimeSpan.FromSeconds(3));
        await rig.SendAsync(seen).OkAsync();
    }

    [Fact]
    public async Task A_failed_fetch_is_retried_no_later_than_the_refresh_interval()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Settings["Providers:test:KeyRefreshInterval"] = "00:00:10";
        await rig.StartAsync();
        await rig.KeysFetchedAsync(1);
        rig.Tool.Respond = KeyServer.Status(500);
        rig.Time.Advance(TimeSpan.FromSeconds(10));
        await rig.KeyFetchFailedAsync();

        rig.Tool.Respond = rig.ServeKeysAsync;
        rig.Time.Advance(TimeSpan.FromSeconds(10));

        await rig.KeysFetchedAsync(2);
        Assert.Equal(3, rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task With_no_keys_yet_requests_get_503_and_the_fetch_is_retried_within_seconds()
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = KeyServer.Status(503);
        await rig.StartAsync();
        await rig.UnavailableAsync();
        Assert.Equal(("KEYS_UNAVAILABLE", 503), (rig.Audit.Records[0].Code, rig.Audit.Records[0].Status));

        rig.Tool.Respond = rig.ServeKeysAsync;
        rig.Time.Advance(TimeSpan.FromSeconds(3));
        await rig.KeysFetchedAsync(1);

        await rig.SendAsync(rig.Token()).OkAsync();
    }
}
