using System.Globalization;

namespace RunAgents.Identity.WebConsole;

/// <summary>One request's chain of custody: its records, and those of the approvals that it asked for or used.</summary>
internal static class CustodyPage
{
    public const string Segment = "/request";

    private const int MaxRecords = 200;
    private const int MaxApprovals = 10;

    private static readonly TimeSpan TraceReach = TimeSpan.FromDays(1);

    // A request can wait for 30 days, and its approval can last as long.
    private static readonly TimeSpan ApprovalReach = TimeSpan.FromDays(60);

    public static string LinkTo(Visit visit, AuditRecord record) => visit.Link(Section.Audit.Path + Segment, new()
    {
        ["trace"] = record.TraceId,
        ["user"] = record.UserId,
        ["issuer"] = record.UserIssuer,
        ["at"] = Show.Utc(record.Time, "s"),
    });

    public static async Task<IResult> ShowAsync(Visit visit, AuditSearch search, CancellationToken cancellation)
    {
        var trace = visit.Query("trace");
        var isTime = DateTimeOffset.TryParseExact(visit.Query("at"), "s", CultureInfo.InvariantCulture, DateTimeStyles.AssumeUniversal, out var at);
        if (!isTime || at.Year is < 1970 or >= 3000)
        {
            return NotFound(visit);
        }

        // A caller can choose their trace ID, so others' records under the same one are no part of this request.
        var user = visit.Query("user") is { Length: > 0 } id ? id : null;
        var query = new AuditQuery { UserId = user, From = at - TraceReach, Until = at + TraceReach };
        var found = await search.PageAsync(new AuditFilter(query) { TraceId = trace, HasNoUser = user is null }, before: null, MaxRecords, cancellation);

        // The same ID at another provider is another user.
        var own = found.FindAll(hit => (hit.Record?.UserIssuer ?? "") == visit.Query("issuer"));
        var isFull = found.Count == MaxRecords;
        if (own.Count == 0 && !isFull)
        {
            return NotFound(visit);
        }

        var approvals = RecordsOf(own).Where(record => record.ActionId is not null).DistinctBy(record => record.ActionId).ToList();
        List<AuditHit> linked = [];
        foreach (var held in approvals.Take(MaxApprovals))
        {
            var around = new AuditQuery { Tool = held.Tool, From = at - ApprovalReach, Until = at + ApprovalReach };
            linked.AddRange(await search.PageAsync(new AuditFilter(around) { ActionId = held.ActionId }, before: null, MaxRecords, cancellation));
        }

        var isCut = isFull || linked.Count >= MaxRecords || approvals.Count > MaxApprovals;
        var cut = Show.Notice($"<p>Only the newest {MaxRecords} records of the request, and of each of {MaxApprovals} approvals, are shown. Search for the rest.</p>", Tone.Wait);
        var steps = own.Concat(linked).DistinctBy(hit => hit.At).OrderBy(hit => hit.Record?.Time).ThenBy(hit => hit.At.Position);
        return visit.Page("Chain of custody", "One request from the user to each tool, with the approvals that it asked for or used.", $"""
            {(isCut ? cut : null)}
            <ol class="chain">{RecordsOf(steps).Select(record => Step(visit, record, trace))}</ol>
            """);
    }

    private static IEnumerable<AuditRecord> RecordsOf(IEnumerable<AuditHit> hits) => hits.Select(hit => hit.Record).OfType<AuditRecord>();

    private static IResult NotFound(Visit visit) =>
        visit.Problem("No such request", $"<p>No stored record belongs to it. It may have been pruned.</p>", StatusCodes.Status404NotFound);

    private static Html Step(Visit visit, AuditRecord record, string trace)
    {
        Html elsewhere = $"""<a href="{LinkTo(visit, record)}">Another request</a>, under the same approval""";
        return $"""
            <li class="{AuditWords.ToneOf(record).Class()}"><article class="card stack">
            <div class="row"><h2>{AuditWords.Event(record)}</h2>{AuditWords.Decision(record)}<span class="grow"></span><small>{Show.Time(record.Time)}</small></div>
            <dl>
            {Show.Fact("User", (Html)$"{AuditWords.Caller(record)}{Show.Aside(AuditWords.Issuer(record))}")}
            {Show.Fact("Through", Show.Code(record.Actors))}
            {Show.Fact(record.AgentAttested ? "Agent, attested" : "Agent", Show.Code(record.Agent))}
            {Show.Fact("Address", record.Kind == AuditKind.Approval ? null : Show.Code($"{record.Method} {record.Url}"))}
            {Show.Fact("MCP", Show.Code($"{record.McpMethod} {record.McpTool}".Trim()))}
            {Show.Fact("Rule", Show.Code(record.Rule))}
            {Show.Fact("Condition", Show.Code(record.Condition))}
            {Show.Fact("Code", Show.Code(record.Code))}
            {Show.Fact("Would be refused", Show.Code(record.WouldRefuse))}
            {Show.Fact("Status", record.Status?.ToString(CultureInfo.InvariantCulture))}
            {Show.Fact("Detail", record.Detail)}
            {Show.Fact("Trace", record.TraceId == trace ? Show.Code(trace) : elsewhere)}
            </dl>
            </article></li>
            """;
    }
}
