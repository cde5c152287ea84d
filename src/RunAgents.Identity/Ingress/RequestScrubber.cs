using System.Diagnostics;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.Net.Http.Headers;

namespace RunAgents.Identity;

/// <summary>Takes out of a request what agent code must not see: claimed identities, and every copy of the token.</summary>
internal static class RequestScrubber
{
    private const string Scheme = "Bearer";

    // Shorter text is no JWT, and could match an innocent header.
    private const int MinCopyLength = 32;

    public static void RemoveIdentityHeaders(IHeaderDictionary headers)
    {
        List<string>? claimed = null;
        foreach (var (name, _) in headers)
        {
            if (IdentityHeaders.IsIdentityHeader(name))
            {
                (claimed ??= []).Add(name);
            }
        }

        claimed?.ForEach(name => headers.Remove(name));
    }

    /// <summary>Removes the bearer token and returns it, or says why there is none to check.</summary>
    public static Refusal? TakeToken(HttpContext context, out ReadOnlyMemory<char> token)
    {
        token = default;
        var headers = context.Request.Headers;
        var values = headers.Authorization;
        foreach (var value in values)
        {
            var text = value.AsMemory().Trim();
            var space = text.Span.IndexOfAny(' ', '\t');
            var isBearer = space == Scheme.Length && text.Span.StartsWith(Scheme, StringComparison.OrdinalIgnoreCase);
            var credential = text[(space + 1)..].TrimStart();

            // Another scheme, such as Basic on an anonymous route, is the app's own business, unless it carries a JWT.
            var jwt = JwtIn(text.Span);
            if (isBearer || !jwt.IsEmpty)
            {
                headers.Remove(HeaderNames.Authorization);
                RemoveCopies(context, jwt.IsEmpty ? credential.Span : jwt);
                token = isBearer ? credential : token;
            }
        }

        return values.Count > 1 ? new Refusal(RefusalCodes.TokenInvalid, "The request has several Authorization headers, or another token in its query. Send one.")
            : !token.IsEmpty ? null
            : QueryToken.IsIn(context.Request.QueryString.Value) ? new Refusal(RefusalCodes.TokenMissing,
                "The query has an access_token, which is not read on this path. Send 'Authorization: Bearer TOKEN', or list the path in RunAgents:QueryTokenPaths.")
            : new Refusal(RefusalCodes.TokenMissing, values.Count == 0
                ? "The request has no Authorization header. Send 'Authorization: Bearer TOKEN', or list the path in RunAgents:AnonymousPaths."
                : "The Authorization header holds no bearer token. Write it as 'Authorization: Bearer TOKEN'.");
    }

    /// <summary>Removes the chosen <c>name=value</c> pairs from a query that is not empty, and leaves the others as they were written.</summary>
    public static void RemoveFromQuery(IHttpRequestFeature request, Func<string, bool> isChosen)
    {
        var kept = string.Join('&', request.QueryString[1..].Split('&').Where(pair => !isChosen(pair)));
        request.QueryString = kept.Length == 0 ? "" : $"?{kept}";
        request.RawTarget = request.RawTarget?.Split('?')[0] + request.QueryString;
    }

    // A token in quotes or under the wrong scheme is refused, but whoever reads it could still use it.
    private static ReadOnlySpan<char> JwtIn(ReadOnlySpan<char> text)
    {
        var rest = text.IndexOf("eyJ") is >= 0 and var start ? text[start..] : [];
        var run = rest.IndexOfAnyExcept(UnverifiedToken.Alphabet) is >= 0 and var end ? rest[..end] : rest;
        return run.Count('.') >= 2 ? run : [];
    }

    public static void RemoveCopies(HttpContext context, ReadOnlySpan<char> token)
    {
        // The signature is what makes a token usable, and it survives quoting and URL encoding.
        var signature = token[(token.LastIndexOf('.') + 1)..];
        var mark = signature.Length >= MinCopyLength ? signature : token;
        if (mark.Length < MinCopyLength)
        {
            return;
        }

        List<string>? holders = null;
        foreach (var (name, values) in context.Request.Headers)
        {
            foreach (var value in values)
            {
                if (value.AsSpan().Contains(mark, StringComparison.Ordinal))
                {
                    (holders ??= []).Add(name);
                }
            }
        }

        if (holders is not null)
        {
            RemoveFromHeaders(context.Request.Headers, holders, mark.ToString());
        }

        if (context.Request.QueryString.Value.AsSpan().Contains(mark, StringComparison.Ordinal))
        {
            RemoveFromQuery(context, mark.ToString());
        }
    }

    private static void RemoveFromHeaders(IHeaderDictionary headers, List<string> holders, string mark)
    {
        var cookies = headers.Cookie.SelectMany(line => line!.Split(';', StringSplitOptions.TrimEntries)).Where(cookie => !cookie.Contains(mark)).ToList();
        holders.ForEach(name => headers.Remove(name));
        if (cookies.Count > 0)
        {
            headers.Cookie = string.Join("; ", cookies);
        }

        // The host has already read the baggage header, and HttpClient would pass it on to every tool.
        for (var activity = Activity.Current; activity is not null; activity = activity.Parent)
        {
            foreach (var (key, _) in activity.Baggage.Where(item => $"{item.Key}={item.Value}".Contains(mark)).ToList())
            {
                activity.SetBaggage(key, null);
            }

            activity.TraceStateString = activity.TraceStateString?.Contains(mark) == true ? null : activity.TraceStateString;
        }
    }

    private static void RemoveFromQuery(HttpContext context, string mark) =>
        RemoveFromQuery(context.Features.GetRequiredFeature<IHttpRequestFeature>(), pair => pair.Contains(mark));
}
