using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Authentication.Cookies;
using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.Routing;
using Microsoft.AspNetCore.StaticAssets;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity;

/// <summary>How a browser gets signed in, and what it may reach before it is.</summary>
/// <param name="challenger">The scheme that sends a browser to sign in.</param>
/// <param name="path">The app's own login page, if that is where the browser goes.</param>
internal sealed class LoginPage(string challenger, PathString path)
{
    /// <summary>For the audit trail. Advice on bearer tokens would mislead whoever reads it.</summary>
    public static Refusal SentToSignIn { get; } = new(RefusalCodes.TokenMissing, "Nobody is signed in, so the browser was sent to sign in.");

    public static LoginPage For(string scheme, List<AuthenticationSchemeBuilder> registered, IServiceProvider services)
    {
        var defaults = services.GetRequiredService<AppSchemes>();
        var cookies = registered.Where(known => known.HandlerType == typeof(CookieAuthenticationHandler)).Select(known => known.Name).ToList();

        // With OpenID Connect the cookie holds the sign-in, and the app names another scheme to begin it.
        var isTheAppsSignIn = scheme == defaults.Authenticate || (cookies is [var only] && only == scheme && IsRemote(defaults.Challenge));
        var challenger = isTheAppsSignIn ? defaults.Challenge ?? scheme : scheme;
        var path = cookies.Contains(challenger)
            ? services.GetRequiredService<IOptionsMonitor<CookieAuthenticationOptions>>().Get(challenger).LoginPath
            : PathString.Empty;
        return new LoginPage(challenger, path);

        bool IsRemote(string? name) =>
            registered.Exists(known => known.Name == name && typeof(IAuthenticationRequestHandler).IsAssignableFrom(known.HandlerType));
    }

    /// <summary>Whether a person is looking at the answer. Anything else would only be confused by a redirect.</summary>
    public static bool IsWantedBy(HttpRequest request)
    {
        if (request.Headers["Sec-Fetch-Mode"] == "navigate")
        {
            return true;
        }

        // Over plain HTTP a browser sends no Sec-Fetch-Mode, and Blazor fetches its pages.
        var acceptsPages = request.Headers.Accept.Any(accepted => accepted?.Contains("text/html", StringComparison.OrdinalIgnoreCase) == true);
        return acceptsPages && !HttpMethods.IsOptions(request.Method);
    }

    /// <summary>Lets the app's schemes answer their own callbacks, which opens nothing else of the app.</summary>
    public static async Task<bool> AnswerCallbackAsync(HttpContext context)
    {
        var schemes = context.RequestServices.GetRequiredService<IAuthenticationSchemeProvider>();
        var handlers = context.RequestServices.GetRequiredService<IAuthenticationHandlerProvider>();
        foreach (var scheme in await schemes.GetRequestHandlerSchemesAsync())
        {
            if (await handlers.GetHandlerAsync(context, scheme.Name) is not IAuthenticationRequestHandler handler)
            {
                continue;
            }

            var isAnswered = await handler.HandleRequestAsync();
            if (isAnswered)
            {
                return true;
            }
        }

        return false;
    }

    public Task ChallengeAsync(HttpContext context, AuthenticationProperties? properties = null) => context.ChallengeAsync(challenger, properties);

    /// <summary>Whether the request is for the login page or a static asset.</summary>
    public bool Opens(HttpRequest request, Endpoint? endpoint, PathString arrivedAt)
    {
        if (endpoint?.Metadata.GetMetadata<StaticAssetDescriptor>() is not null)
        {
            return endpoint.Metadata.GetMetadata<IAuthorizeData>() is null;
        }

        // Blazor sends a browser on through this, to an address that it has sealed itself.
        if (endpoint is RouteEndpoint { RoutePattern.RawText: "/_framework/opaque-redirect" or "_framework/opaque-redirect" })
        {
            return true;
        }

        if (!path.HasValue || request.Path != path)
        {
            return false;
        }

        // A route with parameters is not the page, though it matches its path.
        if (endpoint is RouteEndpoint route)
        {
            return route.RoutePattern.Parameters.Count == 0 || IsAction(route);
        }

        // A branch strips its prefix, so its middleware must not count as the page.
        return arrivedAt == path;
    }

    // MVC's conventional routes have parameters, but each endpoint stands for one action.
    private static bool IsAction(RouteEndpoint route)
    {
        var namesAnAction = route.RoutePattern.RequiredValues.Count > 0;
        return namesAnAction && !route.HasCatchAll();
    }
}
