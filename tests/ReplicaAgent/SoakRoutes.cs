using System.Globalization;
using System.Net.Http.Headers;
using System.Security.Claims;
using Microsoft.AspNetCore.Authentication;

namespace ReplicaAgent;

/// <summary>What only the soak needs of the agent: a cookie sign-in, the routes for approvals and providers, a reload, and its own figures.</summary>
internal static class SoakRoutes
{
    private const string Scheme = "Cookies";

    public static void AddServices(WebApplicationBuilder builder)
    {
        builder.Services.AddAuthentication(Scheme).AddCookie(Scheme);
        builder.Services.AddSingleton<CountListener>();
        builder.Services.AddHttpClient("tools").RemoveAllLoggers();

        // On a busy machine, a caller that is slow to send is no fault.
        builder.WebHost.ConfigureKestrel(kestrel =>
        {
            kestrel.Limits.MinRequestBodyDataRate = null;
            kestrel.Limits.MinResponseDataRate = null;
        });
    }

    public static void Map(WebApplication app)
    {
        var tools = app.Services.GetRequiredService<IHttpClientFactory>();
        app.UseRunAgentsIdentity();
        app.MapRunAgentsApprovals(policy => policy.RequireRole("staff"));
        app.MapRunAgentsProviders(policy => policy.RequireRole("staff"));
        app.MapGet("/usage", Usage.Measure);
        app.MapGet("/counts", app.Services.GetRequiredService<CountListener>().Read);

        // A source that is added reloads the settings once.
        app.MapPost("/settings", (string key, string value) =>
        {
            ((IConfigurationBuilder)app.Configuration).AddInMemoryCollection([new(key, value)]);
        });
        app.MapPost("/sign-in", SignIn);
        app.Map("/relay/{**path}", context => RelayAsync(context, tools));
    }

    /// <summary>Stands for the end of a login with SaveTokens, and believes what it is told.</summary>
    private static IResult SignIn(NewSignIn user, TimeProvider time)
    {
        Claim[] claims =
        [
            new("sub", $"test|{user.Email}", ClaimValueTypes.String, user.Issuer),
            new("email", user.Email, ClaimValueTypes.String, user.Issuer),
            new("email_verified", "true", ClaimValueTypes.Boolean, user.Issuer),
        ];
        var properties = new AuthenticationProperties();
        properties.StoreTokens(
        [
            new AuthenticationToken { Name = "access_token", Value = user.AccessToken },
            new AuthenticationToken { Name = "expires_at", Value = time.GetUtcNow().AddDays(1).ToString("o", CultureInfo.InvariantCulture) },
        ]);
        return Results.SignIn(new ClaimsPrincipal(new ClaimsIdentity(claims, Scheme)), properties, Scheme);
    }

    /// <summary>Makes the same call of a tool, with any JSON body, and passes on the answer.</summary>
    private static async Task RelayAsync(HttpContext context, IHttpClientFactory clients)
    {
        var request = context.Request;
        using var call = new HttpRequestMessage(HttpMethod.Parse(request.Method), request.Path.Value!["/relay".Length..]);
        if (request.ContentLength > 0)
        {
            using var reader = new StreamReader(request.Body);
            call.Content = new StringContent(await reader.ReadToEndAsync(), new MediaTypeHeaderValue("application/json"));
        }

        using var response = await clients.CreateClient("tools").SendAsync(call, HttpCompletionOption.ResponseHeadersRead);
        if (response.GetRefusal() is { } refusal)
        {
            // Outside Development the body has no detail, and a failed soak must say why.
            context.Response.Headers["Refusal-Detail"] = Uri.EscapeDataString(refusal.Detail);
            await refusal.ToResult().ExecuteAsync(context);
            return;
        }

        context.Response.StatusCode = (int)response.StatusCode;
        context.Response.ContentLength = response.Content.Headers.ContentLength;
        await response.Content.CopyToAsync(context.Response.Body);
    }

    private sealed record NewSignIn(string Email, string Issuer, string AccessToken);
}
