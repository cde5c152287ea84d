using Microsoft.Extensions.Hosting;

namespace RunAgents.Identity;

/// <summary>Keeps every provider's keys and the agent's SVID files fresh. It never waits for a fetch, so one provider's outage delays no other.</summary>
internal sealed class KeyRefresher(SettingsStore settings, TimeProvider time) : IHostedService, IDisposable
{
    private static readonly TimeSpan Tick = TimeSpan.FromSeconds(1);

    private ITimer? _timer;

    public Task StartAsync(CancellationToken cancellationToken)
    {
        Refresh();
        _timer = time.CreateTimer(_ => Refresh(), null, Tick, Tick);
        return Task.CompletedTask;
    }

    public Task StopAsync(CancellationToken cancellationToken)
    {
        Dispose();
        return Task.CompletedTask;
    }

    public void Dispose() => _timer?.Dispose();

    private void Refresh()
    {
        var current = settings.Current;
        (current.Get<AgentSettings>().Source as SvidFiles)?.Refresh();
        foreach (var provider in current.Get<ProviderSet>().All)
        {
            (provider.Dialect as AgentDialect)?.Bundle?.Refresh();
            if (provider.HasKeySet)
            {
                provider.Ring.RefreshIfDue(provider.KeyPolicy);
            }
        }
    }
}
