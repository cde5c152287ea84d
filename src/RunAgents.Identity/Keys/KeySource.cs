using System.Text.Json;

namespace RunAgents.Identity;

/// <summary>What a fetch found. <see cref="Keys"/> is null when the provider gave no key set, and empty when its set is.</summary>
internal sealed record KeyFetch(List<VerificationKey>? Keys, string? Fault);

/// <summary>Finds and downloads one provider's key set.</summary>
/// <param name="issuer">The issuer under which the key set is discovered.</param>
/// <param name="jwksUrl">The key set's address, in place of discovery.</param>
/// <param name="alias">Another name that the discovery document may give the issuer.</param>
internal sealed class KeySource(string issuer, Uri? jwksUrl, string? alias = null)
{
    private const int MaxKeys = 1000;

    private Uri? _discovered;

    public string Issuer => issuer;

    public Uri? JwksUrl => jwksUrl;

    public string? Alias => alias;

    public async Task<KeyFetch> FetchAsync(Backchannel backchannel, bool rediscover)
    {
        if ((jwksUrl ?? (rediscover ? null : _discovered)) is { } known)
        {
            return await DownloadAsync(backchannel, known);
        }

        var discoveryUrl = WellKnown("openid-configuration");
        var reply = await backchannel.GetAsync(discoveryUrl);
        if (reply.IsSuccess && Json.ParseObject(reply.Body) is { } document && document.String("jwks_uri") is not null)
        {
            return Accept(document, discoveryUrl) is { } fault ? new KeyFetch(null, fault) : await DownloadAsync(backchannel, _discovered!);
        }

        // A second call to a host that hangs would double the wait of every request.
        if (_discovered is null && reply.TimedOut)
        {
            return new KeyFetch(null, $"{discoveryUrl} {reply.Fault}. Check the provider's Issuer, or set its JwksUrl.");
        }

        // An address that was discovered before outlasts an outage of the discovery document alone.
        var fallback = _discovered ?? WellKnown("jwks.json");
        var fetch = await DownloadAsync(backchannel, fallback);
        _discovered = fetch.Keys is null ? _discovered : fallback;
        return fetch.Keys is null ? fetch with { Fault = $"{discoveryUrl} {Describe(reply, "a discovery document")}, and {fetch.Fault}" } : fetch;
    }

    private static async Task<KeyFetch> DownloadAsync(Backchannel backchannel, Uri url)
    {
        var reply = await backchannel.GetAsync(url);
        var shown = url.GetLeftPart(UriPartial.Path);
        if (!reply.IsSuccess || Json.ParseObject(reply.Body)?.Member("keys") is not { ValueKind: JsonValueKind.Array } published)
        {
            return new KeyFetch(null, $"{shown} {Describe(reply, "a JSON key set")}. Check the provider's JwksUrl.");
        }

        if (published.GetArrayLength() > MaxKeys)
        {
            return new KeyFetch(null, $"{shown} holds more than the limit of {MaxKeys} keys. Check the provider's JwksUrl.");
        }

        var keys = published.EnumerateArray().Select(VerificationKey.Read).OfType<VerificationKey>().ToList();
        return new KeyFetch(keys, keys.Count > 0 ? null
            : $"{shown} holds no usable signing key. Have the provider publish an RSA key of 2048 bits or more, or an EC key.");
    }

    private static string Describe(BackchannelReply reply, string expected) =>
        reply.Fault ?? (int)reply.Status switch
        {
            < 300 => $"did not answer with {expected}",
            < 400 => $"answered with a redirect ({(int)reply.Status}), which is not followed",
            var status => $"answered {status}",
        };

    private string? Accept(JsonElement document, Uri from)
    {
        // OpenID Connect Discovery section 4.3.
        if (document.String("issuer") is var named && named != issuer && (alias is null || named != alias))
        {
            return $"{from} names the issuer {Text.Quote(named)}, not {Text.Quote(issuer)}. Set the provider's Issuer to exactly {Text.Quote(named)}: a final slash counts.";
        }

        if (!Uri.TryCreate(document.String("jwks_uri"), UriKind.Absolute, out var url)
            || !(url.Scheme == "https" || (url.Scheme == "http" && url.IsLoopback && from.IsLoopback)))
        {
            return $"{from} gives a jwks_uri that is not an HTTPS address. Correct it at the provider, or set JwksUrl.";
        }

        _discovered = url;
        return null;
    }

    private Uri WellKnown(string name) => new($"{issuer.TrimEnd('/')}/.well-known/{name}");
}
