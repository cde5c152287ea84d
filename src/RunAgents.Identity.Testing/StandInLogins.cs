using System.Net;
using System.Net.Http.Json;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Authentication.OAuth;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Testing;

/// <summary>Lets the app's remote logins start with no secret, and send a browser off to sign in without asking the real provider where.</summary>
/// <remarks>It is generic since their options are types of packages that the bed does not reference.</remarks>
internal sealed class StandInLogins<TOptions>(StandInProviders providers) : IPostConfigureOptions<TOptions>
    where TOptions : class
{
    public void PostConfigure(string? name, TOptions options)
    {
        if (options is not RemoteAuthenticationOptions login || !providers.HasSignIn)
        {
            return;
        }

        login.BackchannelHttpHandler = new Discovery(providers.IssuerUrl);
        if (login is OAuthOptions oauth)
        {
            oauth.ClientId = SettingsText.Given(oauth.ClientId) ?? AgentTestBed.StandInSecret;
            oauth.ClientSecret = SettingsText.Given(oauth.ClientSecret) ?? AgentTestBed.StandInSecret;
        }
    }

    private sealed class Discovery(string url) : HttpMessageHandler
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken)
        {
            var isDiscovery = request.RequestUri?.AbsolutePath.EndsWith("/openid-configuration", StringComparison.Ordinal) == true;
            if (!isDiscovery)
            {
                return Task.FromResult(new HttpResponseMessage(HttpStatusCode.NotFound));
            }

            var document = new JsonObject
            {
                ["issuer"] = url,
                ["authorization_endpoint"] = $"{url}/authorize",
                ["end_session_endpoint"] = $"{url}/logout",
            };
            return Task.FromResult(new HttpResponseMessage { Content = JsonContent.Create(document) });
        }
    }
}
