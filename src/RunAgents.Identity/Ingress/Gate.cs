using Microsoft.AspNetCore.Routing;

namespace RunAgents.Identity;

/// <summary>
/// Turns away requests that have no verified caller, at two places. <see cref="GuardEndpointsAsync"/> comes straight
/// after ingress and protects endpoints. <see cref="Before"/> stands where the app put it, or else next, and protects
/// the middleware behind it.
/// </summary>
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
        var admission = Admission.Required(context);
        if (admission.IsAdmitted)
        {
            return PassAdmittedAsync(context, admission, next);
        }

        GuardEndpoint(context, admission, admission.Refusal);
        return preflight.IsForCors(context.Request) ? Preflight.EndAtCorsAsync(context, next) : next(context);
    }

    public async Task RefuseAsync(HttpContext context, Refusal refusal)
    {
        var admission = Admission.Of(context);
        var signInWouldHelp = refusal.Code == RefusalCodes.TokenMissing && LoginPage.IsWantedBy(context.Request);
        var login = signInWouldHelp ? admission?.Settings.SignIns?.Login : null;
        if (auditor.Count(AuditKind.Request, refusal))
        {
            await AuditAsync(context, admission, login is null ? refusal : LoginPage.SentToSignIn);
        }

        if (login is not null)
        {
            await login.ChallengeAsync(context);
            return;
        }

        await preflight.LetBrowserReadAsync(context);
        await refusal.ToResult().ExecuteAsync(context);
    }

    /// <summary>What an endpoint runs, if its route matches every path.</summary>
    private static RequestDelegate? CatchAllHandler(Endpoint? endpoint) =>
        endpoint is RouteEndpoint route && route.MatchesEveryPath() ? route.RequestDelegate : null;

    // A method of its own, so that a request with a user does not allocate the closure.
    private void GuardEndpoint(HttpContext context, Admission admission, Refusal refusal) =>
        EndpointGuard.Install(context, admission, refused => RefuseAsync(refused, refusal));

    private Task InvokeAsync(HttpContext context, RequestDelegate next, bool corsFollows)
    {
        var admission = Admission.Required(context);
        if (admission.IsAdmitted)
        {
            // Middleware before the gate may have put another login in the place of a token's user.
            var isTheAppsOwn = admission.User?.SignIn is not null;
            if (!isTheAppsOwn && context.User.Identity is not EndUserIdentity)
            {
                context.User = admission.Principal;
            }

            return PassAdmittedAsync(context, admission, next);
        }

        if (admission.IsAnonymous(context, context.GetEndpoint()))
        {
            admission.NoteOpenRoute();
            return PassAnonymousAsync(context, admission, next);
        }

        if (corsFollows && preflight.IsForCors(context.Request))
        {
            return Preflight.PassEmptyAsync(context, next);
        }

        var hasSignIn = admission.Settings.SignIns is not null;
        return hasSignIn ? RefuseUnlessCallbackAsync(context, admission.Refusal) : RefuseAsync(context, admission.Refusal);
    }

    private async Task RefuseUnlessCallbackAsync(HttpContext context, Refusal refusal)
    {
        var isAnswered = await LoginPage.AnswerCallbackAsync(context);
        if (!isAnswered)
        {
            await RefuseAsync(context, refusal);
        }
    }

    private Task PassAnonymousAsync(HttpContext context, Admission admission, RequestDelegate next)
    {
        if (CatchAllHandler(context.GetEndpoint()) is not { } fallback)
        {
            return next(context);
        }

        var isPathListed = admission.IsAnonymous(context, endpoint: null);
        if (isPathListed || preflight.IsForCors(context.Request))
        {
            return next(context);
        }

        // A fallback matches the paths of later middleware too, and opening it must not open them. So they are skipped.
        return fallback(context);
    }

    private Task PassAdmittedAsync(HttpContext context, Admission admission, RequestDelegate next)
    {
        var isFirstGate = admission.TryRecord();
        if (!isFirstGate)
        {
            return next(context);
        }

        var isAudited = auditor.Count(AuditKind.Request, refusal: null);
        return isAudited ? AuditThenAsync(context, admission, next) : next(context);
    }

    private async Task AuditThenAsync(HttpContext context, Admission admission, RequestDelegate next)
    {
        await AuditAsync(context, admission, refusal: null);
        await next(context);
    }

    private ValueTask AuditAsync(HttpContext context, Admission? admission, Refusal? refusal)
    {
        var user = refusal?.User ?? admission?.User?.User;
        var agent = admission?.Settings.Agent.Resolve() ?? default;
        return auditor.WriteAsync(auditor.Describe(AuditKind.Request, user, agent, context.Request, refusal));
    }
}
