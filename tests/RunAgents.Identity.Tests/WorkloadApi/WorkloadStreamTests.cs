using System.Net.Security;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Https;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace RunAgents.Identity.Tests;

public class WorkloadStreamTests
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task The_agent_is_attested_from_its_first_call_and_each_message_replaces_the_last(bool tcp)
    {
        await using var w = await WorkloadRig.CreateAsync(tcp);
        await w.Rig.StartAsync();
        await w.Rig.CallToolAsync().OkAsync();
        Assert.True(w.Rig.Audit.ToolCalls.Single().AgentAttested);

        await w.SendAsync(w.Svid(WorkloadRig.OtherId));
        await w.UnidentifiedAsync($"its SVIDs are for '{WorkloadRig.OtherId}'");
        await w.SendAsync();
        await w.UnidentifiedAsync("empty list");

        var (until, second) = (w.Rig.Time.GetUtcNow().AddHours(3), w.Svid(WorkloadRig.OtherId));
        await w.SendAsync(second, w.Svid(until: until));
        await w.HealthAsync(HealthStatus.Healthy, $"{Rig.AgentId}, valid until {until:u}");
        await w.Rig.CallToolAsync().OkAsync();
        Assert.DoesNotContain((string)second["x509_svid_key"]!, w.Rig.Logs.Everything);

        await w.Rig.Agent.DisposeAsync();
        await Expect.EventuallyAsync(async () => await w.CountAsync("open") == 0);
    }

    [Fact]
    public async Task An_svid_from_a_clock_that_runs_ahead_is_taken_once_it_is_valid()
    {
        await using var w = await WorkloadRig.StartAsync();
        await w.SendAsync(w.Svid(from: w.Rig.Time.GetUtcNow().AddSeconds(90)));
        await w.UnidentifiedAsync("does not verify");

        await w.AdvanceAsync(35);

        await w.Rig.CallToolAsync().OkAsync();
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_unusable_svid_is_dropped_and_never_makes_the_next_one_the_default()
    {
        await using var w = await WorkloadRig.CreateAsync();
        w.Rig.Settings["Agent"] = null;
        await w.Rig.StartAsync();
        using var stranger = new TrustDomain();
        (string Field, string Value, string Cause)[] faults =
        [
            ("x509_svid", "AAEC", "does not hold from 1 to 10 certificates"),
            ("x509_svid_key", "", "has a key that is not"),
            ("x509_svid_key", (string)w.Svid()["x509_svid_key"]!, "does not belong to its private key"),
            ("bundle", Convert.ToBase64String(stranger.Root.RawData), "does not verify"),
            ("spiffe_id", WorkloadRig.OtherId, $"names {Rig.AgentId}"),
        ];
        foreach (var (field, value, cause) in faults)
        {
            var bad = w.Svid();
            bad[field] = value;
            await w.SendAsync(bad, w.Svid(WorkloadRig.OtherId));
            await w.UnidentifiedAsync(cause);
            await w.SendAsync(w.Svid(WorkloadRig.OtherId), bad);
            await w.HealthAsync(HealthStatus.Degraded, $"{WorkloadRig.OtherId}, valid until");
        }

        await w.SetAsync(new { x509 = new { crl = new[] { new byte[4 * 1024 * 1024] } } });
        await w.HealthAsync(HealthStatus.Degraded, "ResourceExhausted");
    }

    [Fact]
    public async Task A_denial_withdraws_the_svids_and_is_retried_after_a_pause_that_starts_afresh_with_each_success()
    {
        await using var w = await WorkloadRig.StartAsync();
        await w.SetAsync(new { error = "PERMISSION_DENIED" });
        await w.UnidentifiedAsync("denies this workload");

        // Each attempt fails in another way than the last, which shows that the agent has seen it.
        var (opened, denied) = (1, true);
        foreach (var pause in new[] { 1, 2, 4, 8, 16, 30, 30 })
        {
            denied = !denied;
            await w.SetAsync(new { error = denied ? "PERMISSION_DENIED" : "UNAVAILABLE" });
            w.Rig.Time.Advance(TimeSpan.FromSeconds(pause - 0.1));
            Assert.Equal(opened, await w.CountAsync("opened"));
            w.Rig.Time.Advance(TimeSpan.FromSeconds(0.1));
            await w.UnidentifiedAsync(denied ? "PermissionDenied" : "Unavailable");
            Assert.Equal(++opened, await w.CountAsync("opened"));
        }

        foreach (var pause in new[] { 30, 1 })
        {
            await w.SendAsync(w.Svid());
            await w.AdvanceAsync(pause);
            await w.HealthAsync(HealthStatus.Healthy);
            await w.SetAsync(new { error = "UNAVAILABLE" });
            await w.HealthAsync(HealthStatus.Degraded);
        }
    }

    [Fact]
    public async Task An_outage_keeps_the_svid_until_it_expires_and_the_agent_recovers()
    {
        Assert.SkipWhen(OperatingSystem.IsWindows(), "The peer comes back at the same address only on a Unix socket.");
        await using var w = await WorkloadRig.CreateAsync();
        await w.SendAsync(w.Svid(until: w.Rig.Time.GetUtcNow().AddMinutes(2)));
        await w.Rig.StartAsync();

        await w.SetAsync(new { up = false });
        await w.HealthAsync(HealthStatus.Degraded);
        await w.AdvanceAsync(119);
        await w.HealthAsync(HealthStatus.Degraded, "cannot be reached");
        await w.Rig.CallToolAsync().OkAsync();
        await w.AdvanceAsync(1);
        await w.UnidentifiedAsync("expired at");

        await w.SendAsync(w.Svid());
        await w.SetAsync(new { up = true });
        await w.HealthAsync(HealthStatus.Healthy, secondsPerTry: 1);
        await w.Rig.CallToolAsync().OkAsync();
    }

    [Fact]
    public async Task An_invalid_argument_is_not_retried_or_waited_out()
    {
        await using var w = await WorkloadRig.CreateAsync();
        await w.SetAsync(new { error = "INVALID_ARGUMENT" });
        await w.Rig.StartAsync().WaitAsync(Expect.Patience, TestContext.Current.CancellationToken);

        await w.AdvanceAsync(60);
        await w.UnidentifiedAsync("rejects the request");
        Assert.Equal(1, await w.CountAsync("opened"));
    }

    [Fact]
    public async Task Start_up_waits_fifteen_seconds_for_a_silent_server()
    {
        await using var w = await WorkloadRig.CreateAsync();
        await w.SetAsync(new { x509 = (object?)null });
        var starting = w.Rig.StartAsync();
        await Expect.EventuallyAsync(async () => await w.CountAsync("opened") == 1);

        await w.AdvanceAsync(14);
        Assert.Equal(1, await w.CountAsync("opened"));
        Assert.False(starting.IsCompleted);
        await w.AdvanceAsync(1);
        await starting.WaitAsync(Expect.Patience, TestContext.Current.CancellationToken);
        await w.UnidentifiedAsync("has not answered yet");

        await w.SendAsync(w.Svid());
        await w.HealthAsync(HealthStatus.Healthy);
    }

    [Fact]
    public async Task A_federated_bundle_vouches_for_its_own_domain_and_only_while_it_is_sent()
    {
        const string ToolId = "spiffe://partner.example/crm";
        using var partner = new TrustDomain();
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0, listen => listen.UseHttps(new TlsHandshakeCallbackOptions
        {
            OnConnection = _ => new(new SslServerAuthenticationOptions { ServerCertificate = partner.Issue(ToolId) }),
        })));
        await using var tool = builder.Build();
        tool.Run(context =>
        {
            context.Response.Headers.Connection = "close";
            return Task.CompletedTask;
        });
        await tool.StartAsync(TestContext.Current.CancellationToken);
        var url = tool.Urls.First();
        await using var w = await WorkloadRig.StartAsync($"Tools:crm:BaseUrl={url}", "Tools:crm:MutualTls=true", $"Tools:crm:SpiffeId={ToolId}");

        var hours = 1;
        foreach (var (name, trusted) in new[] { ("spiffe://partner.example", true), ("spiffe://other.example", false), ("partner.example", true) })
        {
            var until = w.Rig.Time.GetUtcNow().AddHours(++hours);
            var bundles = new Dictionary<string, byte[]> { [name] = [.. w.Domain.Root.RawData, .. partner.Root.RawData] };
            await w.SetAsync(new { x509 = new { svids = new[] { w.Svid(until: until) }, federated_bundles = bundles } });
            await w.HealthAsync(HealthStatus.Healthy, $"{until:u}");

            var error = await Record.ExceptionAsync(async () => (await w.Rig.CallToolAsync(url)).EnsureSuccessStatusCode());
            Assert.True(trusted ? error is null : error is HttpRequestException, $"{name}: {error}");
        }
    }
}
