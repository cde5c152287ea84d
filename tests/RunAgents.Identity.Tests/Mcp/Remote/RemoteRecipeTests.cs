using System.Text.Json.Nodes;
using ModelContextProtocol.Server;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the block in docs/guide/mcp.md on the handlers of Aspire's service defaults, against the SDK's server.</summary>
public class RemoteRecipeTests
{
    private static readonly Recipe Issues = new("docs/guide/mcp.md");

    [Fact]
    public async Task Connecting_asks_for_consent_and_the_same_request_then_gets_the_servers_answer()
    {
        var find = McpServerTool.Create(() => "two open issues", new() { Name = "find_issues" });
        await using var server = await McpRig.StartServerAsync(mcp => mcp.WithTools([find]));
        using var toServer = new HttpClient { BaseAddress = new Uri(server.Urls.Single()) };
        await using var remote = await RemoteRig.CreateAsync();
        remote.Serve = context => PassOnAsync(context, toServer);
        remote.Rig.Pipeline = null;
        remote.Rig.Builder += builder => builder.Services.AddServiceDiscovery().ConfigureHttpClientDefaults(http =>
        {
            http.AddStandardResilienceHandler();
            http.AddServiceDiscovery();
        });
        Issues.ApplyTo(remote.Rig);
        await remote.StartAsync(
            "Tools:crm", $"Tools:issues:BaseUrl={remote.Url}", "Tools:issues:Protocol=Mcp", "Tools:issues:Auth:Type=UserConsent", $"{Setup.Rule}:McpTools=find_*");

        using var first = await remote.Rig.SendAsync(remote.Rig.Token(), "/issues");
        await first.RefusedAsync(403, "CONSENT_REQUIRED");
        var refusal = JsonNode.Parse(await first.Content.ReadAsStringAsync(TestContext.Current.CancellationToken));
        await remote.CompleteAsync(await remote.HandleAsync(new Uri((string)refusal["authorization_url"]))).OkAsync();

        Assert.Contains("two open issues", await remote.Rig.SendAsync(remote.Rig.Token(), "/issues").OkAsync());
    }

    private static async Task PassOnAsync(HttpContext context, HttpClient server)
    {
        using var request = new HttpRequestMessage(new HttpMethod(context.Request.Method), "/mcp") { Content = new StreamContent(context.Request.Body) };
        request.Content.Headers.ContentType = new("application/json");
        foreach (var (name, value) in context.Request.Headers.Where(header => header.Key != "Host"))
        {
            request.Headers.TryAddWithoutValidation(name, value.ToString());
        }

        using var response = await server.SendAsync(request, context.RequestAborted);
        context.Response.StatusCode = (int)response.StatusCode;
        context.Response.ContentType = response.Content.Headers.ContentType?.ToString();
        await response.Content.CopyToAsync(context.Response.Body, context.RequestAborted);
    }
}
