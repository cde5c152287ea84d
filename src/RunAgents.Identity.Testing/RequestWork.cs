using System.Collections.Concurrent;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Testing;

/// <summary>Runs a test's own code behind ingress, in place of the app's pipeline, so that its caller is really verified.</summary>
internal sealed class RequestWork : IStartupFilter
{
    private const string Header = "X-Test-Bed-Work";

    private readonly ConcurrentDictionary<string, Func<IServiceProvider, Task>> _waiting = new();

    public async Task RunAsync(HttpClient client, Func<IServiceProvider, Task> work)
    {
        // The work's exception is kept for the test, and not thrown into the server.
        Task? outcome = null;
        var id = Guid.NewGuid().ToString("N");
        _waiting[id] = services =>
        {
            outcome = CatchingAsync(work, services);
            return Task.WhenAny(outcome);
        };

        try
        {
            using var request = new HttpRequestMessage(HttpMethod.Get, "runagents/test-bed") { Headers = { { Header, id } } };
            using var response = await client.SendAsync(request);
            if (outcome is null)
            {
                throw new InvalidOperationException(
                    $"The work was not run. Pass a signed-in client of an agent on this bed. The agent answered {await AgentAnswer.DescribeAsync(response)}");
            }

            await outcome;
        }
        finally
        {
            _waiting.TryRemove(id, out _);
        }
    }

    public Action<IApplicationBuilder> Configure(Action<IApplicationBuilder> next) => app =>
    {
        app.Use(AnswerAsync);
        next(app);
    };

    private static async Task CatchingAsync(Func<IServiceProvider, Task> work, IServiceProvider services) => await work(services);

    private Task AnswerAsync(HttpContext context, RequestDelegate rest)
    {
        if (!_waiting.TryRemove(context.Request.Headers[Header].ToString(), out var work))
        {
            return rest(context);
        }

        // The app may have placed its gate further in.
        if (Admission.Required(context).Refusal is { } refusal)
        {
            return refusal.ToResult().ExecuteAsync(context);
        }

        return work(context.RequestServices);
    }
}
