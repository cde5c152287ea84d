using System.Text;
using System.Text.Json.Nodes;
using static RunAgents.Identity.Tests.RuleRig;

namespace RunAgents.Identity.Tests;

/// <summary>What policy reads of a call is taken at its limit, and one more is not.</summary>
public class PolicyBoundaryTests
{
    private const string AllowPositive = "{'Permission':'Allow','When':{'Body':'a','Above':0}}";

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_condition_reads_64_levels_10000_fields_and_numbers_of_1000_characters_with_9_digits_of_exponent()
    {
        await using var desk = await StartAsync(AllowPositive);
        (int Limit, string Type, Func<int, string> Text)[] shapes =
        [
            (64, JsonType, n => $"{{'a':1,'b':{new string('[', n - 1)}{new string(']', n - 1)}}}"),
            (10_000, Form, n => $"a=1{string.Concat(Enumerable.Repeat("&b=1", n - 1))}"),
            (1000, JsonType, n => $"{{'a':{new string('1', n)}}}"),
            (9, JsonType, n => $"{{'a':1e{new string('9', n)}}}"),
        ];

        foreach (var (limit, type, text) in shapes)
        {
            await desk.SendAsync(Body(text(limit), type)).OkAsync();
            await desk.SendAsync(Body(text(limit + 1), type)).RefusedAsync(403, "POLICY_DENIED");
            await desk.SendAsync(Body(text(200_000), type)).RefusedAsync(403, "POLICY_DENIED");
        }
    }

    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task A_condition_reads_a_million_JSON_tokens()
    {
        const string Start = """{"a":1,"b":[0""";
        const int OtherTokens = 8;
        await using var desk = await StartAsync(Store.Memory, rig => rig.Clients = AnyTool.AddClient, AllowPositive);

        await SendAsync(1_000_000).OkAsync();
        Assert.Contains("too large", await SendAsync(1_000_001).RefusedAsync(403, "POLICY_DENIED"));
        Assert.Contains("too large", await SendAsync(4_000_000).RefusedAsync(403, "POLICY_DENIED"));

        Task<HttpResponseMessage> SendAsync(int tokens)
        {
            var body = LargeBody.Of(Start.Length + (2 * (tokens - OtherTokens)) + 3, Start, ",0", "]}");
            return desk.SendAsync(new ByteArrayContent(body) { Headers = { ContentType = new(JsonType) } });
        }
    }

    [Theory(Explicit = true)]
    [InlineData(JsonType, """{"a":1,"b":[0""", ",123456789012345", "]}")]
    [InlineData(Form, "a=1&b=", "%20", "")]
    [Trait("Limit", "Input")]
    public async Task A_condition_reads_a_body_of_8_MiB(string type, string start, string filler, string end)
    {
        const int Limit = 8 * 1024 * 1024;
        await using var desk = await StartAsync(Store.Memory, rig => rig.Clients = AnyTool.AddClient, AllowPositive);
        var body = LargeBody.Of(Limit + 1, start, filler, end);

        await SendAsync(Limit).OkAsync();
        Assert.Contains("too large", await SendAsync(Limit + 1).RefusedAsync(403, "POLICY_DENIED"));

        Task<HttpResponseMessage> SendAsync(int length) => desk.SendAsync(new ByteArrayContent(body, 0, length) { Headers = { ContentType = new(type) } });
    }

    [Theory]
    [InlineData("conditions", 32, "at most 32 conditions")]
    [InlineData("values", 32, "limit is 32 values")]
    [InlineData("characters", 256, "up to 256 characters")]
    [InlineData("names", 16, "at most 16 names")]
    [Trait("Limit", "Input")]
    public async Task Conditions_and_AuthZEN_values_are_limited_at_start_up(string counted, int limit, string error)
    {
        await using var past = await RigWithAsync(limit + 1);
        await using var at = await RigWithAsync(limit);

        Assert.Contains(error, Assert.Single(await past.ErrorsAsync()));
        await at.StartAsync();

        async Task<Rig> RigWithAsync(int count) => (await Rig.CreateAsync()).With(counted switch
        {
            "conditions" => [.. Enumerable.Range(0, count).SelectMany(i => Condition(i, "a"))],
            "values" => [.. Enumerable.Range(0, count).Select(i => $"AuthZen:Values:v{i}:Body=a")],
            "characters" => Condition(0, new string('a', count)),
            _ => Condition(0, string.Join('.', Enumerable.Repeat('a', count))),
        });

        static string[] Condition(int index, string path) => [$"{Setup.Rule}:When:{index}:Body={path}", $"{Setup.Rule}:When:{index}:Is=1"];
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_AuthZEN_server_gets_a_text_of_under_16384_characters()
    {
        await using var server = await RecordingTool.StartAsync();
        server.Respond = context => context.Response.WriteAsync("""{"decision":true}""");
        await using var desk = await StartAsync(Store.Memory, rig =>
        {
            rig.With("Policies", $"AuthZen:Url={server.Url}", "AuthZen:Values:note:Body=note");
            rig.Builder += builder => builder.Services.AddRunAgentsIdentity().UsePolicyEvaluator<AuthZenPolicyEvaluator>();
        }, AllowAll);

        Assert.Equal(16_383, ((string)(await SentAsync(16_383))["text"]).Length);
        Assert.Equal("""{"doubt":"too_large"}""", (await SentAsync(16_384)).ToJsonString());

        async Task<JsonNode> SentAsync(int length)
        {
            await desk.PostAsync($"{{'note':'{new string('x', length)}'}}").OkAsync();
            return JsonNode.Parse(server.Calls[^1].Body)["action"]["properties"]["values"]["note"];
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_filtered_list_has_10000_tools()
    {
        await using var rig = await StartFilteringAsync();

        Assert.Equal(10_000, JsonNode.Parse(await ListAsync(10_000))["result"]["tools"].AsArray().Count);
        Assert.Contains("10000 tools", (await Assert.ThrowsAsync<HttpRequestException>(() => ListAsync(10_001))).ToString());

        Task<string> ListAsync(int count)
        {
            var tools = string.Join(',', Enumerable.Range(0, count).Select(i => $$"""{"name":"t{{i}}"}"""));
            rig.Tool.Respond = Results.Text($$$"""{"result":{"tools":[{{{tools}}}]}}""", JsonType).ExecuteAsync;
            return rig.AsUserAsync(Rig.Alice, client => client.SendAsync(ListRequest())).OkAsync();
        }
    }

    [Theory(Explicit = true)]
    [InlineData(JsonType, "", "")]
    [InlineData("text/event-stream", "data: ", "\n\n")]
    [Trait("Limit", "Input")]
    public async Task A_filtered_message_has_16_MiB(string type, string before, string after)
    {
        const int Limit = 16 * 1024 * 1024;
        await using var rig = await StartFilteringAsync();

        Assert.InRange(await ReadAsync(Limit), Limit - 100, Limit + 100);
        Assert.Contains("16 MiB", (await Assert.ThrowsAnyAsync<Exception>(() => ReadAsync(Limit + 1))).ToString());

        // Both ends stream, so that what is held whole is held by the library.
        Task<long> ReadAsync(int length)
        {
            var start = before + """{"result":{"tools":[{"name":"delete"},{"name":"read","description":" """;
            rig.Tool.Respond = context => LargeBody.WriteAsync(context.Response, type, length, start, "\"}]}}" + after);
            return rig.AsUserAsync(Rig.Alice, async client =>
            {
                using var response = await client.SendAsync(ListRequest(), HttpCompletionOption.ResponseHeadersRead);
                return await LargeBody.LengthAsync(await response.Content.ReadAsStreamAsync());
            });
        }
    }

    private static Task<Rig> StartFilteringAsync() => McpByHand.StartAsync(["Allow", "Deny McpTools=delete"], edit: rig => rig.With("Tools:crm:FilterMcpTools=true"));

    private static HttpRequestMessage ListRequest() =>
        new(HttpMethod.Post, "/") { Content = new StringContent("""{"jsonrpc":"2.0","id":1,"method":"tools/list"}""", Encoding.UTF8, JsonType) };
}
