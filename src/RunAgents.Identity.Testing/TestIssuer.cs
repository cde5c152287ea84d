using System.Collections.Immutable;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Builder;
using Microsoft.IdentityModel.JsonWebTokens;
using Microsoft.IdentityModel.Tokens;

namespace RunAgents.Identity.Testing;

/// <summary>An identity provider on loopback, with a discovery document, a key set and really signed tokens.</summary>
public sealed class TestIssuer : IAsyncDisposable
{
    private const string KeysPath = "/keys";

    private readonly TimeProvider _time;
    private WebApplication? _server;
    private ImmutableList<SigningKey> _published;
    private volatile SigningKey _current;
    private int _keyFetches;

    private TestIssuer(SigningKey key, TimeProvider time)
    {
        _current = key;
        _published = [key];
        _time = time;
    }

    /// <summary>The <c>iss</c> of its tokens, which is also its address.</summary>
    public string Issuer { get; private set; } = "";

    /// <summary>The <c>aud</c> of its tokens. Default <c>test-agent</c>.</summary>
    public string Audience { get; set; } = "test-agent";

    /// <summary>The address of its key set.</summary>
    public string JwksUrl => Issuer + KeysPath;

    /// <summary>The ID of the key that signs new tokens.</summary>
    public string KeyId => _current.Id;

    /// <summary>How often its key set has been fetched.</summary>
    public int KeyFetches => Volatile.Read(ref _keyFetches);

    /// <summary>Starts an issuer on a free port.</summary>
    /// <param name="algorithm">The algorithm of its first key: any of RS, PS and ES.</param>
    /// <param name="time">The clock for <c>iat</c> and <c>exp</c>. By default, the system's.</param>
    public static async Task<TestIssuer> StartAsync(string algorithm = "ES256", TimeProvider? time = null)
    {
        var issuer = new TestIssuer(new SigningKey(algorithm), time ?? TimeProvider.System);
        issuer._server = await LoopbackServer.StartAsync(issuer.AnswerAsync);
        issuer.Issuer = issuer._server.Urls.Single();
        return issuer;
    }

    /// <summary>Signs a token that is valid for an hour.</summary>
    /// <param name="user">The <c>email</c> claim. The <c>sub</c> is this with <c>test|</c> before it.</param>
    /// <param name="edit">Changes the token before it is signed.</param>
    public string CreateToken(string user, Action<TestToken>? edit = null)
    {
        var key = _current;
        var now = _time.GetUtcNow().ToUnixTimeSeconds();
        var token = new TestToken
        {
            Header = { ["alg"] = key.Credentials.Algorithm, ["typ"] = "JWT", ["kid"] = key.Id },
            Claims =
            {
                ["iss"] = Issuer, ["aud"] = Audience, ["sub"] = $"test|{user}", ["email"] = user, ["email_verified"] = true,
                ["iat"] = now, ["exp"] = now + 3600, ["jti"] = Guid.NewGuid().ToString("N"),
            },
        };
        edit?.Invoke(token);
        var header = Base64UrlEncoder.Encode(token.Header.ToJsonString());
        var claims = Base64UrlEncoder.Encode(token.Claims.ToJsonString());
        var signed = $"{header}.{claims}";
        return $"{signed}.{JwtTokenUtilities.CreateEncodedSignature(signed, key.Credentials)}";
    }

    /// <summary>Publishes a new key beside the earlier ones, and signs with it from now on.</summary>
    public void RotateKey(string algorithm = "ES256")
    {
        var key = new SigningKey(algorithm);
        ImmutableInterlocked.Update(ref _published, keys => keys.Add(key));
        _current = key;
    }

    /// <summary>Takes a key out of the key set.</summary>
    public void WithdrawKey(string keyId) =>
        ImmutableInterlocked.Update(ref _published, keys => keys.RemoveAll(key => key.Id == keyId));

    /// <summary>Stops the server. Tokens can still be made, as for a test of an outage.</summary>
    public ValueTask DisposeAsync() => Interlocked.Exchange(ref _server, null)?.CloseAsync() ?? default;

    private Task AnswerAsync(HttpContext context)
    {
        switch (context.Request.Path.Value)
        {
            case "/.well-known/openid-configuration":
                return context.Response.WriteAsJsonAsync(new JsonObject { ["issuer"] = Issuer, ["jwks_uri"] = JwksUrl });
            case KeysPath:
                Interlocked.Increment(ref _keyFetches);
                var keys = new JsonArray([.. _published.Select(key => key.ToJwk())]);
                return context.Response.WriteAsJsonAsync(new JsonObject { ["keys"] = keys });
            default:
                return AnswerWithOneKeyAsync(context);
        }
    }

    // An AWS load balancer publishes each key as a PEM file, named by its ID.
    private Task AnswerWithOneKeyAsync(HttpContext context)
    {
        if (_published.Find(key => context.Request.Path == $"{KeysPath}/{key.Id}")?.ToPem() is { } pem)
        {
            return context.Response.WriteAsync(pem);
        }

        context.Response.StatusCode = StatusCodes.Status404NotFound;
        return Task.CompletedTask;
    }
}
