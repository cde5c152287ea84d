using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Http;

/// <summary>Notices, once the app has mapped its routes, that those of consent are missing.</summary>
internal sealed class ConsentStartupFilter(SettingsStore settings, ConsentRoutes routes, ILoggerFactory loggers) : IStartupFilter
{
    public Action<IApplicationBuilder> Configure(Action<IApplicationBuilder> next) => app =>
    {
        // A pipeline is built from its end, so this runs after the app's branches have mapped theirs.
        app.Use(rest =>
        {
            routes.AreMissing = !routes.AreMapped;
            if (routes.AreMissing && settings.Current.Get<ConsentSettings>().Tools.Count > 0)
            {
                loggers.CreateLogger(Log.Category).SetupWarning($"{SettingsStore.SectionName}:Consent: {ConsentRoutes.NotMapped}");
            }

            return rest;
        });
        next(app);
    };
}
