using System.Buffers.Text;
using System.IO.Compression;
using System.Text;
using System.Text.Json.Nodes;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

/// <summary>Keys, key sets and tokens that real providers publish, although the standards would have them otherwise.</summary>
public class OrdinaryKeyTests
{
    [Fact]
    public async Task A_new_key_under_the_same_ID_works_on_its_first_request_and_ends_the_old_one()
    {
        using HandSigner old = new("ES256"), replacement = new("ES256");
        await using var rig = await StartAsync(KeyServer.Serve(old.Jwk()));
        var seen = old.Token(rig);
        await rig.SendAsync(seen).OkAsync();

        rig.Tool.Respond = KeyServer.Serve(replacement.Jwk());

        await rig.SendAsync(replacement.Token(rig)).OkAsync();
        await rig.SendAsync(seen).RefusedAsync(401, "TOKEN_INVALID");
        Assert.Equal(2, rig.Tool.Calls.Count);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Bad_signatures_cause_at_most_one_fetch_in_ten_seconds()
    {
        using HandSigner key = new("ES256"), stranger = new("ES256");
        await using var rig = await StartAsync(KeyServer.Serve(key.Jwk()));
        await rig.KeysFetchedAsync(1);

        foreach (var (wait, fetches) in new[] { (0, 2), (0, 2), (9, 2), (1, 3), (9, 3) })
        {
            rig.Time.Advance(TimeSpan.FromSeconds(wait));
            await rig.SendAsync(stranger.Token(rig)).RefusedAsync(401, "TOKEN_INVALID");
            Assert.Equal(fetches, rig.Tool.Calls.Count);
        }
    }

    [Theory]
    [InlineData("gzip", false)]
    [InlineData("gzip", true)]
    [InlineData("deflate", false)]
    [InlineData("br", false)]
    public async Task A_compressed_key_set_is_read_whoever_made_the_handler(string encoding, bool ownHandler)
    {
        using var key = new HandSigner("ES256");
        await using var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = Compressed(encoding, KeySet(key, length: 1024 * 1024));
        rig.Builder = builder => builder.Services.Configure<RunAgentsOptions>(options => options.Backchannel.Handler = ownHandler ? new SocketsHttpHandler() : null);
        await rig.StartAsync();

        Assert.Equal(Rig.Alice, await rig.SendAsync(key.Token(rig)).OkAsync());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task The_size_limit_holds_after_decompression()
    {
        using var key = new HandSigner("ES256");
        await using var rig = await StartAsync(Compressed("gzip", KeySet(key, length: (1024 * 1024) + 1)));

        Assert.Contains("over the limit of 1 MiB", await rig.UnavailableAsync(key.Token(rig)));
    }

    [Fact]
    public async Task A_plain_key_set_that_is_labelled_as_compressed_is_read()
    {
        using var key = new HandSigner("ES256");
        await using var rig = await StartAsync(context =>
        {
            context.Response.Headers.ContentEncoding = "gzip";
            return KeyServer.Serve(key.Jwk())(context);
        });

        Assert.Equal(Rig.Alice, await rig.SendAsync(key.Token(rig)).OkAsync());
    }

    [Theory]
    [InlineData("x", 65)]
    [InlineData("y", 65)]
    [InlineData("x", 67)]
    public async Task A_P521_coordinate_with_a_zero_too_few_or_too_many_is_used(string member, int length)
    {
        // Every second key starts with a zero.
        using var key = Enumerable.Range(0, 100).Select(_ => new HandSigner("ES512")).First(key => Bytes(key.Jwk())[0] == 0);
        var jwk = key.Jwk();
        byte[] wide = [0, .. Bytes(jwk)];
        jwk[member] = Base64Url.EncodeToString(wide.AsSpan(^length));
        await using var rig = await StartAsync(KeyServer.Serve(jwk));

        Assert.Equal(Rig.Alice, await rig.SendAsync(key.Token(rig)).OkAsync());

        byte[] Bytes(JsonObject of) => Base64Url.DecodeFromChars((string)of[member]);
    }

    [Theory]
    [InlineData("use", "\"enc\"", "its use is 'enc'")]
    [InlineData("key_ops", """["sign"]""", "its key_ops do not include 'verify'")]
    [InlineData("kty", "\"OKP\"", "its kty is 'OKP'")]
    [InlineData("alg", "\"ES384\"", "its alg is 'ES384'")]
    [InlineData("x", "\"AQ\"", "its numbers")]
    public async Task A_skipped_key_is_logged_once_with_its_reason_and_its_tokens_are_told(string member, string value, string reason)
    {
        using HandSigner key = new("ES256"), other = new("ES256");
        var (skipped, good) = (key.Jwk(), other.Jwk());
        (skipped[member], good["kid"]) = (JsonNode.Parse(value), "other");
        await using var rig = await StartAsync(KeyServer.Serve(skipped, good));
        await rig.KeysFetchedAsync(1);

        var cause = await rig.SendAsync(key.Token(rig)).RefusedAsync(401, "TOKEN_INVALID");
        await rig.KeysFetchedAsync(2);

        Assert.Contains($"The key 'k' is skipped, because {reason}", cause);
        Assert.Single(rig.Logs.At(LogLevel.Information), line => line.Contains($"The key 'k' is skipped, because {reason}"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_message_lists_ten_skipped_keys()
    {
        await using var rig = await StartAsync(KeyServer.Serve([.. Enumerable.Range(0, 25).Select(i => new JsonObject { ["kid"] = $"k{i}" })]));

        var cause = await rig.UnavailableAsync();

        Assert.Contains("'k9'", cause);
        Assert.DoesNotContain("'k10'", cause);
        Assert.Contains("So are 15 more.", cause);
    }

    [Theory]
    [InlineData("", "/.well-known/oauth-authorization-server")]
    [InlineData("/realm", "/.well-known/oauth-authorization-server/realm")]
    [InlineData("/realm/", "/.well-known/oauth-authorization-server/realm")]
    [InlineData("/realm", "/realm/.well-known/oauth-authorization-server")]
    public async Task A_provider_with_only_OAuth_metadata_is_discovered_and_followed_when_its_keys_move(string path, string metadata)
    {
        await using var rig = await Rig.CreateAsync();
        var (issuer, keys) = (rig.Tool.Url + path, "/keys/1");
        rig.Tool.Respond = context => context.Request.Path.Value switch
        {
            var asked when asked == metadata => context.Response.WriteAsJsonAsync(new { issuer, jwks_uri = rig.Tool.Url + keys }),
            "/keys/1" or "/keys/2" => rig.ServeKeysAsync(context),
            _ => KeyServer.Status(404)(context),
        };
        await rig.With($"Providers:test:Issuer={issuer}").StartAsync();
        await rig.SendAsync(rig.Token(edit: token => token.Claims["iss"] = issuer)).OkAsync();

        keys = "/keys/2";
        rig.Time.Advance(TimeSpan.FromMinutes(5));
        await rig.KeysFetchedAsync(2);

        Assert.Equal([metadata, "/keys/2"], rig.Tool.Calls.TakeLast(2).Select(call => call.Path));
    }

    [Fact]
    public async Task OAuth_metadata_of_another_issuer_is_not_used()
    {
        await using var rig = await Rig.CreateAsync();
        rig.Tool.Respond = context => context.Request.Path == "/.well-known/oauth-authorization-server"
            ? context.Response.WriteAsJsonAsync(new { issuer = "other", jwks_uri = rig.Issuer.JwksUrl })
            : KeyServer.Status(404)(context);
        await rig.With($"Providers:test:Issuer={rig.Tool.Url}").StartAsync();

        Assert.Contains("names the issuer 'other'", await rig.UnavailableAsync(rig.Token(edit: token => token.Claims["iss"] = rig.Tool.Url)));
    }

    [Theory]
    [InlineData("ES256")]
    [InlineData("RS256")]
    public async Task A_token_signed_with_its_padding_is_admitted_and_padding_added_later_is_not(string algorithm)
    {
        using var key = new HandSigner(algorithm);
        await using var rig = await StartAsync(KeyServer.Serve(key.Jwk()));

        foreach (var spaces in new[] { "", " ", "  " })
        {
            var token = key.Sign($$"""{"alg":"{{algorithm}}","kid":"k"}{{spaces}}""", HandSigner.ClaimsOf(rig.Token()) + spaces, padded: true);
            Assert.EndsWith("==", token);
            Assert.Equal(Rig.Alice, await rig.SendAsync(token).OkAsync());
        }

        var parts = key.Token(rig).Split('.');
        await rig.SendAsync($"{parts[0]}.{parts[1]}=.{parts[2]}").RefusedAsync(401, "TOKEN_INVALID");
    }

    private static async Task<Rig> StartAsync(RequestDelegate keys)
    {
        var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = keys;
        await rig.StartAsync();
        return rig;
    }

    private static string KeySet(HandSigner key, int length) => $$"""{"keys":[{{key.Jwk().ToJsonString()}}]}""".PadRight(length);

    private static RequestDelegate Compressed(string encoding, string body) => async context =>
    {
        context.Response.Headers.ContentEncoding = encoding;
        await using Stream stream = encoding switch
        {
            "gzip" => new GZipStream(context.Response.Body, CompressionLevel.Optimal),
            "deflate" => new ZLibStream(context.Response.Body, CompressionLevel.Optimal),
            _ => new BrotliStream(context.Response.Body, CompressionLevel.Optimal),
        };
        await stream.WriteAsync(Encoding.UTF8.GetBytes(body));
    };
}
