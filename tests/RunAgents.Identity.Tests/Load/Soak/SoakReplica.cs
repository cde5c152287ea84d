using System.Net.Http.Json;
using System.Text.Json.Nodes;
using ReplicaAgent;

namespace RunAgents.Identity.Tests;

/// <summary>What a replica answered.</summary>
internal sealed record SoakAnswer(HttpStatusCode Status, string Body, string? Detail = null)
{
    public bool IsOk => Status == HttpStatusCode.OK;

    public string? Code { get; } = Status >= HttpStatusCode.BadRequest && Body.StartsWith('{') ? (string?)JsonNode.Parse(Body)!["code"] : null;

    public string Member(string name) => (string)JsonNode.Parse(Body)![name]!;
}

/// <summary>One agent process, and the connections to it. The soak's own routes are anonymous, so they leave no audit record.</summary>
internal sealed class SoakReplica(AgentProcess process, CancellationToken limit) : IAsyncDisposable
{
    public static readonly string[] AnonymousPaths = ["/clock/*", "/counts", "/settings", "/sign-in", "/usage"];

    private readonly HttpClient _client = new(new SocketsHttpHandler { UseCookies = false, UseProxy = false, AllowAutoRedirect = false, ActivityHeadersPropagator = null })
    {
        BaseAddress = process.Address,
        Timeout = Timeout.InfiniteTimeSpan,
    };

    public AgentProcess Process => process;

    public async Task<SoakAnswer> SendAsync(HttpMethod method, string path, SoakLogin login, object? json = null)
    {
        using var request = new HttpRequestMessage(method, path);
        request.Headers.TryAddWithoutValidation(login.Header, login.Value);
        if (json is not null)
        {
            request.Content = JsonContent.Create(json);
            await request.Content.LoadIntoBufferAsync(limit);
        }

        using var response = await _client.SendAsync(request, limit);
        var detail = response.Headers.NonValidated.TryGetValues("Refusal-Detail", out var escaped) ? Uri.UnescapeDataString(escaped.ToString()) : null;
        return new SoakAnswer(response.StatusCode, await response.Content.ReadAsStringAsync(limit), detail);
    }

    /// <summary>Gives the cookie of a new sign-in.</summary>
    public async Task<string> SignInAsync(string email, string issuer, string accessToken)
    {
        using var response = await _client.PostAsJsonAsync("/sign-in", new { email, issuer, accessToken }, limit);
        await response.OkAsync();
        return CookieOf(response);
    }

    /// <summary>Comes back from a consent page as a browser does, and gives the handle from the cookie that it is sent.</summary>
    public async Task<string> ReturnFromConsentAsync(string code, string state)
    {
        using var response = await _client.GetAsync($"/runagents/consent/callback?code={Uri.EscapeDataString(code)}&state={state}", limit);
        return Uri.UnescapeDataString(CookieOf(response).Split('=', 2)[1]);
    }

    public Task SkipAsync(int seconds) => _client.PostAsync($"/clock/{seconds}", null, limit).OkAsync();

    public Task ReloadWithAsync(string key, string value) => _client.PostAsync($"/settings?key=RunAgents:{key}&value={value}", null, limit).OkAsync();

    public Task<Usage> UsageAsync() => _client.GetFromJsonAsync<Usage>("/usage", limit);

    public Task<Counts> CountsAsync() => _client.GetFromJsonAsync<Counts>("/counts", limit);

    public ValueTask DisposeAsync()
    {
        _client.Dispose();
        return process.DisposeAsync();
    }

    private static string CookieOf(HttpResponseMessage response) => response.Headers.GetValues("Set-Cookie").Single().Split(';')[0];
}
