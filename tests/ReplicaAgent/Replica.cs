using System.Net;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.EntityFrameworkCore;

namespace ReplicaAgent;

/// <summary>An agent for tests that need a process of their own to kill. All its settings come from the environment.</summary>
internal static class Replica
{
    private static async Task Main(string[] args)
    {
        var builder = WebApplication.CreateSlimBuilder(args);
        var (settings, clock) = (builder.Configuration, new MovableClock());
        builder.Services.AddSingleton<TimeProvider>(clock);
        builder.Services.AddDataProtection().SetApplicationName("agent").PersistKeysToFileSystem(new DirectoryInfo(settings["KeyRing"]!));
        builder.Services.AddRunAgentsIdentity().UseEntityFrameworkCore(
            db => ChooseDatabase(db, settings),
            store => store.StoreAudit = settings.GetValue<bool>("StoreAudit"));
        var tools = new Uri(settings["RunAgents:Tools:crm:BaseUrl"]!);
        builder.Services.AddHttpClient("tools", client => client.BaseAddress = tools).AddRunAgentsIdentity();
        var isInSoak = settings.GetValue<bool>("Soak");
        if (isInSoak)
        {
            SoakRoutes.AddServices(builder);
        }

        await using var app = builder.Build();
        var requests = 0;
        app.Use(async (context, next) =>
        {
            Interlocked.Increment(ref requests);
            try
            {
                await next(context);
            }
            finally
            {
                Interlocked.Decrement(ref requests);
            }
        });
        if (isInSoak)
        {
            SoakRoutes.Map(app);
        }

        app.MapRunAgentsConsent();
        app.MapGet("/requests", () => Volatile.Read(ref requests));
        app.MapPost("/clock/{seconds}", (int seconds) => clock.Advance(seconds));
        app.MapGet("/heap-limit", () => GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);
        app.MapPost("/endless", async (HttpResponse answer, IHttpClientFactory clients) =>
        {
            using var body = new EndlessContent();
            using var response = await clients.CreateClient("tools").PostAsync("/", body);
            answer.Headers["Bytes-Read"] = $"{body.Written}";
            return response.GetRefusal()?.ToResult() ?? Results.Ok();
        });
        app.Map("/tool/{**path}", async (string? path, HttpRequest request, IHttpClientFactory clients, CancellationToken cancellation) =>
        {
            using var call = new HttpRequestMessage(new HttpMethod(request.Method), $"/{path}");
            using var response = await clients.CreateClient("tools").SendAsync(call, cancellation);
            return response.GetRefusal()?.ToResult() ?? Results.Text(await response.Content.ReadAsStringAsync(cancellation), statusCode: (int)response.StatusCode);
        });
        app.MapPost("/mcp/{tool}", async (string tool, IHttpClientFactory clients, CancellationToken cancellation) =>
        {
            var message = new { jsonrpc = "2.0", id = 1, method = "tools/call", @params = new { name = tool } };
            using var call = new HttpRequestMessage(HttpMethod.Post, tools) { Content = JsonContent.Create(message) };
            call.Headers.Add("Accept", "application/json, text/event-stream");
            using var response = await clients.CreateClient("tools").SendAsync(call, cancellation);
            return response.GetRefusal()?.ToResult() ?? Results.Text(await response.Content.ReadAsStringAsync(cancellation), statusCode: (int)response.StatusCode);
        });

        await app.StartAsync();
        Console.WriteLine($"listening {app.Urls.First()}");

        // The input closes when the test's process ends, however it ends.
        await Task.WhenAny(app.WaitForShutdownAsync(), Task.Factory.StartNew(Console.In.ReadToEnd, TaskCreationOptions.LongRunning));
    }

    private static void ChooseDatabase(DbContextOptionsBuilder db, ConfigurationManager settings)
    {
        _ = settings["Store"] == "Sqlite" ? db.UseSqlite(settings["Database"]) : db.UseNpgsql(settings["Database"]);
        if (settings.GetValue<int?>("CommitMilliseconds") is { } milliseconds)
        {
            db.AddInterceptors(new SlowCommits(TimeSpan.FromMilliseconds(milliseconds)));
        }
    }

    private sealed class EndlessContent : HttpContent
    {
        public long Written { get; private set; }

        protected override async Task SerializeToStreamAsync(Stream stream, TransportContext? context)
        {
            for (var block = new byte[64 * 1024]; ; Written += block.Length)
            {
                await stream.WriteAsync(block);
            }
        }

        protected override bool TryComputeLength(out long length)
        {
            length = 0;
            return false;
        }
    }

    /// <summary>The real time, plus what a test has skipped. Timers stay real.</summary>
    private sealed class MovableClock : TimeProvider
    {
        private int _secondsAhead;

        public void Advance(int seconds) => Interlocked.Add(ref _secondsAhead, seconds);

        public override DateTimeOffset GetUtcNow() => base.GetUtcNow().AddSeconds(Volatile.Read(ref _secondsAhead));
    }
}
