using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>An agent configured with the manual's snippet for a gateway, and that gateway's tokens, keys, headers and cookies.</summary>
internal sealed class Gateway(Vendor vendor, Gateway.Shape shape) : IAsyncDisposable
{
    public const string Arn = "arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/agent/50dc6c495c0c9188";
    public const string AlbIssuer = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example";
    public const string AlbKeys = "https://public-keys.auth.elb.eu-west-1.amazonaws.com";
    public const string KeyId = "12345678-1234-1234-1234-123456789012";
    public const string Tenant = "11111111-aaaa-4111-8111-111111111111";
    public const string EntraIssuer = $"https://login.microsoftonline.com/{Tenant}/v2.0";
    public const string Opaque = "opaque-session-8xLOxBtZp8";

    private static readonly Dictionary<string, Shape> Shapes = new()
    {
        ["cloudflare"] = new(
            "Cf-Access-Jwt-Assertion", "RS256", "https://example.cloudflareaccess.com/cdn-cgi/access/certs", "CF_Authorization", "Cf-Access-Client-Secret",
            """
            {"iss":"https://example.cloudflareaccess.com","aud":["32eafc7626e974616deaf0dc3ce63d7bcbed58a2731e84d06bc3cdf1b53c4228"],
             "email":"USER","sub":"id-USER","type":"app","identity_nonce":"6ei69kawdKzMIAPF","country":"US"}
            """),
        ["iap"] = new(
            "X-Goog-IAP-JWT-Assertion", "ES256", "https://www.gstatic.com/iap/verify/public_key-jwk", "__Host-GCP_IAP_AUTH_TOKEN_444579F2", "X-Forwarded-Authorization",
            """
            {"iss":"https://cloud.google.com/iap","aud":"/projects/123456789012/global/backendServices/4567890123456789012",
             "email":"USER","sub":"accounts.google.com:USER","hd":"example.com"}
            """),
        ["alb"] = new(
            "X-Amzn-Oidc-Data", "ES256", $"{AlbKeys}/{KeyId}", "AWSELBAuthSessionCookie-0", "X-Amzn-Oidc-Accesstoken",
            """{"sub":"id-USER","email":"USER","email_verified":"true","name":"Zoë +/=-_"}"""),
        ["app-service"] = new(
            "X-MS-TOKEN-AAD-ID-TOKEN", "RS256", $"https://login.microsoftonline.com/{Tenant}/discovery/v2.0/keys", "AppServiceAuthSession", "X-MS-TOKEN-AAD-REFRESH-TOKEN",
            $$"""
            {"iss":"{{EntraIssuer}}","aud":"99999999-9999-4999-8999-999999999999","tid":"{{Tenant}}",
             "oid":"USER","sub":"pairwise","nonce":"n","ver":"2.0"}
            """),
    };

    public static TheoryData<string> Names => [.. Shapes.Keys];

    public Rig Rig => vendor.Rig;

    public Vendor Vendor => vendor;

    public string Header => shape.Header;

    public HandSigner Signer { get; } = new(shape.Algorithm);

    private bool IsAlb => shape == Shapes["alb"];

    public static async Task<Gateway> CreateAsync(string name, params string[] settings)
    {
        var shape = Shapes[name];
        var gateway = new Gateway((await Vendor.CreateAsync(name, "{}")).With(settings), shape);
        var jwk = gateway.Signer.Jwk();
        jwk["kid"] = KeyId;
        gateway.Vendor.Publish(EntraIssuer, shape.KeysUrl);
        gateway.Vendor.Documents[shape.KeysUrl] = () => gateway.IsAlb ? gateway.Signer.Pem() : $$"""{"keys":[{{jwk.ToJsonString()}}]}""";
        return gateway;
    }

    public static async Task<Gateway> StartAsync(string name, params string[] settings)
    {
        var gateway = await CreateAsync(name, settings);
        await gateway.Rig.StartAsync();
        return gateway;
    }

    /// <summary>A token that lasts two minutes, with the members of JSON objects laid over its claims and its header.</summary>
    public string Token(string user = Rig.Alice, string claims = "{}", string header = "{}", HandSigner? signer = null)
    {
        var expiry = $$"""{"exp":{{Rig.Time.GetUtcNow().ToUnixTimeSeconds() + 120}}}""";
        JsonObject head = new() { ["typ"] = "JWT", ["alg"] = shape.Algorithm, ["kid"] = KeyId }, payload = [];
        Vendor.Overlay(IsAlb ? head : payload, expiry, IsAlb ? $$"""{"iss":"{{AlbIssuer}}","client":"web","signer":"{{Arn}}"}""" : "{}");
        Vendor.Overlay(head, header);
        Vendor.Overlay(payload, shape.Claims.Replace("USER", user), claims);
        return (signer ?? Signer).Sign(head.ToJsonString(), payload.ToJsonString(), padded: IsAlb);
    }

    /// <summary>Adds all that the gateway adds to a request.</summary>
    public Action<HttpRequestMessage> Pass(string token) => request =>
    {
        request.Headers.TryAddWithoutValidation(Header, token);
        request.Headers.TryAddWithoutValidation(shape.OtherHeader, Opaque);
        request.Headers.TryAddWithoutValidation("Cookie", $"theme=dark; {shape.Cookie}={Opaque}");
    };

    public Task<HttpResponseMessage> SendAsync(string token) => Rig.SendAsync(null, edit: Pass(token));

    public Task<string> InvalidAsync(string token) => SendAsync(token).RefusedAsync(401, "TOKEN_INVALID");

    public Task<T> InRequestAsync<T>(string token, Func<HttpContext, Task<T>> agentCode, Action<HttpRequestMessage>? edit = null) =>
        Rig.InRequestAsync(null!, agentCode, Pass(token) + edit);

    public Task<T> ReadAsync<T>(string token, Func<IEndUserAccessor, T> read) =>
        InRequestAsync(token, context => Task.FromResult(read(context.RequestServices.GetRequiredService<IEndUserAccessor>())));

    public async ValueTask DisposeAsync()
    {
        await vendor.DisposeAsync();
        Signer.Dispose();
    }

    internal sealed record Shape(string Header, string Algorithm, string KeysUrl, string Cookie, string OtherHeader, string Claims);
}
