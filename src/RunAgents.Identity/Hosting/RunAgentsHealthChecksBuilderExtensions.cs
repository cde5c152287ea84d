using Microsoft.Extensions.Diagnostics.HealthChecks;
using RunAgents.Identity;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Adds RunAgents.Identity to an app's health checks.</summary>
public static class RunAgentsHealthChecksBuilderExtensions
{
    /// <summary>
    /// Reports each provider's signing keys. The check is degraded while a provider's last good keys serve or only
    /// some providers have keys, and unhealthy when none has. It also reports the agent's SVID, and makes no call of its own.
    /// It adds the library's services, and with them the gate, if the app has not.
    /// </summary>
    /// <param name="builder">The app's health checks.</param>
    /// <param name="name">The check's name.</param>
    /// <param name="failureStatus">What to report in place of <see cref="HealthStatus.Unhealthy"/>.</param>
    /// <param name="tags">Tags by which an endpoint can select the check.</param>
    public static IHealthChecksBuilder AddRunAgentsIdentity(
        this IHealthChecksBuilder builder, string name = "runagents", HealthStatus? failureStatus = null, IEnumerable<string>? tags = null)
    {
        ArgumentNullException.ThrowIfNull(builder);
        builder.Services.AddRunAgentsIdentity();
        return builder.Add(new HealthCheckRegistration(name, services => new IdentityHealthCheck(services), failureStatus, tags));
    }
}
