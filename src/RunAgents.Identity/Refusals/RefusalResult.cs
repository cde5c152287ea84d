using System.Globalization;
using System.Text;
using Microsoft.Extensions.Hosting;

namespace RunAgents.Identity;

/// <summary>The parameters of a 401's challenge that tell a client where to sign in.</summary>
internal sealed record SignInHint(string Parameters);

/// <summary>A refusal as the agent's own answer.</summary>
internal sealed class RefusalResult(Refusal refusal) : IResult, IStatusCodeHttpResult
{
    public int? StatusCode => refusal.Status;

    public Task ExecuteAsync(HttpContext httpContext)
    {
        var withDetail = httpContext.RequestServices?.GetService<IHostEnvironment>()?.IsDevelopment() == true;
        var response = httpContext.Response;
        response.StatusCode = refusal.Status;
        response.Headers.CacheControl = "no-store";
        if (refusal.RetryAfter is { } wait)
        {
            response.Headers.RetryAfter = Math.Ceiling(wait.TotalSeconds).ToString(CultureInfo.InvariantCulture);
        }

        if (refusal.Status == StatusCodes.Status401Unauthorized)
        {
            response.Headers.WWWAuthenticate = Challenge(httpContext.RequestServices?.GetService<SettingsStore>()?.Current.Find<SignInHint>());
        }

        if (refusal.ClaimsChallenge is { } claims)
        {
            // The form that Microsoft's client libraries read.
            response.Headers.WWWAuthenticate = $"Bearer error=\"insufficient_claims\", claims=\"{Convert.ToBase64String(Encoding.UTF8.GetBytes(claims))}\"";
        }

        if (GrpcRefusal.IsCall(httpContext.Request.ContentType))
        {
            response.ContentType = GrpcRefusal.MediaType;
            foreach (var (name, value) in GrpcRefusal.Headers(refusal, withDetail))
            {
                response.Headers[name] = value;
            }

            return Task.CompletedTask;
        }

        var body = refusal.ToJson(withDetail);
        response.ContentType = Refusal.MediaType;
        response.ContentLength = body.Length;
        return response.Body.WriteAsync(body).AsTask();
    }

    // RFC 6750 section 3.1: a request with no token gets no error code.
    private string Challenge(SignInHint? hint) => refusal.Code == RefusalCodes.TokenMissing
        ? hint is null ? "Bearer" : $"Bearer {hint.Parameters}"
        : $"Bearer error=\"invalid_token\", error_description=\"{RefusalCodes.Title(refusal.Code)}\"{(hint is null ? "" : ", ")}{hint?.Parameters}";
}
