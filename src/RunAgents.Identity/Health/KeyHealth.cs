using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace RunAgents.Identity;

/// <summary>Reports each provider's keys.</summary>
internal static class KeyHealth
{
    public static IEnumerable<HealthFinding> Report(IServiceProvider services)
    {
        var settings = services.GetRequiredService<SettingsStore>().Current;
        var providers = settings.Get<ProviderSet>().All.Select(provider => (Name: $"keys:{provider.Name}", Keys: Status(provider))).ToList();

        // While any provider's users can be admitted, taking the app out of service would spread the outage to them.
        var withoutKeys = providers.Exists(provider => provider.Keys.Count > 0) ? HealthStatus.Degraded : HealthStatus.Unhealthy;

        return providers.Select(provider => provider.Keys switch
        {
            (0, _, var fault) => new HealthFinding(provider.Name, withoutKeys, $"No keys. {fault ?? "The last ones are older than MaxKeyAge."}"),
            (var count, var at, null) => new HealthFinding(provider.Name, HealthStatus.Healthy, Describe(count, at)),
            var (count, at, fault) => new HealthFinding(provider.Name, HealthStatus.Degraded, $"{Describe(count, at)} The last fetch failed. {fault}"),
        });

        (int Count, DateTimeOffset? FetchedAt, string? Fault) Status(Provider provider)
        {
            if (provider.HasKeySet)
            {
                return provider.Ring.Status(provider.KeyPolicy);
            }

            var roots = ((AgentDialect)provider.Dialect).Bundle?.Roots.Count ?? settings.Get<AgentSettings>().Source?.Current.Bundles.Values.Sum(bundle => bundle.Count) ?? 0;
            return (roots, null, roots > 0 ? null : "The trust bundle is missing or empty.");
        }
    }

    private static string Describe(int count, DateTimeOffset? fetchedAt) =>
        $"{count} {(count == 1 ? "key" : "keys")}{(fetchedAt is null ? " in the trust bundle" : $", fetched at {fetchedAt:u}")}.";
}
