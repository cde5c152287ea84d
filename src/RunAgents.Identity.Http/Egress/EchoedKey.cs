namespace RunAgents.Identity.Http;

/// <summary>Servers repeat the query in redirects and paging links, and with it a key that was sent there.</summary>
internal static class EchoedKey
{
    private static readonly string[] UrlHeaders = ["Location", "Content-Location", "Link", "Refresh"];

    public static void Hide(Hop hop, HttpResponseMessage response)
    {
        if (hop is not { Auth.Query: { } name, Credential.Value: { } key })
        {
            return;
        }

        foreach (var header in UrlHeaders)
        {
            var headers = header == "Content-Location" ? (System.Net.Http.Headers.HttpHeaders)response.Content.Headers : response.Headers;
            if (headers.NonValidated.TryGetValues(header, out var values) && values.ToString() is var text && Holds(text))
            {
                // A Link header has each of its URLs between angle brackets.
                headers.Remove(header);
                headers.TryAddWithoutValidation(header, string.Join('>', text.Split('>').Select(part => Holds(part) ? Without(part) : part)));
            }
        }

        // A URL inside another, as in a login page's return address, is encoded once more.
        bool Holds(string text, int decodings = UrlPath.MaxDecodings) =>
            text.Contains(key, StringComparison.Ordinal) || (decodings > 0 && Holds(Uri.UnescapeDataString(text), decodings - 1));

        string Without(string url) => QueryText.Replace(url, name, value: null) is var rest && !Holds(rest) ? rest : rest.Split('?')[0];
    }
}
