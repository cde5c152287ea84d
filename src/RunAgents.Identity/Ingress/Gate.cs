using Microsoft.AspNetCore.Routing;
using Microsoft.AspNetCore.Routing.Patterns;

namespace RunAgents.Identity;

/// <summary>Turns away requests that have no verified user.</summary>
internal sealed class Gate(Auditor auditor, Preflight preflight)
{
    /// <summary>Marks a pipeline that has the gate. A branch's mark does not reach the root, which then gets a gate of its own.</summary>
    public const string PlacedMark = "RunAgents.Identity.GatePlaced";

    /// <summary>Builds the gate in front of the rest of a pipeline.</summary>
    public RequestDelegate Before(RequestDelegate next)
    {
        var corsFollows = preflight.IsCorsFurtherIn;
        return context => InvokeAsync(context, next, corsFollows);
    }

    /// <summary>Runs first, wherever the gate is: endpoints can run before a gate that was placed too late, and so can CORS.</summary>
    public Task GuardEndpointsAsync(HttpContext context, RequestDelegate next)
    {
        var admission = Admission.Of(context)!;
        if (admission.Refusal is null)
        {
            return Admit(context, admission, next);
        }

        EndpointGuard.Install(context, admission, RefuseAsync);
        return preflight.IsForCors(context.Request) ? Preflight.EndAtCorsAsync(context, next) : next(context);
    }

    public Task RefuseAsync(HttpContext context) => RefuseAsync(context, Admission.Of(context)!.Refusal!);

    public async Task RefuseAsync(HttpContext context, Refusal refusal)
    {
        var admission = Admission.Of(context);
        if (auditor.Count(AuditKind.Request, refusal))
        {
            await AuditAsync(context, admission, refusal);
        }

        await preflight.LetBrowserReadAsync(context);
        await refusal.ToResult().ExecuteAsync(context);
    }

    private Task InvokeAsync(HttpContext context, RequestDelegate next, bool corsFollows)
    {
        var admission = Admission.Of(context)!;
        if (admission.Principal is { } principal)
        {
            // Middleware before the gate may have put another login in its place.
            context.User = context.User.Identity is EndUserIdentity ? context.User : principal;
            return Admit(context, admission, next);
        }

        var endpoint = context.GetEndpoint();
        if (!admission.IsAnonymous(context, endpoint))
        {
            return corsFollows && preflight.IsForCors(context.Request) ? Preflight.PassEmptyAsync(context, next) : RefuseAsync(context);
        }

        // A fallback matches the paths of later middleware too, and opening it must not open them.
        return endpoint is RouteEndpoint { RequestDelegate: { } fallback, RoutePattern.PathSegments: [{ Parts: [RoutePatternParameterPart { IsCatchAll: true }] }] }
            && !admission.IsAnonymous(context, endpoint: null) && !preflight.IsForCors(context.Request)
            ? fallback(context)
            : next(context);
    }

    private Task Admit(HttpContext context, Admission admission, RequestDelegate next) =>
        admission.TryRecord() && auditor.Count(AuditKind.Request, refusal: null) ? AuditThenAsync(context, admission, next) : next(context);

    private async Task AuditThenAsync(HttpContext context, Admission admission, RequestDelegate next)
    {
        await AuditAsync(context, admission, refusal: null);
        await next(context);
    }

    private ValueTask AuditAsync(HttpContext context, Admission? admission, Refusal? refusal) =>
        auditor.WriteAsync(auditor.Describe(AuditKind.Request, refusal?.User ?? admission?.Token?.User, admission?.Settings.Agent.Resolve() ?? default, context.Request, refusal));
}
