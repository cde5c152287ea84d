using System.Buffers.Text;
using System.Text;
using System.Threading.Channels;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Extensions.Hosting;

namespace RunAgents.Identity.Tests;

public class TicketTests
{
    private static readonly TimeSpan Hour = TimeSpan.FromHours(1);

    [Fact]
    public async Task A_background_service_runs_each_queued_job_as_its_user_after_the_token_has_expired()
    {
        await using var rig = await Rig.CreateAsync();
        var queue = Channel.CreateUnbounded<string>();
        rig.Builder = builder => builder.Services.AddHostedService(services => new Worker(queue.Reader, services.GetRequiredService<EndUserTickets>(), () => rig.Tools));
        await rig.StartAsync();
        string[] tickets = [await CaptureAsync(rig, 3 * Hour), await CaptureAsync(rig, 3 * Hour, Rig.Bob), await CaptureAsync(rig, 3 * Hour)];

        rig.Time.Advance(2 * Hour);
        Assert.All(tickets, ticket => Assert.True(queue.Writer.TryWrite(ticket)));
        await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 3);

        Assert.Equal([Rig.Alice, Rig.Bob, Rig.Alice], rig.Tool.Calls.Select(call => call.UserId));
    }

    [Fact]
    public async Task A_ticket_opens_on_a_replica_that_shares_the_key_ring_and_names_the_fix_on_one_that_does_not()
    {
        using KeyRingFolder shared = new(), other = new();
        await using var first = await StartAsync(shared, rig => (rig.Settings["Providers:b:Issuer"], rig.Settings["Providers:b:Audience"]) = ($"{rig.Issuer.Issuer}/b", "b"));
        await using var second = await StartAsync(shared);
        await using var stranger = await StartAsync(other);
        var ticket = await CaptureAsync(first, Hour);

        using (Tickets(second).Resume(ticket))
        {
            await second.Tools.GetAsync("/").OkAsync();
        }

        // The second replica has one provider, but the user came in where there are two.
        Assert.Equal((Rig.Alice, first.Issuer.Issuer), (second.Tool.Calls[0].UserId, second.Tool.Calls[0].Headers["X-End-User-Issuer"].ToString()));
        Assert.Contains("SetApplicationName", Refused(stranger, ticket, "TICKET_INVALID"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_tampered_or_expired_ticket_is_refused_and_leaves_no_user()
    {
        await using var rig = await Rig.RunAsync();
        var ticket = await CaptureAsync(rig, Hour);

        string[] changed = ["", "not a ticket", ticket[..^4], ticket.PadRight(65_537), .. Enumerable.Range(0, 20).Select(i => Flip(ticket, i * (ticket.Length - 2) / 20))];
        Assert.All(changed, text => Refused(rig, text, "TICKET_INVALID"));
        rig.Time.Advance(Hour);
        Refused(rig, ticket, "TICKET_EXPIRED");
        Refused(rig, ticket.PadRight(65_536), "TICKET_EXPIRED");
        await Expect.EventuallyAsync(() => rig.Audit.Records.Any(record => record is { Kind: AuditKind.Ticket, Code: "TICKET_EXPIRED", UserId: Rig.Alice }));

        await rig.Tools.GetAsync("/").RefusedAsync(403, "USER_REQUIRED");

        static string Flip(string text, int at) => $"{text[..at]}{(text[at] == 'A' ? 'B' : 'A')}{text[(at + 1)..]}";
    }

    [Fact]
    public async Task A_ticket_holds_the_claims_and_not_the_token()
    {
        await using var rig = await Rig.RunAsync();
        var token = rig.Token(edit: token => token.Claims["roles"] = "finance");
        var ticket = await rig.InRequestAsync(token, _ => Task.FromResult(Tickets(rig).Capture(Hour)));

        var protector = rig.Agent.Services.GetRequiredService<IDataProtectionProvider>().CreateProtector("RunAgents.Identity", "Ticket");
        Assert.DoesNotContain(token.Split('.')[2], Encoding.UTF8.GetString(protector.Unprotect(Base64Url.DecodeFromChars(ticket))));
        using (Tickets(rig).Resume(ticket))
        {
            Assert.Equal(["finance"], User(rig)!.Claims["roles"]);
        }
    }

    [Fact]
    public async Task A_ticket_made_under_a_ticket_cannot_outlive_it()
    {
        await using var rig = await Rig.RunAsync();
        string renewed;
        using (Tickets(rig).Resume(await CaptureAsync(rig, Hour)))
        {
            renewed = Tickets(rig).Capture(24 * Hour);
        }

        rig.Time.Advance(Hour);

        Refused(rig, renewed, "TICKET_EXPIRED");
    }

    [Fact]
    public async Task Leaving_a_ticket_ends_it_for_tasks_it_started_and_brings_back_the_outer_user()
    {
        await using var rig = await Rig.RunAsync();
        var bobs = await CaptureAsync(rig, Hour, Rig.Bob);

        var seen = await rig.AsUserAsync(Rig.Alice, async _ =>
        {
            var left = new TaskCompletionSource();
            Task<string?> straggler;
            string? inside;
            using (Tickets(rig).Resume(bobs))
            {
                inside = User(rig)?.Id;
                straggler = left.Task.ContinueWith(_ => User(rig)?.Id, TaskScheduler.Default);
            }

            left.SetResult();
            return (inside, User(rig)?.Id, await straggler);
        });

        Assert.Equal((Rig.Bob, Rig.Alice, null), seen);
    }

    [Fact]
    public async Task Work_that_outlives_its_request_without_a_ticket_is_told_the_way()
    {
        await using var rig = await Rig.RunAsync();
        var go = new TaskCompletionSource();
        var late = await rig.AsUserAsync(Rig.Alice, tools => Task.FromResult(Task.Run(async () =>
        {
            await go.Task;
            await Expect.EventuallyAsync(() => User(rig) is null);
            return await tools.GetAsync("/");
        })));

        go.SetResult();

        Assert.Matches("has ended.*EndUserTickets.Capture.*Resume", await late.RefusedAsync(403, "USER_REQUIRED"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Capturing_needs_a_user_and_a_lifetime_of_at_most_thirty_days()
    {
        await using var rig = await Rig.RunAsync();

        Assert.Equal("USER_REQUIRED", Assert.Throws<RefusalException>(() => Tickets(rig).Capture(Hour)).Refusal.Code);
        await Assert.ThrowsAsync<ArgumentOutOfRangeException>(() => CaptureAsync(rig, TimeSpan.FromDays(31)));
        await Assert.ThrowsAsync<ArgumentOutOfRangeException>(() => CaptureAsync(rig, TimeSpan.Zero));
    }

    [Fact]
    public async Task A_ticket_of_format_1_opens_whole()
    {
        using var ring = KeyRingFolder.OfFixtures();
        var clock = new Microsoft.Extensions.Time.Testing.FakeTimeProvider(new DateTimeOffset(2026, 12, 21, 0, 0, 0, TimeSpan.Zero));
        var services = new ServiceCollection().AddSingleton<TimeProvider>(clock);
        ring.AddTo(services.AddRunAgentsIdentity().Services);
        await using var worker = services.BuildServiceProvider();

        using (worker.GetRequiredService<EndUserTickets>().Resume(File.ReadAllText(KeyRingFolder.Fixture("format-1/ticket.txt"))))
        {
            var user = worker.GetRequiredService<IEndUserAccessor>().Current!;
            Assert.Equal(("zoë@example.com", "test|zoë@example.com", "true"), (user.Id, user.Subject, user.Claims["email_verified"].Single()));
            Assert.Equal(user.Claims["iss"].Single(), user.Issuer);
        }
    }

    private static EndUserTickets Tickets(Rig rig) => rig.Agent.Services.GetRequiredService<EndUserTickets>();

    private static EndUser? User(Rig rig) => rig.Agent.Services.GetRequiredService<IEndUserAccessor>().Current;

    private static Task<string> CaptureAsync(Rig rig, TimeSpan lifetime, string user = Rig.Alice) => rig.AsUserAsync(user, _ => Task.FromResult(Tickets(rig).Capture(lifetime)));

    private static string Refused(Rig rig, string ticket, string code)
    {
        var refusal = Assert.Throws<RefusalException>(() => Tickets(rig).Resume(ticket)).Refusal;
        Assert.Equal(code, refusal.Code);
        return refusal.Detail;
    }

    private static async Task<Rig> StartAsync(KeyRingFolder ring, Action<Rig>? change = null)
    {
        var rig = await Rig.CreateAsync();
        rig.Builder = builder => ring.AddTo(builder.Services);
        change?.Invoke(rig);
        await rig.StartAsync();
        return rig;
    }

    private sealed class Worker(ChannelReader<string> queue, EndUserTickets tickets, Func<HttpClient> tools) : BackgroundService
    {
        protected override async Task ExecuteAsync(CancellationToken stoppingToken)
        {
            await foreach (var ticket in queue.ReadAllAsync(stoppingToken))
            {
                using (tickets.Resume(ticket))
                {
                    await tools().GetAsync("/", stoppingToken);
                }
            }
        }
    }
}
