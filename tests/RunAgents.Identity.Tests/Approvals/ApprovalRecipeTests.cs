using System.Collections.Concurrent;
using System.Net.Http.Json;
using System.Text;
using System.Text.Json.Nodes;
using Microsoft.Extensions.AI;
using Microsoft.Extensions.Configuration;
using ModelContextProtocol.Server;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the first examples of docs/guide/policy.md and docs/guide/ai.md, with the settings of their pages.</summary>
public class ApprovalRecipeTests
{
    private const string PolicyPage = "docs/guide/policy.md";
    private const string AgentPage = "docs/guide/ai.md";

    private static readonly Recipe Refunds = new(PolicyPage, "StripeClient");
    private static readonly Recipe Chat = new(AgentPage, "ChatClientAgent");

    [Fact]
    public async Task The_guides_refunds_have_a_threshold_and_a_daily_budget()
    {
        await using var desk = await CreateAsync(Refunds);
        var rig = desk.Rig.With("Credentials:stripe:ApiKey=dummy-stripe-key");
        UseSettings(rig, PolicyPage, "https://api.stripe.com", rig.Tool.Url);
        rig.Tool.Respond = context => context.Response.WriteAsJsonAsync(new { id = "re_1", @object = "refund" });
        await rig.StartAsync();
        Task<HttpResponseMessage> RefundAsync(long? cents, string user = Rig.Alice) => PostAsync(rig, "/refunds", new { charge = "ch_1", cents }, user);

        Assert.Equal("""{"id":"re_1"}""", await RefundAsync(10_000).OkAsync());
        await RefundAsync(cents: null).RefusedAsync(403, "POLICY_DENIED");
        using var held = await RefundAsync(40_000);
        await held.RefusedAsync(403, "APPROVAL_REQUIRED");
        await desk.ApproveAsync((string)JsonNode.Parse(await held.Content.ReadAsStringAsync())["action_id"]).OkAsync();
        await RefundAsync(40_000).OkAsync();
        await RefundAsync(1).RefusedAsync(403, "BUDGET_EXCEEDED");
        await RefundAsync(20_000).RefusedAsync(403, "BUDGET_EXCEEDED");
        await RefundAsync(1, Rig.Bob).OkAsync();

        Assert.Equal([null, null, null], rig.Tool.Calls.Select(call => call.UserId));
        Assert.All(rig.Tool.Calls, call => Assert.Equal("Bearer dummy-stripe-key", call.Headers.Authorization));
    }

    [Fact]
    public async Task The_guides_agent_resumes_its_MCP_call_after_an_approval_in_the_console()
    {
        var deleted = new ConcurrentQueue<string>();
        var delete = McpServerTool.Create((string id) => deleted.Enqueue(id), new() { Name = "delete_contact" });
        await using var server = await McpRig.StartServerAsync(mcp => mcp.WithTools([delete]));
        await using var desk = await CreateAgentAsync(server.Urls.Single());
        var rig = desk.Rig.With("Credentials:crm:ApiKey=dummy-crm-key");
        await rig.StartAsync();
        async Task<JsonNode> SayAsync(string text) => JsonNode.Parse(await PostAsync(rig, "/chat", new { text }).OkAsync());

        var id = (string)(await SayAsync("7"))["waiting"][0]["actionId"];
        Assert.Equal(id, (string)(await SayAsync(null))["waiting"][0]["actionId"]);
        Assert.Empty(deleted);
        using var approved = await rig.SendAsync(desk.Approver, $"/runagents/console/approvals/{id}/approve", request =>
        {
            request.Method = HttpMethod.Post;
            request.Content = new FormUrlEncodedContent([]);
            request.Headers.Add("Sec-Fetch-Site", "same-origin");
        });

        Assert.Equal("""{"text":"Done.","waiting":[]}""", (await SayAsync(null)).ToJsonString());
        Assert.Equal(["7"], deleted);
    }

    [Fact]
    public async Task The_guides_agent_passes_on_a_consent_that_connecting_needs()
    {
        await using var server = await RecordingTool.StartAsync();
        await using var desk = await CreateAgentAsync(server.Url);
        var rig = desk.Rig.With(
            "Tools:crm:Auth:Type=UserConsent",
            $"Tools:crm:Auth:AuthorizationUrl={server.Url}/authorize",
            $"Tools:crm:Auth:TokenUrl={server.Url}/token",
            "Credentials:crm:ClientId=agent",
            "Credentials:crm:ClientSecret=dummy-client-secret",
            $"Consent:CallbackUrl={server.Url}/runagents/consent/callback",
            $"Consent:ReturnUrl={server.Url}/connected");
        await rig.StartAsync();

        await PostAsync(rig, "/chat", new { text = "7" }).RefusedAsync(403, "CONSENT_REQUIRED");

        Assert.Empty(server.Calls);
    }

    private static async Task<ApprovalRig> CreateAsync(Recipe recipe)
    {
        var desk = await ApprovalRig.CreateAsync();
        desk.Rig.With("Tools", "Credentials", "Policies").Pipeline = null;
        recipe.ApplyTo(desk.Rig);
        return desk;
    }

    private static async Task<ApprovalRig> CreateAgentAsync(string server)
    {
        var desk = await CreateAsync(Chat);
        UseSettings(desk.Rig, AgentPage, "https://crm.example.com", server);
        desk.Rig.Builder += builder => builder.Services.AddChatClient(new DeletingModel()).UseRunAgentsIdentity().UseFunctionInvocation();
        return desk;
    }

    private static void UseSettings(Rig rig, string page, string host, string standIn)
    {
        var json = ManualPage.All.Single(found => found.Name == page).Snippets.First(snippet => snippet.Language == "json").Text;
        Assert.Contains(host, json);
        using var stream = new MemoryStream(Encoding.UTF8.GetBytes(json.Replace(host, standIn)));
        var settings = new ConfigurationBuilder().AddJsonStream(stream).Build().GetSection("RunAgents");
        foreach (var (key, value) in settings.AsEnumerable(makePathsRelative: true).Where(setting => setting.Value is not null))
        {
            rig.Settings[key] = value;
        }
    }

    private static Task<HttpResponseMessage> PostAsync(Rig rig, string path, object body, string user = Rig.Alice) =>
        rig.SendAsync(rig.Token(user), path, request => (request.Method, request.Content) = (HttpMethod.Post, JsonContent.Create(body)));

    /// <summary>Deletes the contact that the user names, and says so once it has the result.</summary>
    private sealed class DeletingModel : IChatClient
    {
        public Task<ChatResponse> GetResponseAsync(IEnumerable<ChatMessage> messages, ChatOptions options = null, CancellationToken cancellationToken = default)
        {
            var last = messages.Last();
            AIContent reply = last.Role == ChatRole.Tool
                ? new TextContent("Done.")
                : new FunctionCallContent("call-1", "delete_contact", new Dictionary<string, object> { ["id"] = last.Text });
            return Task.FromResult(new ChatResponse(new ChatMessage(ChatRole.Assistant, [reply])));
        }

        public IAsyncEnumerable<ChatResponseUpdate> GetStreamingResponseAsync(
            IEnumerable<ChatMessage> messages, ChatOptions options = null, CancellationToken cancellationToken = default) => throw new NotSupportedException();

        public object GetService(Type serviceType, object serviceKey = null) => null;

        public void Dispose()
        {
        }
    }
}
