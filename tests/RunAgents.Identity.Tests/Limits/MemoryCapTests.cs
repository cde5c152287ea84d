using System.Globalization;
using System.Net.Sockets;
using System.Text;

namespace RunAgents.Identity.Tests;

/// <summary>An agent process with a small heap is given input that has no end, or is far larger than the heap.</summary>
public sealed class MemoryCapTests : IAsyncLifetime
{
    private const int MiB = 1024 * 1024;
    private const int Heap = 96 * MiB;

    private readonly KeyRingFolder _keyRing = new();
    private TestDatabase _database;
    private OAuthRig _oauth;
    private AgentProcess _agent;

    private Rig Rig => _oauth.Rig;

    public async ValueTask InitializeAsync() => (_database, _oauth) = (await TestDatabase.CreateAsync(Store.Sqlite), await OAuthRig.CreateAsync("TokenExchange"));

    public async ValueTask DisposeAsync()
    {
        await (_agent?.DisposeAsync() ?? default);
        await _oauth.DisposeAsync();
        _database.Dispose();
        _keyRing.Dispose();
    }

    [Fact]
    public async Task Requests_bodies_and_replies_past_their_limits_are_refused_and_the_agent_goes_on()
    {
        await StartAsync("Tools:crm:Protocol=Mcp");
        var bearer = $"Authorization: Bearer {Rig.Token()}\r\n";

        // None of these requests is ever finished, so an answer shows that the agent did not wait for the rest.
        Assert.Contains(" 401 ", await StatusLineAsync($"POST /tool/ HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\nAuthorization: Bearer {Rig.Token(edit: token => token.Claims["pad"] = new string('a', 13_000))}\r\n\r\n"));
        Assert.Contains(" 431 ", await StatusLineAsync($"GET /tool/ HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {new string('a', 33 * 1024)}"));
        Assert.Contains(" 414 ", await StatusLineAsync($"GET /tool/?access_token={new string('a', 9 * 1024)}"));
        Assert.Contains(" 403 ", await StatusLineAsync($"POST /runagents/consent/complete HTTP/1.1\r\nHost: a\r\n{bearer}Transfer-Encoding: chunked\r\n\r\nFFFFFF\r\n{new string(' ', 17 * 1024)}"));

        // More in all than the heap holds, so nothing of a refused body may be kept.
        for (var read = 0; read <= Heap; read += 8 * MiB)
        {
            using var response = await _agent.SendAsync("/endless", "POST");
            await response.RefusedAsync(403, "REQUEST_TOO_LARGE");
            Assert.InRange(long.Parse(response.HeaderOrNull("Bytes-Read"), CultureInfo.InvariantCulture), 1, 8 * MiB);
        }

        var written = new TaskCompletionSource<long>();
        _oauth.Server.Instead = Endless(written);
        await _agent.SendAsync().RefusedAsync(503, "CREDENTIAL_UNAVAILABLE");
        await Expect.EventuallyAsync(() => _agent.Output.Contains("over the limit of 1 MiB"));
        await AssertCutOffAsync(written);

        Assert.Empty(Rig.Tool.Calls);
        _oauth.Server.Instead = null;
        await _agent.SendAsync().OkAsync();
        Assert.DoesNotContain("OutOfMemory", _agent.Output);
    }

    [Fact]
    public async Task An_endless_key_set_and_huge_svid_files_are_refused_and_the_agent_goes_on()
    {
        using var folder = new ScratchFolder();
        using (var file = File.Create(folder["huge.pem"]))
        {
            file.SetLength(4L * Heap);
        }

        var written = new TaskCompletionSource<long>();
        _oauth.Server.Instead = Endless(written);
        await StartAsync(
            $"Providers:other:Issuer={_oauth.Server.Url}", "Providers:other:Audience=other", $"Providers:other:JwksUrl={_oauth.Server.Url}/keys",
            $"Agent:CertificateFile={folder["huge.pem"]}", $"Agent:KeyFile={folder["huge.pem"]}", $"Agent:TrustBundleFile={folder["huge.pem"]}");

        await AssertCutOffAsync(written);
        await Expect.EventuallyAsync(() => _agent.Output.Contains("over the limit of 1 MiB"));
        await Expect.EventuallyAsync(() => _agent.Output.Contains("CertificateFile is missing, unreadable, over 1 MiB"));
        Assert.Contains("AGENT_UNIDENTIFIED", await (await _agent.SendAsync()).Content.ReadAsStringAsync());
        await _agent.SendAsync("/requests").OkAsync();
        Assert.DoesNotContain("OutOfMemory", _agent.Output);
    }

    private static RequestDelegate Endless(TaskCompletionSource<long> written) => async context =>
    {
        var (block, total) = (new byte[32 * 1024], 0L);
        for (; !context.RequestAborted.IsCancellationRequested; total += block.Length)
        {
            await context.Response.Body.WriteAsync(block);

            // Kestrel discards writes between a hang-up and its signal, and an unpaced loop would count them all.
            await Task.Delay(1);
        }

        written.TrySetResult(total);
    };

    // The sockets' buffers and the client's draining of a reply come on top of the 1 MiB.
    private static async Task AssertCutOffAsync(TaskCompletionSource<long> written) => Assert.InRange(await written.Task.WaitAsync(Expect.Patience), MiB, 24 * MiB);

    private async Task StartAsync(params string[] settings)
    {
        _agent = await AgentProcess.StartAsync(Rig.With("Backchannel:Timeout=1m").With(settings), _database, _keyRing, heapBytes: Heap);
        Assert.Equal($"{Heap}", await _agent.SendAsync("/heap-limit").OkAsync());
    }

    private async Task<string> StatusLineAsync(string request)
    {
        using var client = new TcpClient();
        await client.ConnectAsync(IPAddress.Loopback, _agent.Address.Port);
        await client.GetStream().WriteAsync(Encoding.ASCII.GetBytes(request));
        using var reader = new StreamReader(client.GetStream());
        return await reader.ReadLineAsync().WaitAsync(Expect.Patience);
    }
}
