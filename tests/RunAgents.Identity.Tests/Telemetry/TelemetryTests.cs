using System.Diagnostics;
using OpenTelemetry.Metrics;
using OpenTelemetry.Trace;

namespace RunAgents.Identity.Tests;

/// <summary>The SDK listens to the whole process, so these run alone.</summary>
[CollectionDefinition(nameof(TelemetryTests), DisableParallelization = true)]
[Collection(nameof(TelemetryTests))]
public sealed class TelemetryTests
{
    private const string Name = "RunAgents.Identity";

    private readonly List<Metric> _metrics = [];
    private readonly List<Activity> _spans = [];

    [Fact]
    public async Task OpenTelemetry_receives_decisions_fetches_and_cache_hits_and_no_user()
    {
        await using var server = await AuthServer.StartAsync();
        await using var rig = (await Rig.CreateAsync()).With("Policies:main:Rules:0:Operations=GET");
        server.Serve(rig.Settings, "ClientCredentials");
        rig.Builder = Export;
        await rig.StartAsync();
        var token = rig.Token();

        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync($"/{Rig.Alice}")).OkAsync();
        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync("/")).OkAsync();
        await rig.InRequestAsync(token, _ => rig.Tools.PostAsync("/", null)).RefusedAsync(403, "POLICY_DENIED");
        await rig.InRequestAsync(token, _ => rig.Tools.GetAsync($"{server.Url}/{Rig.Alice}")).RefusedAsync(403, "TOOL_NOT_REGISTERED");
        await rig.SendAsync(null).RefusedAsync(401, "TOKEN_MISSING");

        Assert.Equal(
            [
                "runagents.cache.lookups cache=tool_tokens outcome=hit: 1",
                "runagents.cache.lookups cache=tool_tokens outcome=miss: 1",
                "runagents.cache.lookups cache=user_tokens outcome=hit: 3",
                "runagents.cache.lookups cache=user_tokens outcome=miss: 1",
                "runagents.decisions code=ALLOWED kind=Request tool=: 4",
                "runagents.decisions code=ALLOWED kind=ToolCall tool=crm: 2",
                "runagents.decisions code=POLICY_DENIED kind=ToolCall tool=crm: 1",
                "runagents.decisions code=TOKEN_MISSING kind=Request tool=: 1",
                "runagents.decisions code=TOOL_NOT_REGISTERED kind=ToolCall tool=: 1",
                $"runagents.key.fetches issuer={rig.Issuer.Issuer} outcome=ok: 1",
                "runagents.token.fetches outcome=ok tool=crm: 1",
            ],
            Series(rig));
        var allowed = $"runagents.tool_call agent={Rig.AgentId} outcome=ok rule=RunAgents:Policies:main:Rules:0 tool=crm: Unset";
        Assert.Equal(
            [
                $"runagents.key_fetch issuer={rig.Issuer.Issuer} outcome=ok: Unset",
                "runagents.token_fetch outcome=ok tool=crm: Unset",
                $"runagents.tool_call agent={Rig.AgentId} code=POLICY_DENIED outcome=refused tool=crm: Error",
                $"runagents.tool_call agent={Rig.AgentId} code=TOOL_NOT_REGISTERED outcome=refused: Error",
                allowed,
                allowed,
            ],
            _spans.Select(span => $"{span.OperationName} {Shown(span.TagObjects)}: {span.Status}").Order(StringComparer.Ordinal));
        Assert.Equal(rig.Audit.ToolCalls.Select(record => record.TraceId), _spans.Where(span => span.OperationName == "runagents.tool_call").Select(span => span.TraceId.ToHexString()));
    }

    [Fact]
    public async Task A_failed_token_fetch_is_counted_and_marks_its_span()
    {
        await using var server = await AuthServer.StartAsync();
        await using var rig = await Rig.CreateAsync();
        server.Serve(rig.Settings, "ClientCredentials");
        server.Instead = Results.BadRequest(new { error = "invalid_client" }).ExecuteAsync;
        rig.Builder = Export;
        await rig.StartAsync();

        await rig.CallToolAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE");

        Assert.Contains("runagents.token.fetches outcome=failed tool=crm: 1", Series(rig));
        Assert.Equal(ActivityStatusCode.Error, Assert.Single(_spans, span => span.OperationName == "runagents.token_fetch").Status);
    }

    [Fact]
    public async Task Dropped_audit_records_are_counted()
    {
        var commits = new Commits();
        await using var stored = await AuditRig.CreateAsync(Store.Sqlite, commits, queueSize: 1);
        stored.Rig.Builder += Export;
        await stored.Rig.StartAsync();
        var release = commits.Hold(out var reached);
        await stored.Rig.RecordAsync(1);
        await reached;

        await stored.Rig.RecordAsync(4);
        release.SetResult();

        Assert.Contains("runagents.audit.dropped : 3", Series(stored.Rig));
    }

    private static string Shown(IEnumerable<KeyValuePair<string, object?>> tags) =>
        string.Join(' ', tags.Select(tag => $"{tag.Key["runagents.".Length..]}={tag.Value}").Order(StringComparer.Ordinal));

    private void Export(WebApplicationBuilder builder) => builder.Services.AddOpenTelemetry()
        .WithMetrics(metrics => metrics.AddMeter(Name).AddInMemoryExporter(_metrics))
        .WithTracing(tracing => tracing.AddSource(Name).SetSampler(new AlwaysOnSampler()).AddInMemoryExporter(_spans));

    private List<string> Series(Rig rig)
    {
        rig.Agent.Services.GetRequiredService<MeterProvider>().ForceFlush();
        List<string> series = [];
        foreach (var metric in _metrics)
        {
            foreach (var point in metric.GetMetricPoints())
            {
                List<KeyValuePair<string, object?>> tags = [];
                foreach (var tag in point.Tags)
                {
                    tags.Add(tag);
                }

                series.Add($"{metric.Name} {Shown(tags)}: {point.GetSumLong()}");
            }
        }

        return [.. series.Order(StringComparer.Ordinal)];
    }
}
