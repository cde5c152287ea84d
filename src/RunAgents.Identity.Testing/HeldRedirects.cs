using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Testing;

/// <summary>Keeps a test's client from following a redirect that answers the bed's own request, since it may lead to the app's production address.</summary>
internal sealed class HeldRedirects : IStartupFilter
{
    private const string Header = "X-Test-Bed-Holds-Redirect";

    /// <summary>A 303 comes back as a 200, with its <c>Location</c> and its cookies.</summary>
    public static async Task<HttpResponseMessage> SendAsync(HttpClient client, HttpMethod method, string path, HttpContent? body = null)
    {
        using var request = new HttpRequestMessage(method, path) { Content = body, Headers = { { Header, "true" } } };
        return await client.SendAsync(request);
    }

    public Action<IApplicationBuilder> Configure(Action<IApplicationBuilder> next) => app =>
    {
        app.Use((context, rest) =>
        {
            if (context.Request.Headers.ContainsKey(Header))
            {
                context.Response.OnStarting(() => HoldAsync(context.Response));
            }

            return rest(context);
        });
        next(app);
    };

    private static Task HoldAsync(HttpResponse response)
    {
        if (response.StatusCode == StatusCodes.Status303SeeOther)
        {
            response.StatusCode = StatusCodes.Status200OK;
        }

        return Task.CompletedTask;
    }
}
