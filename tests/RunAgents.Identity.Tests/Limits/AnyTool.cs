namespace RunAgents.Identity.Tests;

/// <summary>Answers 200 to every call, without a socket.</summary>
internal sealed class AnyTool : HttpMessageHandler
{
    public static void AddClient(IServiceCollection services) => services.AddHttpClient("tools").ConfigurePrimaryHttpMessageHandler(() => new AnyTool()).AddRunAgentsIdentity();

    protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken) => Task.FromResult(new HttpResponseMessage());
}
