using System.Text;
using Microsoft.AspNetCore.Mvc.Testing.Handlers;
using Microsoft.AspNetCore.TestHost;
using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

/// <summary>
/// An app with production settings and no secrets, hosted as WebApplicationFactory would. In its settings, REAL is a loopback
/// server that takes the place of every production address, and PORT is its port. Nothing may reach it.
/// </summary>
internal sealed class UsersApp : IAsyncDisposable
{
    public const string Bearer = """ "Providers": { "main": { "Issuer": "REAL/id", "Audience": "agent" } } """;
    public const string Crm = """ "Tools": { "crm": { "BaseUrl": "REAL" } } """;
    public const string Callback = """ "Consent": { "CallbackUrl": "REAL/runagents/consent/callback" } """;

    private RecordingTool _real;
    private WebApplication _app;

    public Action<IServiceCollection> Add { get; init; } = _ => { };

    /// <summary>What a test adds after the bed.</summary>
    public Action<IServiceCollection> AddLast { get; init; } = _ => { };

    public Action<WebApplication> Map { get; init; } = _ => { };

    public string Rules { get; init; } = """{ "Permission": "Allow", "Tool": "crm" }""";

    public string Real => _real.Url;

    public IServiceProvider Services => _app.Services;

    public async Task<UsersApp> StartAsync(AgentTestBed bed, params string[] sections)
    {
        _real = await RecordingTool.StartAsync();
        var settings = Fill($$"""
            { "RunAgents": {
              "Agent": { "SpiffeId": "spiffe://example.org/agent" },
              "Policies": { "all": { "Agents": "spiffe://example.org/agent", "Rules": [ {{Rules}} ] } },
              {{string.Join(',', sections)}} } }
            """);
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseTestServer();
        builder.Configuration.AddJsonStream(new MemoryStream(Encoding.UTF8.GetBytes(settings)));
        builder.Services.AddRouting().AddRunAgentsIdentity();
        builder.Services.AddHttpClient("tools").AddRunAgentsIdentity();
        Add(builder.Services);
        bed.Attach(builder.WebHost);
        AddLast(builder.Services);

        _app = builder.Build();
        Map(_app);
        _app.MapGet("/me", (IEndUserAccessor users) => users.Current?.Id ?? $"machine {users.Machine.ClientId}");
        _app.MapGet("/call", (IHttpClientFactory clients, string url = "REAL/contacts") => PassOnAsync(clients.CreateClient("tools").GetAsync(Fill(url))));
        _app.MapPost("/refund", (IHttpClientFactory clients, string amount) =>
            PassOnAsync(clients.CreateClient("tools").PostAsync($"{Real}/refunds", new FormUrlEncodedContent([new("amount", amount)]))));
        await _app.StartAsync();
        return this;
    }

    public HttpClient CreateClient(bool followsRedirects = true)
    {
        var jar = new CookieContainerHandler { InnerHandler = _app.GetTestServer().CreateHandler() };
        return new HttpClient(followsRedirects ? new RedirectHandler { InnerHandler = jar } : jar) { BaseAddress = new Uri("http://localhost") };
    }

    public string Fill(string text) => text.Replace("REAL", Real).Replace("PORT", $"{new Uri(Real).Port}");

    public async ValueTask DisposeAsync()
    {
        await _app.DisposeAsync();
        await _real.DisposeAsync();
        Assert.Empty(_real.Calls.Select(call => call.Path));
    }

    private static async Task<IResult> PassOnAsync(Task<HttpResponseMessage> call)
    {
        using var response = await call;
        return response.GetRefusal()?.ToResult() ?? Results.Text(await response.Content.ReadAsStringAsync());
    }
}
