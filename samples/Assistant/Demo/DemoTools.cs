using System.Collections.Concurrent;
using Microsoft.AspNetCore.Authentication;
using OpenIddict.Abstractions;
using OpenIddict.Validation.AspNetCore;

namespace Assistant.Demo;

/// <summary>The services that the agent calls. They answer in plain text, which suits a model.</summary>
internal static class DemoTools
{
    public static void MapDemoTools(this WebApplication server)
    {
        // Needs an OAuth token that the user granted, and serves only that user.
        server.MapGet("/files", async (HttpRequest request) =>
        {
            var token = (await request.HttpContext.AuthenticateAsync(OpenIddictValidationAspNetCoreDefaults.AuthenticationScheme)).Principal;
            if (token?.HasScope(IdentityProvider.FilesScope) != true)
            {
                return Results.Unauthorized();
            }

            return Account.Find(token.GetClaim("email")) is { } owner && owner.Email == User(request)
                ? List("Your files", owner.Files)
                : Results.StatusCode(StatusCodes.Status403Forbidden);
        });

        // Needs the API key, and believes whoever has it about the user. It pays as often as it is asked.
        var paid = new ConcurrentQueue<(string User, Refund Refund)>();
        var refunds = server.MapGroup("/refunds").AddEndpointFilter(async (call, next) =>
            call.HttpContext.Request.Headers["X-API-Key"] == "demo-refunds-key" ? await next(call) : Results.Unauthorized());
        refunds.MapGet("", (HttpRequest request) => List("Your refunds", paid.Where(entry => entry.User == User(request)).Select(entry => $"{entry.Refund}")));
        refunds.MapPost("", (HttpRequest request, Refund refund) =>
        {
            if (refund.Amount <= 0)
            {
                return Results.BadRequest();
            }

            paid.Enqueue((User(request), refund));
            return Results.Text($"Refunded {refund}.");
        });

        // Answers anyone. Only the agent's policy keeps the model out.
        server.MapGet("/payroll", () => List("Salaries", Account.All.Select(account => $"{account.Name}: $90,000")));
    }

    private static string User(HttpRequest request) => Uri.UnescapeDataString(request.Headers["X-End-User-ID"].ToString());

    private static IResult List(string title, IEnumerable<string> items) => Results.Text($"{title}:\n• {string.Join("\n• ", items.DefaultIfEmpty("none"))}");

    private sealed record Refund(int Order, decimal Amount)
    {
        public override string ToString() => FormattableString.Invariant($"${Amount} on order {Order}");
    }
}
