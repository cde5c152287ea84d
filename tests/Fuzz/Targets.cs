using System.Buffers.Text;
using System.Net;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Json;
using Microsoft.AspNetCore.WebUtilities;
using RunAgents.Identity;
using RunAgents.Identity.Http;

namespace Fuzz;

internal sealed record Target(Action<byte[]> Run, Func<byte[][]> Seeds);

/// <summary>Each parser, with what must hold of its result. Any exception is a find.</summary>
internal static class Targets
{
    public static readonly Dictionary<string, Target> All = new()
    {
        ["SpiffeId"] = new(Id, Seeds("spiffe://example.org/agents/a.b_c-1")),
        ["Json"] = new(Document, Seeds("""{"a":[1,-2e3,null,true,{"\u00e9":"\ud83d\ude00\n"}],"b":"é"}""")),
        ["UnverifiedToken"] = new(Token, Seeds("""{"alg":"ES256","kid":"k","typ":"JWT"}|{"iss":"i","aud":["a"],"exp":1,"sub":"s"}""", """{"alg":["RS256"],"kid":1,"crit":["b64"]}|{}""", """{"alg":"ES256","iss":"i","signer":"s","client":"c","exp":1}|{"azp":"a"}""", "e30.e30.AA")),
        ["UrlPath"] = new(Path, Seeds("/a/b.c/", "/a;x=1/%2e%2E/%252f/b%3Fc", "/a\\..%20/%3b%5c%00")),
        ["QueryText"] = new(Query, Seeds("?a=1&api_key=2;API-KEY=3&api%5Fkey#f", "?a=?&&b")),
        ["TokenReply"] = new(Reply, Seeds(
            """{"access_token":"t","token_type":"Bearer","expires_in":"6e2","refresh_token":"r","scope":["a b"],"authed_user":{"access_token":"u"}}""",
            """{"ok":false,"error":"invalid_grant","error_codes":[50076],"claims":"{}"}""", "access_token=t%41&expires_in=1&scope=a,b")),
        ["McpMessage"] = new(Mcp, Seeds(
            """{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","arguments":{"n":[1.0,{"b":"é"}],"c":10},"_meta":{}}}|Mcp-Name:=?base64?YQ==?=|Mcp-Param-C:10""",
            """{"jsonrpc":"2.0","id":1,"result":{}}""")),
        ["MultipartBody"] = new(Multipart, Seeds("multipart/form-data; boundary=\"b\"; a=1|--b\r\nA: 1\r\n\r\nx\r\n--b\r\n\r\ny\r\n--b--\r\n")),
        ["SettingsText"] = new(Setting, Seeds("\uFEFF 30d\n", "1.02:03:04.5", "approval_required", "True", "2147483647", "https://*.a.example/b", "https+http://_a.b")),
        ["CallValues"] = new(ValueTargets.Value, Seeds(
            """{"amount":1e5,"Amoun":"\u0031","a":{"b":[null,true]}}""", """items.*.n|{"items":[{"n":1.50},{"n":"2"}]}""", "amount=1%30&x=a+b;c&Amoun[]=2",
            "items[*][n]|items[0][n]=1&items%5B1%5D%5Bn%5D=2", "a.0|a.0=1&a.1=2")),
        ["ExactNumber"] = new(ValueTargets.Number, Seeds("1e5|100000.0", "-0.000000000123E+2|79228162514264337593543950335")),
        ["JsonBatch"] = new(CallTargets.Batch, Seeds(
            """{"requests":[{"id":"1","method":"delete","url":"/users/a%2Fb;x?$top=1","headers":{"Content-Type":"application/json"},"body":{"a":1}}]}""",
            """{"requests":[{"method":"GET","url":"https://graph.example/v1.0/mail/../$batch"},{"method":"POST","url":"beta/$1","headers":{"X-End-User-ID":"a"}}]}""")),
        ["JsonRpcBody"] = new(CallTargets.JsonRpc, Seeds("""{"jsonrpc":"2.0","id":"\u0031","method":"a","params":{"id":1.0,"b":["é"]}}""")),
        ["NamePattern"] = new(CallTargets.Name, Seeds("delete *|Delete Ｆilé", @"a\,b\*|a,b*", "Straße|STRASSE")),
        ["ToolListFilter"] = new(ReplyTargets.ToolList, Seeds(
            """{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"denied"},{"name":"é\u0061","inputSchema":{}}],"cacheScope":"public","nextCursor":"c"}}""")),
        ["Discovery"] = new(ReplyTargets.Discovery, Seeds(
            """Bearer error="insufficient_scope", scope="a b\"", resource_metadata="https://a.example/b"|{"issuer":"https://[::1]:8/a//b/?c","scopes_supported":["a",1]}""")),
        ["EchoedKey"] = new(ReplyTargets.Echo, Seeds("<https://a.example/bot12345:secret-key/x>; rel=next, </login?to=%2Fbot12345%253Asecret-key>")),
        ["TokenCopies"] = new(IngressTargets.Copies, Seeds("for=1.2.3.4; t=\"~\"&b=Bearer%20~==.x", "OauthHMAC-1=a; IdToken-1=~; c=d")),
        ["ProviderJson"] = new(IngressTargets.Provider, Seeds(
            """{"Kind":"entra","Issuer":"https://a.example/","Audience":["a","b"],"RequiredClaims":{"a:0":true},"ExpiryLeeway":"30s","//":null}""")),
        ["VerificationKey"] = new(KeyTargets.Jwk, KeyTargets.JwkSeeds),
        ["SvidRules"] = new(KeyTargets.Svid, KeyTargets.SvidSeeds),
    };

    public static void Check(bool holds, [CallerArgumentExpression(nameof(holds))] string claim = "")
    {
        if (!holds)
        {
            throw new InvalidOperationException($"This does not hold: {claim}");
        }
    }

    private static Func<byte[][]> Seeds(params string[] texts) => () => [.. texts.Select(Encoding.UTF8.GetBytes)];

    private static string AsText(byte[] input) => Encoding.UTF8.GetString(input);

    private static void Id(byte[] input) => Check(SpiffeId.TryParse(AsText(input), out var id)
        ? $"spiffe://{id.TrustDomain}{id.Path}" == AsText(input)
        : !SpiffeId.Problem(AsText(input))!.Any(char.IsControl));

    private static void Document(byte[] input)
    {
        if (Json.ParseObject(input) is { } root)
        {
            Read(root);
        }

        static void Read(JsonElement value)
        {
            _ = value.AsText();
            var children = value.ValueKind switch
            {
                JsonValueKind.Object => value.EnumerateObject().Select(member => value.Member(member.Name)),
                JsonValueKind.Array => value.Items(),
                _ => [],
            };
            children.ToList().ForEach(Read);
        }
    }

    // "header|claims" is encoded here, so that mutations reach the JSON.
    private static void Token(byte[] input)
    {
        var bar = Array.IndexOf(input, (byte)'|');
        var text = bar < 0 ? AsText(input) : $"{Base64Url.EncodeToString(input.AsSpan(..bar))}.{Base64Url.EncodeToString(input.AsSpan((bar + 1)..))}.AAAA";
        if (UnverifiedToken.Parse(text.AsMemory()).Value is { } token)
        {
            Check(token.KeyId is not "" && VerificationKey.Algorithms.Contains(token.Jwt.Alg));
            Check(Json.ParseObject(AlbDialect.WithHeaderClaims(token).ClaimsJson) is { } claims && claims.Member("azp").IsAbsent());
        }
    }

    private static void Path(byte[] input)
    {
        var path = new UrlPath($"/{AsText(input)}");
        Check(!path.Loose.EndsWith('/') && !path.Loose.Contains("//") && !path.Loose.Split('/').Any(segment => segment is "." or ".."));
        Check(path.Escapes || !Uri.UnescapeDataString(path.Exact).Split('/', '\\').Contains(".."));
    }

    private static void Query(byte[] input)
    {
        if (Uri.TryCreate($"https://tool.example/{AsText(input)}", UriKind.Absolute, out var url))
        {
            Check(!QueryText.Has(new Uri(QueryText.Replace(url.AbsoluteUri, "api_key", null)).Query, "api_key"));
            Check(QueryHelpers.ParseQuery(new Uri(QueryText.Replace(url.AbsoluteUri, "api_key", "s&t")).Query)["api_key"] == "s&t");
        }
    }

    private static void Reply(byte[] input)
    {
        var reply = new TokenReply(new BackchannelReply(HttpStatusCode.OK, input), forUser: input.Length % 2 == 0);
        Check(reply.Failure == TokenFailure.None ? reply.AccessToken!.All(c => c is >= ' ' and <= '~') : reply is { AccessToken: null, Cause.Length: < 200 });
        Check(reply.Lifetime is not { Ticks: < 0 });
    }

    // "body|name:value|name:value"
    private static void Mcp(byte[] input)
    {
        var body = input.TakeWhile(b => b != '|').ToArray();
        using var request = new HttpRequestMessage { Content = new StringContent("", Encoding.UTF8, "application/json") };
        foreach (var header in AsText(input).Split('|').Skip(1).Select(line => line.Split(':', 2)))
        {
            request.Headers.TryAddWithoutValidation(header[0], header[^1]);
        }

        if (McpMessage.Read(HttpMethod.Post, request, body).Value is { } message)
        {
            Check(message.Method != McpMethods.CallTool || McpName.IsOrdinary(message.Tool));
            Check(Json.ParseObject(message.Essence())?.String("method") == message.Method);
        }
    }

    // "content type|body"
    private static void Multipart(byte[] input)
    {
        var bar = Array.IndexOf(input, (byte)'|');
        if (bar >= 0 && MultipartBody.Read(AsText(input[..bar]), input.AsSpan(bar + 1)) is { Parts: var parts })
        {
            Check(parts[0].Start.Value == 0 && parts[^1].End.Value == input.Length - bar - 1);
            Check(parts.Zip(parts.Skip(1), (before, after) => after.Start.Value - before.End.Value).Distinct().Count() == 1);
        }
    }

    private static void Setting(byte[] input)
    {
        var text = SettingsText.Trim(AsText(input));
        _ = (SettingsText.Flag(text), SettingsText.Number(text), Text.Suggest(text, ["Allow", "Deny"]));
        Check(SettingsText.Duration(text) is not { } duration || SettingsText.Duration(duration.ToString("c")) == duration);
        Check(SettingsText.Choice<Permission>(text) is not { } choice || Enum.IsDefined(choice));

        var report = new SettingsReport();
        var address = Address.Parse(text, new SettingsPath("Tool", report), "BaseUrl", httpFix: null);
        Check(address is null || (report.Errors.Count == 0 && address.Overlaps(address)));
    }
}
