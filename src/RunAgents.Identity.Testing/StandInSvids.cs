using System.Security.Cryptography;
using RunAgents.Identity.Http;

namespace RunAgents.Identity.Testing;

/// <summary>Lets an agent that proves itself with SVIDs run without any. Settings that are wrong in themselves stay, and fail as in production.</summary>
internal sealed class StandInSvids
{
    private readonly Secret _signingKey;

    public StandInSvids()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        _signingKey = new Secret(key.ExportPkcs8PrivateKeyPem());
    }

    public static void Adopt(EgressOptions options)
    {
        foreach (var (name, tool) in options.Tools)
        {
            DropMutualTls(tool);

            var auth = tool.Auth;
            if (auth.Type == AuthType.JwtSvid)
            {
                auth.Type = AuthType.ApiKey;
                auth.SvidAudience = null;
                options.Credentials.TryAdd(name, new ToolCredential());
                options.Credentials[name].ApiKey = new Secret(AgentTestBed.StandInToken);
            }
            else if (auth is { SendActorToken: true, Type: AuthType.TokenExchange })
            {
                auth.SvidAudience = null;
                auth.SendActorToken = false;
            }
            else if (auth.ClientAuthentication == ClientAuthentication.JwtSvid)
            {
                auth.SvidAudience = null;
            }
        }
    }

    public void Adopt(RunAgentsOptions options)
    {
        var agent = options.Agent;
        if (agent is { CertificateFile: not null, KeyFile: not null, TrustBundleFile: not null })
        {
            agent.CertificateFile = null;
            agent.KeyFile = null;
            agent.TrustBundleFile = null;
        }

        if (agent.SigningKeys.All(key => key is null))
        {
            agent.SigningKeys.Clear();
            agent.SigningKeys.Add(_signingKey);
        }
    }

    // Mutual TLS has connections of its own, which would pass the detour and reach the real host.
    private static void DropMutualTls(ToolOptions tool)
    {
        var schemes = (tool.BaseUrl ?? "").Trim().Split(':')[0].Split('+');
        var hasHttps = schemes.Contains(Uri.UriSchemeHttps, StringComparer.OrdinalIgnoreCase);
        if (!tool.MutualTls || !hasHttps)
        {
            return;
        }

        tool.MutualTls = false;
        var namesWorkload = SpiffeId.TryParse(tool.SpiffeId?.Trim(), out var id) && id.Path.Length > 0;
        if (namesWorkload)
        {
            tool.SpiffeId = null;
        }
    }
}
