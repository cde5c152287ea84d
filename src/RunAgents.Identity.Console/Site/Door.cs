using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;

namespace RunAgents.Identity.WebConsole;

/// <summary>Maps the console's routes, each behind the same checks. A page is given a <see cref="Visit"/> only once they have passed.</summary>
internal sealed class Door(RouteGroupBuilder routes, AuthorizationPolicy administrators, Approvers approvers)
{
    public const string GivenTo = "MapRunAgentsConsole";

    private const string ContentPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

    public IEndpointConventionBuilder Get(Section section, string path, Func<Visit, Task<IResult>> show) =>
        routes.MapGet(section.Path + path, Guarded(section, show));

    public IEndpointConventionBuilder Post(Section section, string path, Func<Visit, Task<IResult>> act) =>
        routes.MapPost(section.Path + path, Guarded(section, visit => WithFormAsync(visit, act)));

    // For every kind of proof, since a proxy may turn its own cookie into a bearer token, and whatever AllowedDomains lists.
    private static Refusal? CheckSite(HttpRequest request, VerifiedUser caller)
    {
        if (HttpMethods.IsGet(request.Method) || CrossSite.IsSameOrigin(request))
        {
            return null;
        }

        return new Refusal(RefusalCodes.CallerNotAllowed, "Another site made the browser send this form. Use the console's own pages.");
    }

    private static async Task<IResult> WithFormAsync(Visit visit, Func<Visit, Task<IResult>> act)
    {
        if (await visit.ReadFormAsync() is { } problem)
        {
            return visit.Problem("Nothing was done", $"<p>{problem}</p>", StatusCodes.Status400BadRequest);
        }

        return await act(visit);
    }

    private static void AddHeaders(IHeaderDictionary headers)
    {
        headers.ContentSecurityPolicy = ContentPolicy;
        headers.XContentTypeOptions = "nosniff";

        // With no-referrer a browser would hide the origin of our own forms too.
        headers["Referrer-Policy"] = "same-origin";
    }

    private RequestDelegate Guarded(Section section, Func<Visit, Task<IResult>> handle) => UserRoute.For(section.Kind, CheckSite, async (context, user) =>
    {
        AddHeaders(context.Response.Headers);
        var visit = new Visit(context, user, section)
        {
            WhyNoAdministrator = await administrators.CheckAdministratorAsync(context, GivenTo),
            Approver = await approvers.CheckAsync(context),
        };

        try
        {
            if (visit.CheckEntry(section) is { } refusal)
            {
                throw new RefusalException(refusal);
            }

            return await handle(visit);
        }
        catch (RefusalException e)
        {
            await visit.Service<Auditor>().WriteAsync(section.Kind, context, user, e.Refusal.Tool, e.Refusal, record => record);
            return visit.Refused(e.Refusal);
        }
    });
}
