using System.ClientModel;
using System.ClientModel.Primitives;
using Assistant.Demo;
using Microsoft.Extensions.AI;
using OpenAI;

namespace Assistant.Agent;

/// <summary>The model that the settings name, at any OpenAI-compatible endpoint, or else the script.</summary>
internal static class ChatModel
{
    public static string? Name(IConfiguration configuration) => configuration["Model"] is { Length: > 0 } name ? name : null;

    public static IChatClient Create(IServiceProvider services)
    {
        var configuration = services.GetRequiredService<IConfiguration>();
        if (Name(configuration) is not { } name)
        {
            return new ScriptedModel();
        }

        // The model is a tool like any other. The SDK insists on a key, and the wrapped client replaces it with the real one.
        var client = new OpenAIClient(new ApiKeyCredential("placeholder"), new OpenAIClientOptions
        {
            Endpoint = new Uri(configuration["RunAgents:Tools:model:BaseUrl"]!),
            Transport = new HttpClientPipelineTransport(services.GetRequiredService<IHttpClientFactory>().CreateClient()),
        });
        return client.GetChatClient(name).AsIChatClient();
    }
}
