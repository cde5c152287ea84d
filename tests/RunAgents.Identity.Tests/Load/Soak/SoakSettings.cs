namespace RunAgents.Identity.Tests;

/// <summary>How the replicas are set up.</summary>
internal static class SoakSettings
{
    /// <summary>A lease on a grant lasts the backchannel's time limit, and ten seconds more.</summary>
    public const int LeaseSeconds = 130;

    public static void Write(TestSettings settings, SoakSize size, string toolUrl, string tokenUrl)
    {
        settings["Providers:test:KeyRefreshInterval"] = "10s";
        settings["Providers:test:SignInScheme"] = "Cookies";
        settings["RegisteredProviders:AllowedNetworks"] = "127.0.0.0/8";
        settings["UserTokenCacheSize"] = $"{size.CachedTokens * (1 + size.PaddingKiB)}";
        settings["Backchannel:Timeout"] = "2m";
        foreach (var (index, path) in SoakReplica.AnonymousPaths.Index())
        {
            settings[$"AnonymousPaths:{index}"] = path;
        }

        WriteTools(settings, toolUrl, tokenUrl);
        WriteRules(settings, size, toolUrl);
    }

    /// <summary>Three processes and a database share the cores, so none of them spins or collects in the background.</summary>
    public static Dictionary<string, string> Environment(SoakSize size, string database, string keysUrl) => new()
    {
        ["Soak"] = "true",
        ["Database"] = database,
        ["CommitMilliseconds"] = size.IsLong ? "200" : "50",
        ["RunAgents__Providers__test__JwksUrl"] = keysUrl,
        ["Logging__LogLevel__Microsoft.AspNetCore.Hosting.Diagnostics"] = "None",
        ["DOTNET_ThreadPool_UnfairSemaphoreSpinLimit"] = "0",
        ["DOTNET_EnableWriteXorExecute"] = "0",
        ["DOTNET_gcServer"] = "0",
        ["DOTNET_gcConcurrent"] = "0",
        ["DOTNET_GCgen0size"] = "4000000",

        // Profiling pays only in a long run.
        ["DOTNET_TieredPGO"] = size.IsLong ? "1" : "0",
    };

    private static void WriteTools(TestSettings settings, string toolUrl, string tokenUrl)
    {
        settings["Tools"] = null;
        settings["Credentials"] = null;
        foreach (var tool in (string[])[SoakTool.ByConsent, SoakTool.ByExchange, SoakTool.WithBudgets, SoakTool.WithApprovals])
        {
            settings[$"Tools:{tool}:BaseUrl"] = $"{toolUrl}/{tool}";
            settings[$"Tools:{tool}:Auth:Type"] = tool == SoakTool.ByConsent ? "UserConsent" : "TokenExchange";
            settings[$"Tools:{tool}:Auth:TokenUrl"] = $"{tokenUrl}/token";
            settings[$"Tools:{tool}:Auth:Scopes:0"] = "read";
            settings[$"Credentials:{tool}:ClientId"] = AuthServer.ClientId;
            settings[$"Credentials:{tool}:ClientSecret"] = AuthServer.ClientSecret;
        }

        settings[$"Tools:{SoakTool.ByConsent}:Auth:AuthorizationUrl"] = $"{tokenUrl}/authorize";
        settings["Consent:CallbackUrl"] = "https://agent.example.com/runagents/consent/callback";
        settings["Consent:ReturnUrl"] = "https://app.example.com/connected";
    }

    // The rig's own rule 0 allows every call.
    private static void WriteRules(TestSettings settings, SoakSize size, string toolUrl)
    {
        settings["Policies:main:Rules:1:Permission"] = "ApprovalRequired";
        settings["Policies:main:Rules:1:Tool"] = SoakTool.WithApprovals;

        SoakBudget[] budgets = [SoakBudget.OfUsers(0), SoakBudget.OfUsers(1), .. Enumerable.Range(0, size.SharedBudgets).Select(number => SoakBudget.Shared(number))];
        foreach (var (index, budget) in budgets.Index())
        {
            var rule = $"Policies:main:Rules:{index + 2}";
            settings[$"{rule}:Permission"] = "Allow";
            settings[$"{rule}:Resource"] = $"{toolUrl}/{SoakTool.WithBudgets}/{budget.Name}/*";
            settings[$"{rule}:Budget:Shared"] = $"{budget.IsShared}";

            // Nothing lapses within a run, so all that the tool ever gets must fit.
            settings[$"{rule}:Budget:Per"] = "30d";
            if (budget.IsSum)
            {
                settings[$"{rule}:Budget:Sum:Body"] = "amount";
                settings[$"{rule}:Budget:Max"] = $"{budget.Limit(size)}";
            }
            else
            {
                settings[$"{rule}:Budget:Calls"] = $"{budget.Limit(size)}";
            }
        }
    }
}
