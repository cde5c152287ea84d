using System.Collections.Immutable;
using Microsoft.Extensions.Hosting;

namespace RunAgents.Identity.Testing;

/// <summary>The services of the agents that run on one bed.</summary>
internal sealed class RunningAgents
{
    private ImmutableList<IServiceProvider> _all = [];

    public IReadOnlyList<IServiceProvider> All => Volatile.Read(ref _all);

    /// <summary>A client does not say which agent it is for, so this one's ways in are used.</summary>
    public IServiceProvider? Latest => All is [.., var last] ? last : null;

    public void Watch(IServiceCollection services) => services.AddHostedService(agent => new Entry(this, agent));

    private sealed class Entry(RunningAgents agents, IServiceProvider agent) : IHostedService, IDisposable
    {
        public Task StartAsync(CancellationToken cancellationToken)
        {
            if (agent.IsRegistered<SettingsStore>())
            {
                ImmutableInterlocked.Update(ref agents._all, all => all.Add(agent));
            }

            return Task.CompletedTask;
        }

        public Task StopAsync(CancellationToken cancellationToken)
        {
            Dispose();
            return Task.CompletedTask;
        }

        public void Dispose() => ImmutableInterlocked.Update(ref agents._all, all => all.Remove(agent));
    }
}
