using System.Text;
using Microsoft.AspNetCore.Http;
using RunAgents.Identity;
using RunAgents.Identity.Http;
using static Fuzz.Targets;

namespace Fuzz;

/// <summary>What callers and administrators send, apart from the token itself.</summary>
internal static class IngressTargets
{
    private const string Signature = "c2lnbmF0dXJlLW9mLXRoZS11c2Vycy10b2tlbg";
    private const string Token = $"eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhIn0.{Signature}";

    // A tilde stands for the request's own token, of which no copy may be left.
    public static void Copies(byte[] input)
    {
        var text = Encoding.Latin1.GetString(input).Replace("~", Token, StringComparison.Ordinal);
        var context = new DefaultHttpContext { Request = { QueryString = new QueryString($"?{text}") } };
        var headers = context.Request.Headers;
        headers.Cookie = text;
        headers["X-Any"] = text;
        headers["Forwarded"] = text;

        EnvoyCookies.Remove(headers, _ => true);
        TokenCopies.Remove(context, Token);

        Check(!$"{headers.Cookie} {headers["X-Any"]} {context.Request.QueryString.Value}".Contains(Signature));
        Check(!headers["Forwarded"].ToString().Contains(Token));
        Check(TokenWords.Cut(text, _ => false) == text);
    }

    // What is stored of a provider must read back as the same settings.
    public static void Provider(byte[] input)
    {
        if (Json.ParseObject(input) is not { } json)
        {
            return;
        }

        var report = new SettingsReport();
        var settings = ProviderJson.Read(ProviderJson.Reader(json, new SettingsPath("Provider", report)));
        if (report.Errors.Count > 0)
        {
            return;
        }

        var stored = ProviderJson.Write(settings);
        var again = ProviderJson.Read(ProviderJson.Reader(stored, new SettingsPath("Provider", report)));
        Check(report.Errors.Count == 0);
        Check(again.Issuer == settings.Issuer && again.Kind == settings.Kind && again.Audience.SequenceEqual(settings.Audience));
    }
}
