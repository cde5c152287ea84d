using System.Text.Json;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

public sealed class AuditRecordTests
{
    [Theory]
    [InlineData(Store.Sqlite)]
    [InlineData(Store.PostgreSql)]
    public async Task Each_kind_of_record_is_stored_with_user_agent_and_trace_and_nothing_secret(Store store)
    {
        await using var stored = await StoreRig.CreateAsync(store);
        var rig = stored.Rig.With("Policies:main:Rules:0:Permission=ApprovalRequired", "Policies:main:Rules:0:Operations=POST", "Policies:main:Rules:1:Permission=Allow", "Policies:main:Rules:1:Operations=GET");
        stored.Options = options => options.StoreAudit = true;
        rig.Pipeline += app => app.MapRunAgentsApprovals(policy => policy.RequireAuthenticatedUser());
        rig.Builder += builder => builder.Services.AddAuthorization();
        await rig.StartAsync();

        await stored.ConsentAsync();
        var action = (await PostAsync()).GetRefusal()!.ActionId;
        await rig.SendAsync(rig.Token(Rig.Bob), $"/runagents/approvals/{action}/approve?q=private-query", request => request.Method = HttpMethod.Post).OkAsync();
        await PostAsync().OkAsync();
        await rig.SendAsync(rig.Token(), "/runagents/consent/grants/crm", request => request.Method = HttpMethod.Delete).OkAsync();
        await rig.SendAsync(null, "/me?q=private-query").RefusedAsync(401, "TOKEN_MISSING");
        await stored.StoredAsync(13);

        var records = await rig.RecordsAsync();
        Assert.Equal(rig.Audit.Records, records);
        Assert.Equal(
            [
                (AuditKind.ToolCall, "CONSENT_REQUIRED", Rig.Alice, null),
                (AuditKind.Consent, null, Rig.Alice, null),
                (AuditKind.ToolCall, "APPROVAL_REQUIRED", Rig.Alice, action),
                (AuditKind.Approval, null, Rig.Bob, action),
                (AuditKind.ToolCall, null, Rig.Alice, action),
                (AuditKind.Consent, null, Rig.Alice, null),
                (AuditKind.Request, "TOKEN_MISSING", null, null),
            ],
            records.Where(record => record is not { Kind: AuditKind.Request, Allowed: true }).Select(record => (record.Kind, record.Code, record.UserId, record.ActionId)));
        Assert.Equal(["granted", "approved", "revoked"], records.Select(record => record.Choice).OfType<string>());
        Assert.All(records, record => Assert.Matches($"^{Rig.AgentId} [0-9a-f]{{32}}$", $"{record.Agent} {record.TraceId}"));
        Assert.All(records.SkipLast(1).Chunk(2), pair => Assert.Equal((AuditKind.Request, pair[1].UserId, pair[1].TraceId), (pair[0].Kind, pair[0].UserId, pair[0].TraceId)));
        Assert.Equal(7, records.DistinctBy(record => record.TraceId).Count());
        Assert.DoesNotMatch($"private-|eyJ|access-|refresh-|code-|{AuthServer.ClientSecret}", string.Concat(await stored.Database.QueryAsync("SELECT record FROM runagents_audit")));

        Task<HttpResponseMessage> PostAsync() => rig.CallToolAsync("/pay?q=private-query", "POST", edit: request => request.Content = new StringContent("private-body"));
    }

    [Fact]
    public async Task A_request_and_its_calls_share_a_trace_ID_where_nothing_is_tracing()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.Builder = builder => builder.Logging.ClearProviders());

        await rig.CallToolAsync().OkAsync();
        await rig.CallToolAsync().OkAsync();

        Assert.Equal([2, 2], rig.Audit.Records.CountBy(record => record.TraceId!).Select(trace => trace.Value));
    }

    [Fact]
    public async Task A_consent_that_the_user_turns_down_is_recorded_without_the_callbacks_query()
    {
        await using var stored = await StoreRig.CreateAsync(Store.Memory);
        await stored.Rig.StartAsync();
        var state = AuthServer.Fields((await stored.Rig.LinkAsync()).Query)["state"];

        await stored.Rig.ReturnAsync($"/runagents/consent/callback?error=access_denied&error_description=private&state={state}");

        var record = Assert.Single(stored.Rig.Audit.Records, record => record.Kind == AuditKind.Consent);
        Assert.Equal(("CONSENT_INVALID", "crm", "The consent ended with access_denied."), (record.Code, record.Tool, record.Detail));
        Assert.DoesNotMatch($"private|{state}", JsonSerializer.Serialize(record));
    }

    [Fact]
    public async Task The_logged_line_names_the_agents_that_vouched_for_the_user()
    {
        using var domain = new TrustDomain();
        await using var rig = (await Rig.CreateAsync()).Trusts(domain);
        rig.CapturesAudit = false;
        await rig.StartAsync();

        await rig.PresentAsync(rig.Mint(domain.Issue())).OkAsync();

        Assert.Matches($"^Request GET /me allowed: user={Rig.Alice} .* trace=[0-9a-f]{{32}} via={Rig.AgentId}$", Assert.Single(rig.Logs.Entries, entry => entry.Category == "RunAgents.Identity.Audit").Message);
    }

    [Fact]
    public async Task The_logged_line_says_what_report_only_mode_let_through()
    {
        await using var rig = await EgressRig.StartAsync(rig => rig.CapturesAudit = false, "UnsafeReportOnly=true", "Policies:main:Rules:0:Operations=POST");

        await rig.CallToolAsync().OkAsync();

        Assert.Contains(rig.Logs.At(LogLevel.Information), line => line.EndsWith("would_refuse=POLICY_DENIED", StringComparison.Ordinal));
    }
}
