using System.Text.RegularExpressions;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the page in docs/guide/consent.md, with a stub in place of GitHub.</summary>
public class ConsentPageTests
{
    [Fact]
    public async Task The_page_shows_the_link_and_after_the_consent_the_tools_answer()
    {
        await using var server = await AuthServer.StartAsync();
        await using var rig = await BlazorRig.StartAsync(site =>
        {
            server.Serve(site.Settings, "UserConsent");
            site.With("Tools:crm:BaseUrl=https://api.github.com");
            site.Clients = services => services.AddHttpClient("tools").AddRunAgentsIdentity().ConfigurePrimaryHttpMessageHandler(() => new EchoesToken());
            site.Pipeline += app => app.MapRunAgentsConsent();
        });
        var address = rig.Caller.BaseAddress;
        rig.With($"Consent:CallbackUrl={address}runagents/consent/callback", $"Consent:ReturnUrl={address}repos").Settings.Reload();
        using var browser = new PageClient(address);
        await browser.OpenAsync($"/login?user={Rig.Alice}").OkAsync();

        var link = Regex.Match(await browser.OpenAsync("/repos").OkAsync(), "href=\"([^\"]+)\">Connect GitHub").Groups[1].Value;
        var page = await browser.OpenAsync(server.Approve(new Uri(WebUtility.HtmlDecode(link)), Rig.Alice)).OkAsync();

        Assert.Contains($"Bearer access-{Rig.Alice}-1", WebUtility.HtmlDecode(page));
        Assert.DoesNotContain("Connect GitHub", page);
    }

    private sealed class EchoesToken : HttpMessageHandler
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken) =>
            Task.FromResult(new HttpResponseMessage { Content = new StringContent($"{request.Headers.Authorization}") });
    }
}
