using System.Net;
using System.Text;
using System.Text.Json;
using RunAgents.Identity;
using RunAgents.Identity.Http;
using static Fuzz.Targets;

namespace Fuzz;

/// <summary>What is read of a tool's answers.</summary>
internal static class ReplyTargets
{
    private const string Key = "12345:secret-key";

    private static readonly ToolListFilter Filter = new((name, _) => new(name != "denied"));

    public static void ToolList(byte[] input)
    {
        byte[] filtered;
        try
        {
            filtered = Filter.ApplyAsync(input, CancellationToken.None).GetAwaiter().GetResult();
        }
        catch (HttpIOException)
        {
            return;
        }

        var message = Json.ParseObject(filtered);
        Check(message is not null || !filtered.Contains((byte)'{'));
        if (message?.Member("result").Member("tools") is { ValueKind: JsonValueKind.Array } tools)
        {
            Check(tools.EnumerateArray().All(tool => tool.String("name") is not (null or "denied")));
        }
    }

    // "WWW-Authenticate|metadata"
    public static void Discovery(byte[] input)
    {
        var texts = Encoding.UTF8.GetString(input).Split('|', 2);
        using var response = new HttpResponseMessage(HttpStatusCode.Forbidden);
        response.Headers.TryAddWithoutValidation("WWW-Authenticate", texts[0]);
        CheckScopes(ScopeList.LackingIn(response) ?? []);
        CheckUrl(BearerChallenge.Parameter(BearerChallenge.In(response), "resource_metadata"));

        if (Json.ParseObject(Encoding.UTF8.GetBytes(texts[^1])) is { } document)
        {
            var server = new ServerMetadata(document);
            CheckScopes(server.Scopes);
            CheckUrl(server.Issuer);
        }
    }

    public static void Echo(byte[] input)
    {
        var text = Encoding.Latin1.GetString(input);
        var echo = new EchoedKey(Key, url => url.Replace(Key, "KEY", StringComparison.OrdinalIgnoreCase));
        using var response = new HttpResponseMessage();
        response.Headers.TryAddWithoutValidation("Link", text);
        echo.RemoveFrom(response);

        var seen = $"{string.Concat(response.Headers.NonValidated.Select(header => header.Value))}\n{echo.RemoveFrom(text)}";
        Check(!Uri.UnescapeDataString(Uri.UnescapeDataString(seen)).Contains(Key, StringComparison.OrdinalIgnoreCase));
    }

    private static void CheckScopes(string[] scopes) =>
        Check(!ScopeList.IsUsable(scopes) || ScopeList.Split(string.Join(' ', scopes)).SequenceEqual(scopes));

    private static void CheckUrl(string? text)
    {
        if (AddressGuard.Parse(text) is { } url)
        {
            Check(ServerMetadata.PlacesOf(url).All(place => Origin.Of(place) == Origin.Of(url)));
        }
    }
}
