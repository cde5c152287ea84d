namespace RunAgents.Identity.Http;

/// <summary>Puts what the store holds into force on this replica. A provider that did not change keeps its keys and its cached tokens.</summary>
internal sealed class ProviderCatalog(SettingsStore settings, RegisteredProviders inForce, IServiceProvider services, ILoggerFactory loggers)
{
    private readonly ILogger _logger = loggers.CreateLogger(Log.Category);
    private readonly Lock _lock = new();
    private ProviderCheck? _check;
    private Trial? _lastTrial;
    private volatile CheckedProvider[] _all = [];

    public CheckedProvider[] All => _all;

    public CheckedProvider? Find(string name) => Array.Find(_all, entry => IsNamed(entry.Stored, name));

    public static bool IsNamed(StoredProvider stored, string name) => stored.Name.Equals(name, StringComparison.OrdinalIgnoreCase);

    /// <summary>Checks a provider against all the others, and puts nothing in force. If it is then stored, it is not built again.</summary>
    public CheckedProvider Try(StoredProvider candidate)
    {
        lock (_lock)
        {
            var check = CurrentCheck();
            var others = _all.Where(entry => !IsNamed(entry.Stored, candidate.Name)).Select(entry => entry.Built).OfType<Provider>();
            var tried = check.Run(candidate, new IssuerClaims(check.Configured.Concat(others)), Find(candidate.Name)?.Provider);
            _lastTrial = new Trial(check, tried);
            return tried;
        }
    }

    public void Apply(StoredProvider[] stored)
    {
        lock (_lock)
        {
            // The settings are read once: a reload between two readings would pass for one that was already checked.
            var check = CurrentCheck();
            var hasSameSettings = check == _check;
            var before = _all.ToDictionary(entry => entry.Name, StringComparer.OrdinalIgnoreCase);
            var tried = _lastTrial?.Check == check ? _lastTrial.Result : null;
            IssuerClaims? taken = null;
            List<CheckedProvider> all = [];
            foreach (var provider in stored)
            {
                var earlier = before.GetValueOrDefault(provider.Name);
                var entry = IfStillHolds(hasSameSettings ? earlier : null, provider) ?? IfStillHolds(tried, provider);
                if (entry is null)
                {
                    // Most changes check nothing here, and so need no index of every issuer.
                    taken ??= new IssuerClaims(check.Configured.Concat(InForce(all)));
                    entry = check.Run(provider, taken, earlier?.Provider);
                }

                if (entry.Provider is { } sound)
                {
                    taken?.Add(sound);
                }

                WarnOfNewErrors(entry, earlier);
                all.Add(entry);
            }

            _check = check;
            _lastTrial = null;
            _all = [.. all];
            inForce.Replace([.. InForce(all)]);
        }
    }

    /// <summary>A reload may have taken a provider's issuer or its network, or given them back.</summary>
    public void CheckAgain()
    {
        lock (_lock)
        {
            if (inForce.IsLoaded)
            {
                Apply([.. _all.Select(entry => entry.Stored)]);
            }
        }
    }

    private static CheckedProvider? IfStillHolds(CheckedProvider? entry, StoredProvider stored) =>
        entry is { Provider: not null } && entry.Stored.Revision == stored.Revision ? entry : null;

    private static IEnumerable<Provider> InForce(List<CheckedProvider> entries) => entries.Select(entry => entry.Provider).OfType<Provider>();

    private ProviderCheck CurrentCheck()
    {
        var current = settings.Current;
        return _check?.Settings == current ? _check : new ProviderCheck(current, services);
    }

    private void WarnOfNewErrors(CheckedProvider entry, CheckedProvider? earlier)
    {
        foreach (var error in entry.Errors.Except(earlier?.Errors ?? []))
        {
            _logger.SetupWarning($"A registered provider is not in force. {error}");
        }
    }

    /// <summary>A provider that was tried. The result holds only under the settings of its check.</summary>
    private sealed record Trial(ProviderCheck Check, CheckedProvider Result);
}
