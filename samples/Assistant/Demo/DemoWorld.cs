using System.Net;
using System.Net.Sockets;
using Microsoft.Data.Sqlite;

namespace Assistant.Demo;

/// <summary>A second server, one port above the agent's, with an identity provider and the tools. It does not use the library.</summary>
internal sealed class DemoWorld : IAsyncDisposable
{
    private const int DefaultPort = 5180;

    private readonly int _port;
    private readonly WebApplication _server;

    private DemoWorld(int port, DirectoryInfo data)
    {
        (_port, Data) = (port, data);
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, port + 1));
        builder.Logging.AddConsole().SetMinimumLevel(LogLevel.Error);
        builder.Services.AddRouting().AddCors().AddIdentityProvider(this);

        _server = builder.Build();
        _server.UseCors(policy => policy.WithOrigins(AgentUrl));
        _server.UseAuthentication();
        _server.MapAuthorizePage(AgentUrl);
        _server.MapDemoTools();
    }

    public DirectoryInfo Data { get; }

    public string AgentUrl => $"http://127.0.0.1:{_port}";

    public string Url => $"http://127.0.0.1:{_port + 1}";

    /// <summary>Starts the world, and puts the agent beside it. Takes <c>--port</c> and <c>--data</c> from the agent's command line.</summary>
    public static async Task<DemoWorld> StartAsync(WebApplicationBuilder agent)
    {
        var settings = agent.Configuration;
        if (!int.TryParse(settings["port"] ?? $"{DefaultPort}", out var port) || !IsFree(port) || !IsFree(port + 1))
        {
            await Console.Error.WriteLineAsync("The sample needs two free ports in a row. Stop what uses them, or name the first of another two: --port 6180");
            Environment.Exit(1);
        }

        var world = new DemoWorld(port, Directory.CreateDirectory(settings["data"] ?? Path.Combine(AppContext.BaseDirectory, "data")));
        await world._server.RegisterClientsAsync(world.AgentUrl);
        await world._server.StartAsync();

        agent.WebHost.ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, port));
        foreach (var (key, value) in settings.GetSection("RunAgents").AsEnumerable().ToList())
        {
            // appsettings.json is written for the default ports.
            if (port != DefaultPort && Uri.TryCreate(value, UriKind.Absolute, out var url) && url is { Host: "127.0.0.1", Port: DefaultPort or DefaultPort + 1 })
            {
                settings[key] = new UriBuilder(url) { Port = url.Port - DefaultPort + port }.ToString();
            }
        }

        return world;
    }

    public string Database(string file) => new SqliteConnectionStringBuilder { DataSource = Path.Combine(Data.FullName, file) }.ToString();

    public ValueTask DisposeAsync() => _server.DisposeAsync();

    private static bool IsFree(int port)
    {
        try
        {
            using var listener = new TcpListener(IPAddress.Loopback, port);
            listener.Start();
            return port > 0;
        }
        catch (Exception error) when (error is SocketException or ArgumentOutOfRangeException)
        {
            return false;
        }
    }
}
