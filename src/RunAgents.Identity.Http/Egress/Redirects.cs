using System.Net;
using System.Net.Http.Json;

namespace RunAgents.Identity.Http;

/// <summary>Decides which redirects egress follows: those that stay inside the tool.</summary>
internal static class Redirects
{
    public const int Limit = 10;

    /// <summary>The request that follows the redirect, or null when the response goes back as it came.</summary>
    public static HttpRequestMessage? Next(Hop hop, HttpResponseMessage response)
    {
        var status = response.StatusCode;
        if (status is not (HttpStatusCode.Moved or HttpStatusCode.Found or HttpStatusCode.SeeOther or HttpStatusCode.TemporaryRedirect or HttpStatusCode.PermanentRedirect)
            || response.Headers.Location is not { } location
            || !Uri.TryCreate(hop.Url, location, out var url)
            || hop.Settings.Tools.Nearest(url, new UrlPath(url.AbsolutePath)) != hop.Tool)
        {
            return null;
        }

        // RFC 9110 section 15.4, as HttpClient applies it.
        var request = hop.Request;
        var becomesGet = status == HttpStatusCode.SeeOther ? hop.Method != HttpMethod.Head : status < HttpStatusCode.SeeOther && hop.Method == HttpMethod.Post;
        if (!becomesGet)
        {
            return CanSendAgain(request.Content) ? OutgoingRequest.Copy(request, hop.Method, url, request.Content, hop.Auth!) : null;
        }

        var get = OutgoingRequest.Copy(request, HttpMethod.Get, url, content: null, hop.Auth!);
        get.Headers.Remove("Transfer-Encoding");
        return get;
    }

    /// <summary>A stream may be spent, and sending what is left of it would lose data.</summary>
    public static bool CanSendAgain(HttpContent? content) =>
        content is null or ByteArrayContent or ReadOnlyMemoryContent or JsonContent { Value: not IAsyncEnumerable<object> }
        || (content is MultipartContent parts && parts.All(CanSendAgain));
}
