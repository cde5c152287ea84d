using System.Diagnostics;
using System.Net.Sockets;
using System.Security.Cryptography;

namespace RunAgents.Identity.Tests;

/// <summary>A PostgreSQL server of the tests' own: a temporary folder, a free port on loopback and a random password.</summary>
internal sealed class PostgresCluster : IAsyncDisposable
{
    // Waits for the end of its input, which comes however the tests end. It leaves their process tree and group, so as not to be killed with them.
    private const string Watchdog = """
        exec 3<&0
        $(command -v setsid) sh -c 'read -r _; "$0" stop -D "$1/data" -m immediate; rm -rf "$1"' "$0" "$1" <&3 >/dev/null 2>&1 &
        """;

    // PostgreSQL does not run as root.
    private static readonly string? User = Environment.IsPrivilegedProcess && !OperatingSystem.IsWindows() ? "nobody" : null;

    private static readonly Lazy<Task<PostgresCluster>> Common = new(async () =>
    {
        var cluster = await CreateAsync();
        AppDomain.CurrentDomain.ProcessExit += (_, _) => cluster.DisposeAsync().AsTask().Wait();
        return cluster;
    });

    private readonly string _binaries = Needs.Postgres();
    private readonly string _folder = Directory.CreateTempSubdirectory("postgres-").FullName;
    private readonly string _password = RandomNumberGenerator.GetHexString(32);
    private readonly int _port = FreePort();
    private StreamWriter? _lifeline;

    private string Data => Path.Combine(_folder, "data");

    /// <summary>One server for all the tests that never stop it.</summary>
    public static Task<PostgresCluster> SharedAsync() => Common.Value;

    /// <summary>Starts a new server, or skips the test as <see cref="Needs.Postgres"/> does.</summary>
    public static async Task<PostgresCluster> CreateAsync()
    {
        var cluster = new PostgresCluster();
        try
        {
            await cluster.InitializeAsync();
            await cluster.StartAsync();
            return cluster;
        }
        catch
        {
            await cluster.DisposeAsync();
            throw;
        }
    }

    public string ConnectionString(string database) => $"Host=127.0.0.1;Port={_port};Database={database};Username=tests;Password={_password};Maximum Pool Size=20";

    public Task StartAsync() => ToolAsync("pg_ctl", "start", "--wait", "-D", Data, "-l", Path.Combine(_folder, "log"));

    /// <summary>Stops as in a crash: connections are cut, and the next start recovers from the log.</summary>
    public Task StopAsync() => ToolAsync("pg_ctl", "stop", "--wait", "-D", Data, "-m", "immediate");

    public async ValueTask DisposeAsync()
    {
        if (File.Exists(Path.Combine(Data, "postmaster.pid")))
        {
            await StopAsync();
        }

        Directory.Delete(_folder, recursive: true);
        _lifeline?.Dispose();
    }

    private static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }

    private async Task InitializeAsync()
    {
        var passwordFile = Path.Combine(_folder, "password");
        await File.WriteAllTextAsync(passwordFile, _password);
        if (User is not null)
        {
            await RunAsync(new ProcessStartInfo("chown", ["-R", User, _folder]));
        }

        _lifeline = OperatingSystem.IsWindows() ? null : StartWatchdog();
        await ToolAsync("initdb", "-D", Data, "-U", "tests", "-A", "scram-sha-256", "--pwfile", passwordFile, "-E", "UTF8", "--no-locale", "--no-sync");
        await File.AppendAllLinesAsync(
            Path.Combine(Data, "postgresql.conf"),
            ["listen_addresses = '127.0.0.1'", $"port = {_port}", "unix_socket_directories = ''", "fsync = off", "shared_buffers = 16MB", "max_connections = 200"]);
    }

    // pg_ctl detaches the server, which would otherwise outlive a killed test run.
    private StreamWriter StartWatchdog()
    {
        using var shell = Process.Start(new ProcessStartInfo("sh", ["-c", Watchdog, Path.Combine(_binaries, "pg_ctl"), _folder])
        {
            UserName = User ?? "",
            WorkingDirectory = _folder,
            RedirectStandardInput = true,
        })!;
        return shell.StandardInput;
    }

    private Task ToolAsync(string tool, params string[] arguments) => RunAsync(new ProcessStartInfo(Path.Combine(_binaries, tool), arguments) { UserName = User ?? "" });

    private async Task RunAsync(ProcessStartInfo start)
    {
        (start.WorkingDirectory, start.RedirectStandardOutput, start.RedirectStandardError) = (_folder, true, true);
        using var process = Process.Start(start)!;
        var output = Task.WhenAll(process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        await process.WaitForExitAsync();
        if (process.ExitCode != 0)
        {
            Assert.Fail($"{start.FileName} failed:\n{string.Concat(await output)}");
        }
    }
}
