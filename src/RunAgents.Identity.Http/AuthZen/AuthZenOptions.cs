namespace RunAgents.Identity.Http;

/// <summary>The policy server of <see cref="AuthZenPolicyEvaluator"/>: the section <c>RunAgents:AuthZen</c>.</summary>
public sealed class AuthZenOptions
{
    /// <summary>The server's base URL, or its whole evaluation endpoint.</summary>
    /// <value>Required with <see cref="AuthZenPolicyEvaluator"/>.</value>
    public string? Url { get; set; }

    /// <summary>A secret, sent as a bearer token.</summary>
    public Secret? ApiKey { get; set; }

    /// <summary>How long a decision may take, from 1s to 30s, and never longer than <c>Backchannel:Timeout</c>.</summary>
    /// <value>By default, 2s.</value>
    public TimeSpan Timeout { get; set; } = TimeSpan.FromSeconds(2);

    /// <summary>Up to 32 values of a call that the server is sent, by a name of your choice.</summary>
    /// <seealso href="docs/reference/conditions.md#for-an-authzen-server"/>
    public IDictionary<string, AuthZenValueOptions> Values { get; } = new Dictionary<string, AuthZenValueOptions>(StringComparer.OrdinalIgnoreCase);

    internal void Read(SettingsReader reader)
    {
        Url = reader.Read(Url);
        ApiKey = reader.Read(ApiKey);
        Timeout = reader.Read(Timeout);
        reader.Read(Values, static (value, entry) => value.Read(entry));
    }
}

/// <summary>The checked form of <see cref="AuthZenOptions"/>.</summary>
internal sealed record AuthZenSettings(Uri Endpoint, Secret? ApiKey, TimeSpan Timeout, AuthZenValues Values)
{
    private const string EvaluationPath = "/access/v1/evaluation";

    public static void Load(AuthZenOptions options, SettingsPath at, SettingsLoad load)
    {
        var evaluator = load.Services.ReplacementOf<IPolicyEvaluator>();
        if (evaluator == typeof(AuthZenPolicyEvaluator))
        {
            at.Required(options.Url, "Set it to the policy server's address.");
        }
        else if (evaluator is null && options.Url is not null)
        {
            at.Error("This server would never be asked. Call AddRunAgentsIdentity().UsePolicyEvaluator<AuthZenPolicyEvaluator>().");
        }

        if (options.ApiKey is { } key && !HttpSyntax.IsPrintable(key.Reveal()))
        {
            at[nameof(options.ApiKey)].Error("This holds a line break or a character outside ASCII. Store the key alone.");
        }

        var timeout = at.InRange(options.Timeout, TimeSpan.FromSeconds(1), Plugin.TimeLimit);
        var values = new AuthZenValues(options.Values, load.Next.Get<ToolSet>(), at[nameof(options.Values)]);
        if (at.Url(options.Url) is { } url)
        {
            load.Next.Add(new AuthZenSettings(EndpointAt(url), options.ApiKey, timeout, values));
        }
    }

    private static Uri EndpointAt(Uri url)
    {
        var path = url.GetLeftPart(UriPartial.Path).TrimEnd('/');
        if (!path.EndsWith(EvaluationPath, StringComparison.Ordinal))
        {
            path += EvaluationPath;
        }

        return new Uri(path + url.Query);
    }
}
