using System.Text.Json;
using Microsoft.AspNetCore.Diagnostics;

namespace RunAgents.Identity.Http;

/// <summary>What the library's own JSON routes share.</summary>
internal static class UserRoute
{
    private const int MaxBodyBytes = 16 * 1024;

    /// <summary>Runs a handler for the verified user. The route may lie under an anonymous path, so it checks for itself.</summary>
    public static RequestDelegate For(AuditKind kind, Func<HttpContext, EndUser, Task<IResult>> handle) => For(kind, CrossSite.Check, handle);

    /// <summary>The same, for a route with its own rule on which sites may send to it.</summary>
    public static RequestDelegate For(AuditKind kind, Func<HttpRequest, VerifiedUser, Refusal?> checkSite, Func<HttpContext, EndUser, Task<IResult>> handle) =>
        ForAnyone(kind, context =>
        {
            var user = OwnUser(context, checkSite);
            return user.IsRefused ? throw new RefusalException(user.Refusal) : handle(context, user.Value);
        });

    public static RequestDelegate ForAnyone(AuditKind kind, Func<HttpContext, Task<IResult>> handle) => async context =>
    {
        IResult result;
        try
        {
            result = await handle(context);
        }
        catch (RefusalException e)
        {
            await context.RequestServices.GetRequiredService<Auditor>().WriteAsync(kind, context, UserScope.Current?.User, tool: null, e.Refusal, record => record);
            result = e.Refusal.ToResult();
        }

        // These answers are for scripts, and the app's status pages would replace an empty 404.
        context.Features.Get<IStatusCodePagesFeature>()?.Enabled = false;
        context.Response.Headers.CacheControl = "no-store";
        await result.ExecuteAsync(context);
    };

    /// <summary>The body as a JSON object. Anything else, and a body over the limit, reads as undefined.</summary>
    public static async Task<JsonElement> ReadAsync(HttpRequest request)
    {
        var buffer = new byte[MaxBodyBytes + 1];
        var length = await request.Body.ReadAtLeastAsync(buffer, buffer.Length, throwOnEndOfStream: false, request.HttpContext.RequestAborted);
        if (length > MaxBodyBytes)
        {
            return default;
        }

        return Json.ParseObject(buffer.AsSpan(0, length)) ?? default;
    }

    /// <summary>The user, if they made this request themselves.</summary>
    private static Outcome<EndUser> OwnUser(HttpContext context, Func<HttpRequest, VerifiedUser, Refusal?> checkSite)
    {
        var admission = Admission.Of(context);
        if (admission?.Refusal is { } notAdmitted)
        {
            return notAdmitted;
        }

        if (admission?.Caller is VerifiedMachine)
        {
            return new Refusal(RefusalCodes.UserRequired, "This route is for people, and the token is a machine's own. Send a user's token.");
        }

        if (admission?.User is not { User.Actors.Count: 0 } caller)
        {
            return new Refusal(RefusalCodes.TokenMissing, "This route needs the user's own bearer token. An agent cannot use it for them.");
        }

        if (checkSite(context.Request, caller) is { } forged)
        {
            return forged;
        }

        return caller.User;
    }
}
