namespace RunAgents.Identity;

/// <summary>The library's own routes that need no token. They are answered ahead of the gate, since opening a path would open the app's middleware too.</summary>
internal sealed class PublicRoutes
{
    private Route[] _routes = [ProtectedResource.Route];

    /// <summary>Gives the answer to a request that is the route's own, and null for any other.</summary>
    public delegate RequestDelegate? Route(HttpRequest request, SettingsSnapshot settings);

    public void Add(Route route) => _routes = [.. _routes, route];

    public RequestDelegate? Find(HttpRequest request, SettingsSnapshot settings)
    {
        foreach (var route in _routes)
        {
            if (route(request, settings) is { } answer)
            {
                return answer;
            }
        }

        return null;
    }
}
