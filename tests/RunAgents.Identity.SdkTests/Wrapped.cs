using System.ClientModel;
using System.ClientModel.Primitives;
using Amazon.Runtime;
using Amazon.S3;
using Anthropic;
using Azure.Core.Pipeline;
using Azure.Storage.Blobs;
using Google.Apis.Http;
using Google.Apis.Services;
using Microsoft.Graph;
using Microsoft.Kiota.Abstractions.Authentication;
using Octokit;
using Octokit.Internal;
using OpenAI;
using Refit;
using Stripe;

namespace RunAgents.Identity.SdkTests;

/// <summary>Each SDK on the wrapped client. <see cref="TableTests"/> keeps these lines and the table in docs/reference/sdks.md the same.</summary>
internal sealed class Wrapped(HttpClient http, HttpMessageHandler handler, string url)
{
    public OpenAIClient OpenAI() =>
        new OpenAIClient(new ApiKeyCredential("unused"), new() { Endpoint = new(url), Transport = new HttpClientPipelineTransport(http) });

    public AnthropicClient Anthropic() =>
        new AnthropicClient { ApiKey = "unused", BaseUrl = url, HttpClient = http };

    public BlobServiceClient AzureBlobs() =>
        new BlobServiceClient(new Uri(url), new BlobClientOptions { Transport = new HttpClientTransport(http) });

    public StripeClient Stripe() =>
        new StripeClient("unused", apiBase: url, httpClient: new SystemNetHttpClient(http));

    public GitHubClient Octokit() =>
        new GitHubClient(new Connection(new("agent"), new(url), new InMemoryCredentialStore(new("unused")), new HttpClientAdapter(() => handler), new SimpleJsonSerializer()));

    public GraphServiceClient Graph() =>
        new GraphServiceClient(http, new AnonymousAuthenticationProvider(), url);

    public AmazonS3Client S3() =>
        new AmazonS3Client(new AnonymousAWSCredentials(), new AmazonS3Config { ServiceURL = url, ForcePathStyle = true, HttpClientFactory = new S3Clients(http) });

    public BaseClientService.Initializer Google() =>
        new BaseClientService.Initializer { BaseUri = url, HttpClientFactory = new HttpClientFromMessageHandlerFactory(_ => new(handler, false, false)) };

    public IContacts Refit() =>
        RestService.For<IContacts>(http);
}

sealed class S3Clients(HttpClient http) : Amazon.Runtime.HttpClientFactory { public override HttpClient CreateHttpClient(IClientConfig clientConfig) => http; }

public interface IContacts
{
    [Get("/contacts/{name}")]
    Task<string> GetAsync(string name);
}
