using System.Net;
using System.Net.Http.Headers;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Http;

/// <summary>Speaks RFC 7591 to one issuer. It stores nothing.</summary>
internal sealed class Registrar(FoundServer server, OAuthClient configured, ClientDescription description, ClientAuthentication? chosen, SpiffeId agent)
{
    private const int MaxLength = 2048;

    /// <summary>Stands for the issuer, and for what a registration fixes. Rows are named by it, so its recipe must not change.</summary>
    public string Name { get; } = Digest.Of($"{server.Issuer}\n{description.Callback.OriginalString}\n{AuthMethods.NameOf(chosen)}").ToHex();

    /// <summary>Likewise names the row that lists the tool's registrations. A new callback begins a new list, since no server chose it.</summary>
    public string ListName =>
        $"tool-{Digest.Of($"{configured.Settings.Tool.ToLowerInvariant()}\n{description.Callback.OriginalString}\n{AuthMethods.NameOf(chosen)}").ToHex()}";

    /// <summary>Whether the settings chose the issuer, and not the server.</summary>
    public bool IsPinned => !string.IsNullOrEmpty(configured.Settings.Issuer);

    public TimeSpan Timeout => configured.Timeout;

    private string Fix => $"Register one by hand, set its ClientId under RunAgents:Credentials:{configured.Settings.Tool}, and set {configured.Settings.Path}:Issuer.";

    public OAuthSession SessionOf(Registration client)
    {
        var secrets = new ToolCredential { ClientId = AsSecret(client.ClientId), ClientSecret = AsSecret(client.ClientSecret) };
        var method = AuthMethods.Parse(client.Method) ?? ClientAuthentication.None;
        return configured.At(server, method, new ClientIdentity(agent, secrets)) with { IsRegistered = true };
    }

    public Refusal TooManyIssuers(int limit, TimeSpan keptUnused) => new(RefusalCodes.CredentialUnavailable,
        $"The MCP server has had the agent register at {limit} issuers, which is the limit, and now names {Text.Quote(server.Issuer)}. " +
        $"If you trust that one, set {configured.Settings.Path}:Issuer to it. Otherwise a place is free once a client has gone unused for {keptUnused.Days} days.");

    public async Task<Outcome<Registration>> RegisterAsync(DateTimeOffset now)
    {
        if (server.RegistrationUrl is not { } url)
        {
            var document = server.Metadata.TakesClientDocuments ? " Or set RunAgents:Consent:ClientMetadataUrl, since it takes such a document." : "";
            return new Refusal(RefusalCodes.CredentialUnavailable, $"The issuer {Text.Quote(server.Issuer)} does not let a client register itself. {Fix}{document}");
        }

        var method = AuthMethods.NameOf(chosen) ?? AuthMethods.Best(server.Metadata);
        var grants = server.Metadata.GrantTypes;
        var request = description.ToJson(method, refreshes: grants.Length == 0 || grants.Contains("refresh_token"));

        foreach (var scopes in ScopesToRegister())
        {
            request["scope"] = scopes;
            var reply = await PostAsync(url, request);
            if (reply.Status is not (HttpStatusCode.BadRequest or HttpStatusCode.Forbidden))
            {
                return Read(reply, method, now);
            }
        }

        request.Remove("scope");
        return Read(await PostAsync(url, request), method, now);
    }

    /// <summary>
    /// Presents a refresh token that was never issued. A server blames the token if it knows the client, and else the client.
    /// No user has a part in this request, so none can make a registration look forgotten.
    /// </summary>
    public Task<TokenReply> AskAboutAsync(Registration registration)
    {
        var (client, identity) = SessionOf(registration);
        var form = new Form { ["grant_type"] = "refresh_token", ["refresh_token"] = RandomNumberGenerator.GetHexString(32) };
        return client.ProbeAsync(identity, form.With(client.Settings.ResourceOnly()));
    }

    private static Secret? AsSecret(string? text) => text is null ? null : new Secret(text);

    private static string? Usable(string? text) => !string.IsNullOrWhiteSpace(text) && text.Length <= MaxLength && HttpSyntax.IsPrintable(text) ? text : null;

    // Zero means never.
    private static DateTimeOffset? Expiry(JsonElement seconds)
    {
        if (seconds.ValueKind != JsonValueKind.Number || !seconds.TryGetInt64(out var value))
        {
            return null;
        }

        return value > 0 && value <= DateTimeOffset.MaxValue.ToUnixTimeSeconds() ? DateTimeOffset.FromUnixTimeSeconds(value) : null;
    }

    // Some servers let a client ask only for the scopes that it registered, and others refuse a client that names too many.
    private IEnumerable<string> ScopesToRegister()
    {
        var ofIssuer = server.Metadata.Scopes;
        string[][] widestFirst = [[.. ofIssuer.Union(server.Scopes).Union(server.ResourceScopes)], ofIssuer];
        return widestFirst.Where(scopes => scopes.Length > 0 && ScopeList.IsUsable(scopes)).Select(scopes => string.Join(' ', scopes)).Distinct();
    }

    private Task<BackchannelReply> PostAsync(Uri url, JsonObject request) => server.Backchannel.SendAsync(
        () => new HttpRequestMessage(HttpMethod.Post, url)
        {
            Content = new ByteArrayContent(Encoding.UTF8.GetBytes(request.ToJsonString())) { Headers = { ContentType = new MediaTypeHeaderValue("application/json") } },
        },
        safeToRepeat: false);

    private Outcome<Registration> Read(BackchannelReply reply, string askedMethod, DateTimeOffset now)
    {
        var endpoint = $"The registration endpoint of {Text.Quote(server.Issuer)}";
        if (MetadataDocuments.IsDown(reply))
        {
            var cause = reply.Fault ?? $"answered {(int)reply.Status}";
            return new Refusal(RefusalCodes.CredentialUnavailable, $"{endpoint} {cause}. Try again later.", DiscoveredAuth.PauseAfterFailure);
        }

        var body = Json.ParseObject(reply.Body) ?? default;
        if (!reply.IsSuccess || Usable(body.String("client_id")) is not { } id)
        {
            var code = TokenReply.ErrorCode(body.String("error"));
            return new Refusal(RefusalCodes.CredentialUnavailable, $"{endpoint} answered {(int)reply.Status} ({code}) and gave no client. {Fix}");
        }

        // The server has the last word on the method.
        var secret = Usable(body.String("client_secret"));
        var method = secret is null ? AuthMethods.None : body.String("token_endpoint_auth_method") ?? askedMethod;
        var hasSecret = method != AuthMethods.None;
        var client = new Registration
        {
            ClientId = id,
            ClientSecret = hasSecret ? secret : null,
            Method = method,
            RegisteredAt = now,
            ExpiresAt = secret is null ? null : Expiry(body.Member("client_secret_expires_at")),
        };
        if (AuthMethods.Parse(method) is null || !client.IsLive(now))
        {
            return new Refusal(RefusalCodes.CredentialUnavailable, $"{endpoint} gave a client that has expired, or that must prove itself in an unknown way. {Fix}");
        }

        return client;
    }
}
