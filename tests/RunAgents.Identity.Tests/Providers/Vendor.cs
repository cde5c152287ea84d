using System.Collections.Concurrent;
using System.Text;
using System.Text.Json.Nodes;
using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

/// <summary>
/// An agent configured with a snippet of the manual's pages on providers and gateways, and a vendor that answers in memory, so that no real host is dialled.
/// Its tokens have exactly the given claims, and an expiry.
/// </summary>
internal sealed class Vendor(Rig rig, string name, string claims, JsonObject key) : IAsyncDisposable
{
    // As Cognito's, with characters that base64url lacks.
    private const string KeyId = "k+1/example=";

    public Rig Rig => rig;

    /// <summary>The JWK that signs its tokens.</summary>
    public JsonObject Key => key;

    public ConcurrentDictionary<string, Func<string>> Documents { get; } = [];

    public ConcurrentQueue<string> Asked { get; } = [];

    /// <summary>The status of an address that has no document.</summary>
    public HttpStatusCode Otherwise { get; set; } = HttpStatusCode.NotFound;

    public static async Task<Vendor> CreateAsync(string snippet, string claims)
    {
        var rig = await Rig.CreateAsync("RS256");
        rig.Settings["Providers"] = null;
        using var json = new MemoryStream(Encoding.UTF8.GetBytes(Snippet(snippet)));
        foreach (var (path, value) in new ConfigurationBuilder().AddJsonStream(json).Build().GetSection("RunAgents").AsEnumerable(makePathsRelative: true).Where(pair => pair.Value is not null))
        {
            rig.Settings[path] = value;
        }

        using var client = new HttpClient();
        var key = JsonNode.Parse(await client.GetStringAsync(rig.Issuer.JwksUrl))!["keys"]![0]!.DeepClone().AsObject();
        key["kid"] = KeyId;
        var vendor = new Vendor(rig, snippet, claims, key);
        rig.Builder = builder => builder.Services.Configure<RunAgentsOptions>(options => options.Backchannel.Handler = new Stub(vendor));
        return vendor;
    }

    /// <summary>Publishes a discovery document under an issuer, and the key set that it names.</summary>
    public Vendor Publish(string issuer, string keysUrl, string? namedIssuer = null)
    {
        Documents[$"{issuer.TrimEnd('/')}/.well-known/openid-configuration"] = () => new JsonObject { ["issuer"] = namedIssuer ?? issuer, ["jwks_uri"] = keysUrl }.ToJsonString();
        Documents[keysUrl] = () => $$"""{"keys":[{{key.ToJsonString()}}]}""";
        return this;
    }

    /// <summary>Changes the provider's settings, each written as "Key=value". A key alone is removed.</summary>
    public Vendor With(params string[] settings)
    {
        rig.With([.. settings.Select(setting => $"Providers:{name}:{setting}")]);
        return this;
    }

    /// <summary>A token with the members of a JSON object laid over its claims. A null removes one.</summary>
    public string Token(string changes = "{}", string header = "{}") => rig.Token(edit: token =>
    {
        Overlay(token.Claims, """{"sub":null,"aud":null,"email":null,"email_verified":null}""", claims, changes);
        Overlay(token.Header, $$"""{"kid":"{{KeyId}}"}""", header);
    });

    public async Task<(string Id, string Issuer, string Subject)> UserAsync(string changes = "{}", string header = "{}")
    {
        await StartedAsync();
        var user = await rig.InRequestAsync(Token(changes, header), context => Task.FromResult(context.RequestServices.GetRequiredService<IEndUserAccessor>().Current!));
        return (user.Id, user.Issuer, user.Subject);
    }

    /// <summary>The X-End-User-Issuer that a tool receives.</summary>
    public async Task<string?> IssuerAtToolAsync(string changes = "{}")
    {
        await StartedAsync();
        rig.Tool.Respond = context => context.Response.WriteAsync(context.Request.Headers["X-End-User-Issuer"].ToString());
        return await rig.InRequestAsync(Token(changes), _ => rig.Tools.GetStringAsync("/")) is { Length: > 0 } issuer ? issuer : null;
    }

    public async Task<string> InvalidAsync(string changes, string header = "{}")
    {
        await StartedAsync();
        return await rig.SendAsync(Token(changes, header)).RefusedAsync(401, "TOKEN_INVALID");
    }

    public async Task<string> NotAllowedAsync(string changes)
    {
        await StartedAsync();
        return await rig.SendAsync(Token(changes)).RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    public ValueTask DisposeAsync() => rig.DisposeAsync();

    private static string Snippet(string name) =>
        ManualPage.All.Where(page => page.Name is "docs/guide/providers.md" or "docs/reference/providers.md" or "docs/reference/gateways.md")
            .SelectMany(page => page.Snippets)
            .Where(snippet => snippet.Language == "json").Select(snippet => snippet.Text).Single(block => block.Contains($"\"{name}\": {{"));

    public static void Overlay(JsonObject target, params string[] layers)
    {
        foreach (var (member, value) in layers.SelectMany(layer => JsonNode.Parse(layer)!.AsObject()))
        {
            target.Remove(member);
            if (value is not null)
            {
                target[member] = value.DeepClone();
            }
        }
    }

    private Task StartedAsync() => rig.Caller is null ? rig.StartAsync() : Task.CompletedTask;

    private sealed class Stub(Vendor vendor) : HttpMessageHandler
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken)
        {
            var url = request.RequestUri!.ToString();
            vendor.Asked.Enqueue(url);
            return Task.FromResult(vendor.Documents.TryGetValue(url, out var document)
                ? new HttpResponseMessage { Content = new StringContent(document()) }
                : new HttpResponseMessage(vendor.Otherwise));
        }
    }
}
