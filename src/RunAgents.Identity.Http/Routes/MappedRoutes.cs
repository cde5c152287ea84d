using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Http;

/// <summary>Routes that the app must map itself, the section of the settings that they serve, and what to say when it has not.</summary>
internal sealed record RouteGroup(string Section, string NotMapped);

/// <summary>The routes that one load of the settings cannot work without.</summary>
internal sealed class NeededRoutes : List<RouteGroup>;

/// <summary>Warns of routes that the settings need and the app has not mapped, at start-up and on each later load.</summary>
internal sealed class MappedRoutes(IServiceProvider services, ILoggerFactory loggers) : IStartupFilter
{
    private readonly List<RouteGroup> _mapped = [];
    private volatile RouteGroup[]? _startedWith;

    public void Add(RouteGroup group) => _mapped.Add(group);

    public void Require(RouteGroup group, SettingsLoad load)
    {
        load.Next.Get<NeededRoutes>().Add(group);
        if (_startedWith?.Contains(group) == false)
        {
            load.At[group.Section].Warn(group.NotMapped);
        }
    }

    public Action<IApplicationBuilder> Configure(Action<IApplicationBuilder> next) => app =>
    {
        // A pipeline is built from its end, so this runs after the app's branches have mapped theirs.
        app.Use(rest =>
        {
            // Resolved late, since loading the settings uses this class.
            var needed = services.GetRequiredService<SettingsStore>().Current.Get<NeededRoutes>();
            _startedWith = [.. _mapped];
            foreach (var group in needed.Except(_mapped))
            {
                loggers.CreateLogger(Log.Category).SetupWarning($"{SettingsStore.SectionName}:{group.Section}: {group.NotMapped}");
            }

            return rest;
        });
        next(app);
    };
}
