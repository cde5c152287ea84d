namespace RunAgents.Identity.WebConsole;

/// <summary>Whether a tool's secrets are there. Nothing of their values leaves this class.</summary>
internal static class CredentialState
{
    private const string ToolField = "check";

    public static async Task<Html> DescribeAsync(Visit visit, Destination destination)
    {
        var tool = destination.Tool;
        if (!destination.Auth.LooksUpSecrets)
        {
            return Show.Badge("No stored secret needed");
        }

        if (!visit.Service<SecretLookup>().AsksTheApp)
        {
            return destination.Auth.MissingInConfiguration is { } secret ? Missing(SecretLookup.HowToSet(tool.Name, secret)) : Present();
        }

        // The app's own store may be a vault that charges for each read, so it is asked only on request.
        if (visit.Posted(ToolField) == tool.Name)
        {
            return await AskTheAppAsync(visit, destination);
        }

        var action = visit.Link($"{Section.Tools.Path}/credential", new() { [ToolsPage.Find.Name] = tool.Name });
        return $"""
            <form method="post" action="{action}">{Field.Hidden(ToolField, tool.Name)}<button aria-label="Ask the store about {tool.Name}">Ask the store</button></form>
            """;
    }

    private static Html Present() => Show.Badge("Present", Tone.Good);

    private static Html Missing(string fix) => $"{Show.Badge("Missing", Tone.Bad)}{Show.Aside(fix)}";

    private static async Task<Html> AskTheAppAsync(Visit visit, Destination destination)
    {
        var agent = visit.Settings.Get<AgentSettings>().Resolve();
        if (agent.IsRefused)
        {
            return $"{Show.Badge("Not known", Tone.Wait)}{Show.Aside(agent.Refusal.Detail)}";
        }

        var call = ToolCall.OfBaseUrl(destination.Tool, agent.Id, visit.User, visit.Settings);
        var secrets = await destination.Auth.SecretsAsync(call, visit.Aborted);
        return secrets.IsRefused ? Missing(secrets.Refusal.Detail) : Present();
    }
}
