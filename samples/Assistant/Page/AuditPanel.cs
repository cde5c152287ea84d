using RunAgents.Identity;
using RunAgents.Identity.EntityFrameworkCore;

namespace Assistant.Page;

/// <summary>The trail holds everyone's records. A user sees their own, and what others decided on their held calls.</summary>
internal static class AuditPanel
{
    private const int Shown = 50;
    private const int Searched = 20_000;

    public static async Task<IResult> ReadAsync(AuditTrail trail, IEndUserAccessor users, CancellationToken cancellation)
    {
        var user = users.Current!;
        var own = await trail.QueryAsync(new AuditQuery { UserId = user.Id }, cancellation).Take(Searched)
            .Where(record => record.UserIssuer == user.Issuer && record.UserSubject == user.Subject && !IsPageUpkeep(record))
            .Take(Shown).ToListAsync(cancellation);

        var held = own.Where(record => record.Kind == AuditKind.ToolCall).Select(record => record.ActionId).OfType<string>().ToHashSet();
        var decisions = await trail.QueryAsync(new AuditQuery { Tool = "refunds" }, cancellation).Take(Searched)
            .Where(record => record is { Kind: AuditKind.Approval, ActionId: { } id } && held.Contains(id) && record.UserId != user.Id)
            .ToListAsync(cancellation);

        return Results.Ok(own.Concat(decisions).OrderByDescending(record => record.Time).Take(Shown).Select(record => new
        {
            record.Time,
            Kind = record.Kind.ToString(),
            record.UserId,
            record.Agent,
            record.Tool,
            record.Method,
            record.Choice,
            record.Code,
            record.Status,
        }));
    }

    // Every request is recorded, the page's polling too. Consents and approvals have records of their own.
    private static bool IsPageUpkeep(AuditRecord record) => record is { Kind: AuditKind.Request, Allowed: true, Url: not "/chat" };
}
