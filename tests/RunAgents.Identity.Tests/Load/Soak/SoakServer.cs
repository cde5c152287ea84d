using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Tests;

/// <summary>A loopback server that remembers no call, and comes back on the same port after a stop.</summary>
internal sealed class SoakServer(RequestDelegate answer) : IAsyncDisposable
{
    private WebApplication? _app;
    private int _port;

    public string Url => $"http://127.0.0.1:{_port}";

    public static Task ReplyAsync(HttpContext context, string ascii)
    {
        context.Response.ContentLength = ascii.Length;
        return context.Response.WriteAsync(ascii);
    }

    public async Task StartAsync()
    {
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.Listen(IPAddress.Loopback, _port);

            // On a busy machine, a caller that is slow to send is no fault.
            kestrel.Limits.MinRequestBodyDataRate = null;
            kestrel.Limits.MinResponseDataRate = null;
        });
        _app = builder.Build();
        _app.Run(answer);
        await _app.StartAsync();
        _port = new Uri(_app.Urls.Single()).Port;
    }

    /// <summary>Stops as in a crash: connections are cut.</summary>
    public Task CrashAsync() => StopAsync(new CancellationToken(canceled: true));

    /// <summary>Stops as in a deployment: a request that it has begun gets its answer.</summary>
    public async Task StopAsync(CancellationToken cancellation)
    {
        if (Interlocked.Exchange(ref _app, null) is { } app)
        {
            await app.StopAsync(cancellation);
            await app.DisposeAsync();
        }
    }

    public ValueTask DisposeAsync() => new(CrashAsync());
}
