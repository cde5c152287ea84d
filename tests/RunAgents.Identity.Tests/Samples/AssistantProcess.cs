using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net.Sockets;

namespace RunAgents.Identity.Tests;

/// <summary>samples/Assistant as a process, on ports and in a folder of its own.</summary>
internal sealed class AssistantProcess : IAsyncDisposable
{
    // Below the range that the system hands out, so that no other test is given a port between the check and its use.
    private static int _lastPort = Random.Shared.Next(20_000, 30_000);

    private readonly DirectoryInfo _data = Directory.CreateTempSubdirectory("assistant-");
    private readonly ConcurrentQueue<string> _output = new();
    private Process? _process;

    public int Port { get; } = FreePorts();

    public string Url => $"http://127.0.0.1:{Port}";

    public string WorldUrl => $"http://127.0.0.1:{Port + 1}";

    /// <summary>All that the latest start has printed.</summary>
    public string Output => string.Join('\n', _output);

    /// <summary>Starts the sample, or starts it again on the same data.</summary>
    public async Task StartAsync(params string[] settings) =>
        Assert.True(await TryStartAsync(settings), $"The sample gave no address. It printed:\n{Output}");

    public async Task<bool> TryStartAsync(params string[] settings)
    {
        await StopAsync();
        _output.Clear();

        // The sample is built with the tests, into the same bin/<configuration>/<framework> of its own folder.
        var bin = Path.GetRelativePath(Repository.PathOf("tests", "RunAgents.Identity.Tests"), AppContext.BaseDirectory);
        var start = new ProcessStartInfo("dotnet", [Repository.PathOf("samples", "Assistant", bin, "Assistant.dll"), $"--port={Port}", $"--data={_data.FullName}", "--Model=", .. settings])
        {
            WorkingDirectory = _data.FullName,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        _process = Process.Start(start)!;
        _process.OutputDataReceived += (_, line) => _output.Enqueue(line.Data ?? "");
        _process.ErrorDataReceived += (_, line) => _output.Enqueue(line.Data ?? "");
        _process.BeginOutputReadLine();
        _process.BeginErrorReadLine();

        await Expect.EventuallyAsync(() => _process.HasExited || Output.Contains($"Open {Url} "));
        if (!_process.HasExited)
        {
            return true;
        }

        await StopAsync();
        return false;
    }

    public async ValueTask DisposeAsync()
    {
        await StopAsync();
        _data.Delete(recursive: true);
    }

    private static int FreePorts()
    {
        while (true)
        {
            var port = Interlocked.Add(ref _lastPort, 2);
            try
            {
                using TcpListener agent = new(IPAddress.Loopback, port), world = new(IPAddress.Loopback, port + 1);
                agent.Start();
                world.Start();
                return port;
            }
            catch (SocketException error) when (error.SocketErrorCode == SocketError.AddressAlreadyInUse)
            {
                continue;
            }
        }
    }

    private async Task StopAsync()
    {
        using var process = _process;
        _process = null;
        if (process is not null)
        {
            process.Kill();
            await process.WaitForExitAsync();
        }
    }
}
