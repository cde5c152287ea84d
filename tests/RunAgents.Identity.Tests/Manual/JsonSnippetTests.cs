using System.Text;
using System.Text.Json;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Tests;

/// <summary>Has the library load each JSON block that is configuration, and makes sure that the others are not.</summary>
public class JsonSnippetTests
{
    private static readonly JsonDocumentOptions AsAppSettings = new() { CommentHandling = JsonCommentHandling.Skip, AllowTrailingCommas = true };
    private static readonly string[] Sections = [.. typeof(RunAgentsOptions).GetProperties().Concat(typeof(EgressOptions).GetProperties()).Select(setting => setting.Name)];

    [Fact]
    public void Every_JSON_block_loads_or_is_plainly_not_configuration()
    {
        var snippets = ManualPage.AllSnippets.Where(snippet => snippet.Language == "json").ToList();

        Assert.Contains(snippets, snippet => snippet.Place.StartsWith("README.md", StringComparison.Ordinal));
        var faults = snippets.SelectMany(snippet => Faults(snippet.Text).Select(fault => $"{snippet.Place} {fault}")).ToList();
        Assert.True(faults.Count == 0, string.Join('\n', faults));
    }

    [Theory]
    [InlineData("""{ "RunAgents": { "Tools": { "crm": { "BaseUrl": "https://crm.example.com", "Tag": "x" } } } }""", "Did you mean 'Tags'")]
    [InlineData("""{ "RunAgents": { "Providers": { "main": { "Issuer": "https://id.example.com" } } } }""", "main:Audience")]
    [InlineData("""{ "RunAgent": { "StrictAudit": true } }""", "whole document")]
    [InlineData("""{ "tools": { "crm": { } } }""", "whole document")]
    [InlineData("""{ "crm": { "BaseUrl": "https://crm.example.com" } }""", "whole document")]
    [InlineData("""{ "grants": [ … ] }""", "does not parse")]
    public void A_wrong_setting_a_fragment_and_broken_JSON_are_each_caught(string json, string fault) =>
        Assert.Contains(Faults(json), found => found.Contains(fault));

    private static IEnumerable<string> Faults(string json)
    {
        try
        {
            var root = JsonElement.Parse(json, AsAppSettings);
            if (root.ValueKind == JsonValueKind.Object && root.TryGetProperty("RunAgents", out _))
            {
                Load(json);
                return [];
            }

            return LooksLikeSettings(root) ? ["This looks like settings. Show a whole document, with the section RunAgents."] : [];
        }
        catch (JsonException e)
        {
            return [$"This does not parse. {e.Message}"];
        }
        catch (OptionsValidationException e)
        {
            return e.Failures;
        }
    }

    // Settings are written with capitals, and nothing on the wire is.
    private static bool LooksLikeSettings(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.Array => value.EnumerateArray().Any(LooksLikeSettings),
        JsonValueKind.Object => value.EnumerateObject().Any(member => member.Name is [>= 'A' and <= 'Z', ..] || LooksLikeSettings(member.Value)
            || (member.Value.ValueKind == JsonValueKind.Object && Sections.Append("RunAgents").Contains(member.Name, StringComparer.OrdinalIgnoreCase))),
        _ => false,
    };

    // There is no host, so nothing is fetched or dialled. As in a worker, a snippet may leave out the providers.
    private static void Load(string json)
    {
        using var stream = new MemoryStream(Encoding.UTF8.GetBytes(json));
        var configuration = new ConfigurationBuilder().AddJsonStream(stream).Build();
        var settings = configuration.AsEnumerable().ToList();

        // The files that a snippet names may really be on this machine.
        var nowhere = Path.Combine(Path.GetTempPath(), Guid.NewGuid().ToString("N"));
        settings.FindAll(setting => setting.Key.EndsWith("File", StringComparison.OrdinalIgnoreCase)).ForEach(setting => configuration[setting.Key] = Path.Join(nowhere, setting.Value));

        // These are the calls that the manual says each setting needs.
        var services = new ServiceCollection().AddSingleton<IConfiguration>(configuration);
        var identity = services.AddRunAgentsIdentity().UseAuditSink<AuditCapture>();
        services.AddHttpClient("tools").AddRunAgentsIdentity();
        if (settings.Exists(setting => setting.Value == nameof(AuthType.JwtSvid)))
        {
            identity.UseSpiffeWorkloadApi($"unix:///{Path.GetFileName(nowhere)}.sock");
        }

        if (configuration.GetSection("RunAgents:AuthZen").Exists())
        {
            identity.UsePolicyEvaluator<AuthZenPolicyEvaluator>();
        }

        foreach (var type in settings.Where(setting => setting.Value is nameof(AuthType.CustomToken) or nameof(AuthType.CustomSignature)))
        {
            identity.UseToolAuthenticator<NeverAsked>(type.Key.Split(':')[2]);
        }

        // Any service that needs the settings loads them.
        using var provider = services.BuildServiceProvider();
        provider.GetRequiredService<PolicyPreview>();
    }

    private sealed class NeverAsked : IToolAuthenticator
    {
        public ValueTask<ToolToken> GetTokenAsync(ToolCall toolCall, CancellationToken cancellationToken) => throw new InvalidOperationException();

        public ValueTask<IEnumerable<KeyValuePair<string, string>>> SignAsync(ToolCall toolCall, HttpRequestMessage request, CancellationToken cancellationToken) =>
            throw new InvalidOperationException();
    }
}
