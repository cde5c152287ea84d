using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net.Http.Headers;
using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

/// <summary>tests/ReplicaAgent as a process, with the settings of a rig. "/tool/…" calls the tool "crm".</summary>
internal sealed class AgentProcess : IAsyncDisposable
{
    private const string Announcement = "listening ";
    private const int MaxLines = 5000;

    private readonly Rig _rig;
    private readonly Process _process;
    private readonly HttpClient _caller = new();
    private readonly ConcurrentQueue<string> _output = new();
    private readonly ConcurrentDictionary<TaskCompletionSource, string> _awaited = new();
    private readonly TaskCompletionSource<string> _address = new(TaskCreationOptions.RunContinuationsAsynchronously);

    private AgentProcess(Rig rig, ProcessStartInfo start)
    {
        (_rig, _process) = (rig, new Process { StartInfo = start });
        _process.OutputDataReceived += Read;
        _process.ErrorDataReceived += Read;
        _process.Start();
        _process.BeginOutputReadLine();
        _process.BeginErrorReadLine();
    }

    public int Id => _process.Id;

    public Uri Address => _caller.BaseAddress!;

    /// <summary>Its warnings and errors, as far as the last 5,000 lines hold them.</summary>
    public string Output => string.Join('\n', _output);

    public static async Task<AgentProcess> StartAsync(
        Rig rig, TestDatabase database, KeyRingFolder keyRing, bool storeAudit = false, int? heapBytes = null, Dictionary<string, string>? environment = null)
    {
        var start = new ProcessStartInfo("dotnet", [Path.Combine(AppContext.BaseDirectory, "ReplicaAgent.dll"), "--urls=http://127.0.0.1:0", "--Logging:LogLevel:Default=Warning"])
        {
            WorkingDirectory = keyRing.Path,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        (start.Environment["Store"], start.Environment["Database"], start.Environment["KeyRing"]) = ($"{database.Store}", database.ConnectionString, keyRing.Path);
        start.Environment["StoreAudit"] = $"{storeAudit}";
        if (heapBytes is not null)
        {
            start.Environment["DOTNET_GCHeapHardLimit"] = $"{heapBytes:X}";
        }

        foreach (var (key, value) in new ConfigurationBuilder().Add(rig.Settings).Build().AsEnumerable().Where(setting => setting.Value is not null))
        {
            start.Environment[key.Replace(":", "__")] = value;
        }

        foreach (var (name, value) in environment ?? [])
        {
            start.Environment[name] = value;
        }

        var agent = new AgentProcess(rig, start);
        using var limit = new CancellationTokenSource(Expect.Patience);
        if (await Task.WhenAny(agent._address.Task, agent._process.WaitForExitAsync(limit.Token)) != agent._address.Task)
        {
            await agent.DisposeAsync();
            Assert.Fail($"The agent gave no address. It printed:\n{agent.Output}");
        }

        agent._caller.BaseAddress = new Uri(await agent._address.Task);
        return agent;
    }

    public async Task<HttpResponseMessage> SendAsync(string path = "/tool/", string method = "GET", string user = Rig.Alice, CancellationToken cancellation = default)
    {
        using var request = new HttpRequestMessage(new HttpMethod(method), path);
        request.Headers.Authorization = new AuthenticationHeaderValue("Bearer", _rig.Token(user));
        return await _caller.SendAsync(request, cancellation);
    }

    public Task AdvanceAsync(int seconds) => SendAsync($"/clock/{seconds}", "POST").OkAsync();

    /// <summary>Ends when the agent next prints this text.</summary>
    public Task PrintsAsync(string text)
    {
        var printed = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _awaited[printed] = text;
        return printed.Task;
    }

    /// <summary>Waits until the agent is working on this many requests, not counting the one that asks.</summary>
    public Task BusyWithAsync(int requests) => Expect.EventuallyAsync(async () => await SendAsync("/requests").OkAsync() == $"{requests + 1}");

    /// <summary>As kill -9.</summary>
    public Task KillAsync()
    {
        _process.Kill();
        return _process.WaitForExitAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _process.Dispose();
        _caller.Dispose();
    }

    private void Read(object sender, DataReceivedEventArgs received)
    {
        var line = received.Data ?? "";
        _output.Enqueue(line);
        if (_output.Count > MaxLines)
        {
            _output.TryDequeue(out _);
        }

        if (line.StartsWith(Announcement, StringComparison.Ordinal))
        {
            _address.TrySetResult(line[Announcement.Length..]);
        }

        foreach (var (printed, _) in _awaited.Where(awaited => line.Contains(awaited.Value)))
        {
            _awaited.TryRemove(printed, out _);
            printed.TrySetResult();
        }
    }
}
