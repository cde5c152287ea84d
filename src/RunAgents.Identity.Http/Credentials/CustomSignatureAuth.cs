namespace RunAgents.Identity.Http;

/// <summary>Headers that the app's own code makes from the final request, for each attempt and each redirect.</summary>
internal sealed class CustomSignatureAuth(AuthSetup setup) : ToolAuth(setup)
{
    private const int MaxHeaders = 32;

    private readonly AppAuthenticator _app = new(setup, nameof(IToolAuthenticator.SignAsync));

    public override ValueTask<Outcome<Credential>> GetAsync(ToolCall call, ToolCredential secrets, CancellationToken cancellation) =>
        new(Credential.None);

    public override async ValueTask<Refusal?> AttachAsync(
        HttpRequestMessage outgoing, ToolCall call, Credential credential, CancellationToken cancellation)
    {
        var judged = Essentials.Of(outgoing);
        var headers = await _app.AskAsync(call, (app, call, limit) => SignAsync(app, call, outgoing, limit), cancellation);
        if (headers.IsRefused)
        {
            return headers.Refusal;
        }

        if (Essentials.Of(outgoing) != judged)
        {
            return _app.Unusable("changed the method, URL or content that policy judged. Leave the request as it is, and return headers.");
        }

        if (headers.Value.Count is 0 or > MaxHeaders)
        {
            return _app.Unusable($"gave no header, or more than {MaxHeaders}. Return those that sign the request.");
        }

        foreach (var (name, value) in headers.Value)
        {
            if (Put(outgoing, name, value) is { } refusal)
            {
                return refusal;
            }
        }

        return null;
    }

    // Listed here, so that a lazy sequence runs within the app's scope, and its fault is a refusal too.
    private static async ValueTask<List<KeyValuePair<string, string>>> SignAsync(
        IToolAuthenticator app, ToolCall call, HttpRequestMessage outgoing, CancellationToken limit) =>
        [.. (await app.SignAsync(call, outgoing, limit)).Take(MaxHeaders + 1)];

    private Refusal? Put(HttpRequestMessage outgoing, string name, string value)
    {
        if (!CredentialHeader.CanCarrySecret(name))
        {
            return _app.Unusable("gave Host, an identity header, a content header or a name that no header has. Leave it out.");
        }

        if (!HttpSyntax.IsPrintable(value))
        {
            return _app.Unusable("gave a header that holds a line break or a character outside ASCII. Encode it.");
        }

        return CredentialHeader.Put(outgoing, name, value);
    }

    private readonly record struct Essentials(HttpMethod Method, string? Url, HttpContent? Content)
    {
        public static Essentials Of(HttpRequestMessage request) => new(request.Method, request.RequestUri?.OriginalString, request.Content);
    }
}
