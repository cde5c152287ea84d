using System.Net.Http.Headers;
using System.Text;
using System.Text.Json;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using RunAgents.Identity;
using RunAgents.Identity.Http;
using static Fuzz.Targets;

namespace Fuzz;

/// <summary>What is read of a call before it is judged or held.</summary>
internal static class CallTargets
{
    private const string Root = "https://graph.example/v1.0/";

    private static readonly Lazy<ToolSet> Tools = new(LoadTools);
    private static readonly JsonSerializerOptions AnyCase = new(JsonSerializerDefaults.Web);

    // A batch that policy can read has the requests that a forgiving parser finds, and none leaves its server or names a user.
    public static void Batch(byte[] input)
    {
        var values = new CallValues("", HeaderValues.None, CallBody.Parse(input, isForm: false));
        var call = new ToolCall { Agent = SpiffeId.Parse("spiffe://example.org/a"), Tool = "graph", Method = HttpMethod.Post, Url = new Uri($"{Root}$batch"), Source = values };
        var batch = JsonBatch.Read(call, new UrlPath(call.Url.AbsolutePath), Tools.Value);
        if (batch.Problem is not null)
        {
            Check(batch.Requests.Count == 0 && !batch.Problem.Any(char.IsControl));
            return;
        }

        var sent = JsonSerializer.Deserialize<SentBatch>(Encoding.UTF8.GetString(input).TrimStart('\uFEFF'), AnyCase)?.Requests ?? [];
        Check(sent.Length == batch.Requests.Count);
        foreach (var (request, read) in sent.Zip(batch.Requests))
        {
            Check(read.Readings[0].Url.AbsoluteUri.StartsWith(Root, StringComparison.Ordinal));
            Check(read.Readings.TrueForAll(reading => reading.Url.Host == call.Url.Host && reading.Method == new HttpMethod(request.Method)));
            Check(read.Readings.TrueForAll(reading => !reading.Values.Headers.Has("X-End-User-ID")));
        }
    }

    // An approval must cover all of a request but its ID.
    public static void JsonRpc(byte[] input)
    {
        using var content = new ByteArrayContent(input) { Headers = { ContentType = new MediaTypeHeaderValue("application/json") } };
        var held = JsonRpcBody.WithoutId(content.Headers, input);
        if (held == input)
        {
            return;
        }

        var whole = Json.ParseObject(input).GetValueOrDefault();
        var rest = Json.ParseObject(held).GetValueOrDefault();
        Check(rest.Keys().SequenceEqual(whole.Keys().Where(key => key != "id")));
        Check(rest.EnumerateObject().All(member => member.Value.GetRawText() == whole.Member(member.Name).GetRawText()));
    }

    // "pattern|name". A restriction covers at least what an Allow with the same pattern does.
    public static void Name(byte[] input)
    {
        var texts = Encoding.UTF8.GetString(input).Split('|');
        if (NamePattern.ToolProblem(texts[0], restricts: true) is not null)
        {
            return;
        }

        var pattern = new NamePattern(texts[0]);
        Check(pattern.MatchesLoosely(texts[^1]) || !pattern.MatchesExactly(texts[^1]));
    }

    private static ToolSet LoadTools()
    {
        var configuration = new ConfigurationBuilder().AddInMemoryCollection(new Dictionary<string, string?>
        {
            ["RunAgents:Agent:SpiffeId"] = "spiffe://example.org/a",
            ["RunAgents:Tools:graph:BaseUrl"] = Root,
            ["RunAgents:Tools:mail:BaseUrl"] = $"{Root}mail",
            ["RunAgents:Tools:beta:BaseUrl"] = "https://graph.example/beta",
        });
        var services = new ServiceCollection().AddSingleton<IConfiguration>(configuration.Build());
        services.AddRunAgentsIdentity();
        services.AddHttpClient("tools").AddRunAgentsIdentity();
        using var provider = services.BuildServiceProvider();
        return provider.GetRequiredService<SettingsStore>().Current.Get<ToolSet>();
    }

    private sealed record SentBatch(SentRequest[] Requests);

    private sealed record SentRequest(string Method);
}
