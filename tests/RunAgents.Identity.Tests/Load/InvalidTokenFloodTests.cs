using System.Diagnostics.Metrics;
using Microsoft.Extensions.Logging;
using Moq;

namespace RunAgents.Identity.Tests;

public sealed class InvalidTokenFloodTests
{
    private const int LinesPerCode = 100;

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_flood_of_invalid_tokens_evicts_no_valid_one_and_does_not_flood_the_log()
    {
        const int Users = 20;
        await using var rig = await Rig.CreateAsync();
        (rig.CapturesAudit, rig.Settings["UserTokenCacheSize"]) = (false, $"{Users}");
        await rig.StartAsync();
        var hits = 0;
        using var listener = OnCacheHit(rig, () => Interlocked.Increment(ref hits));
        var valid = Enumerable.Range(0, Users).Select(user => rig.Token($"user{user}@example.com")).ToList();
        await Task.WhenAll(valid.Select(token => rig.SendAsync(token).OkAsync()));
        var linesBefore = Lines(rig).Count;

        // The cache is full, so one more entry would evict.
        await FloodAsync(1000, i => rig.SendAsync((i % 5) switch
        {
            0 => $"garbage-{i}",
            1 => rig.Token()[..^8] + "AAAAAAAA",
            2 => rig.Token(edit: token => token.Header["kid"] = $"key-{i}"),
            3 => rig.Token(edit: token => token.Claims["aud"] = "another-agent"),
            _ => rig.Token(edit: token => token.Claims["email_verified"] = false),
        }).RefusedAsync(401, "TOKEN_INVALID"));

        Assert.Equal(LinesPerCode, Lines(rig).Count - linesBefore);
        Assert.Equal(0, hits);
        await Task.WhenAll(valid.Select(token => rig.SendAsync(token).OkAsync()));
        Assert.Equal(Users, hits);

        await rig.SendAsync(null).RefusedAsync(401, "TOKEN_MISSING");
        Assert.Contains("refused with TOKEN_MISSING", Lines(rig)[^1]);

        rig.Time.Advance(TimeSpan.FromMinutes(1));
        Assert.StartsWith("900 more refusals with TOKEN_INVALID", Assert.Single(Lines(rig), line => line.Contains("more refusals")));
        await rig.SendAsync("garbage").RefusedAsync(401, "TOKEN_INVALID");
        Assert.Contains("refused with TOKEN_INVALID", Lines(rig)[^1]);
    }

    [Fact]
    public async Task Every_refused_tool_call_is_logged_though_it_has_no_user()
    {
        await using var rig = await Rig.CreateAsync();
        rig.CapturesAudit = false;
        await rig.StartAsync();

        for (var i = 0; i < 120; i++)
        {
            await rig.Tools.GetAsync("/").RefusedAsync(403, "USER_REQUIRED");
        }

        Assert.Equal(120, rig.Logs.Entries.Count(entry => entry.Message.Contains("refused with USER_REQUIRED")));
    }

    [Fact]
    public async Task Every_refusal_of_a_verified_user_is_logged()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.CapturesAudit = false, "Policies:main:Rules:0:Operations=POST");

        await FloodAsync(LinesPerCode + 5, _ => rig.CallToolAsync().RefusedAsync(403, "POLICY_DENIED"));

        Assert.Equal(LinesPerCode + 5, Lines(rig).Count(line => line.Contains("refused with POLICY_DENIED")));
    }

    [Fact]
    public async Task A_failing_sink_is_offered_every_record_without_flooding_the_log_and_the_last_count_comes_at_shutdown()
    {
        var sink = new Mock<IAuditSink>();
        sink.Setup(sink => sink.WriteAsync(It.IsAny<AuditRecord>(), It.IsAny<CancellationToken>())).Throws<IOException>();
        await using var rig = await Rig.CreateAsync();
        rig.CapturesAudit = false;
        rig.Builder = builder => builder.Services.AddSingleton(sink.Object);
        await rig.StartAsync();

        for (var i = 0; i < LinesPerCode + 5; i++)
        {
            await rig.SendAsync(null).RefusedAsync(401, "TOKEN_MISSING");
        }

        await rig.Agent.DisposeAsync();

        Assert.Equal(LinesPerCode + 5, sink.Invocations.Count);
        Assert.Equal(LinesPerCode, rig.Logs.At(LogLevel.Error).Count);
        Assert.StartsWith("5 more refusals with TOKEN_MISSING", Lines(rig)[^1]);
    }

    private static Task FloodAsync(int count, Func<int, Task> send) =>
        Parallel.ForAsync(0, count, new ParallelOptions { MaxDegreeOfParallelism = 4 }, async (i, _) => await send(i));

    private static List<string> Lines(Rig rig) =>
    [
        .. rig.Logs.Entries
            .Where(entry => entry.Level is >= LogLevel.Information and not LogLevel.None && entry.Category.StartsWith("RunAgents.Identity", StringComparison.Ordinal))
            .Select(entry => entry.Message),
    ];

    private static MeterListener OnCacheHit(Rig rig, Action count)
    {
        var meters = rig.Agent.Services.GetRequiredService<IMeterFactory>();
        var listener = new MeterListener
        {
            InstrumentPublished = (instrument, listener) =>
            {
                if (instrument.Meter.Scope == meters && instrument.Name == "runagents.cache.lookups")
                {
                    listener.EnableMeasurementEvents(instrument);
                }
            },
        };
        listener.SetMeasurementEventCallback<long>((_, _, tags, _) =>
        {
            if (tags is [{ Value: "user_tokens" }, { Value: "hit" }])
            {
                count();
            }
        });
        listener.Start();
        return listener;
    }
}
