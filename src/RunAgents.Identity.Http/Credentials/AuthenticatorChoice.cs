using System.Runtime.CompilerServices;

namespace RunAgents.Identity.Http;

/// <summary>The <see cref="IToolAuthenticator"/> that the app chose for a tool.</summary>
/// <param name="Tool">The tool's name.</param>
/// <param name="Service">What to ask the app's services for.</param>
/// <param name="MissingMethods">Those that the app's class leaves to the interface, as it does by giving one another signature.</param>
internal sealed record AuthenticatorChoice(string Tool, Type Service, string[] MissingMethods)
{
    public static AuthenticatorChoice Of(string tool, Type service)
    {
        // The class behind an abstraction is not known yet, and Native AOT keeps no map of the methods.
        if (service.IsAbstract || !RuntimeFeature.IsDynamicCodeSupported)
        {
            return new AuthenticatorChoice(tool, service, []);
        }

        var missing = service.GetInterfaceMap(typeof(IToolAuthenticator)).TargetMethods.Where(method => method.DeclaringType == typeof(IToolAuthenticator));
        return new AuthenticatorChoice(tool, service, [.. missing.Select(method => method.Name)]);
    }
}
