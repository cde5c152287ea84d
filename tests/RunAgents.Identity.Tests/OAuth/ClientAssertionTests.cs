using System.Security.Cryptography;
using Microsoft.Extensions.Logging;
using Microsoft.IdentityModel.JsonWebTokens;

namespace RunAgents.Identity.Tests;

public class ClientAssertionTests
{
    private const string Auth = OAuthRig.Auth;

    [Theory]
    [InlineData("", "/token", "/token", "JWT")]
    [InlineData("Issuer=https://id.example.com/issuer", "/issuer", "/issuer", "client-authentication+jwt")]
    [InlineData("Issuer=https://id.example.com/issuer ClientAssertion:TypHeader=JWT", "/issuer", "/issuer", "JWT")]
    [InlineData("Issuer=https://id.example.com/issuer ClientAssertion:Audience=TokenUrl", "/token", "/token", "JWT")]
    [InlineData("ClientAssertion:Audience=Endpoint", "/token", "/revoke", "JWT")]
    public async Task The_audience_and_typ_are_as_chosen_for_tokens_and_for_revocation(string settings, string forToken, string forRevocation, string typ)
    {
        await using var consent = await ConsentRig.StartAsync(rig => Signing(rig, settings));

        await consent.ConsentAsync();
        await consent.RevokeAsync().OkAsync();

        var assertions = consent.Server.Calls.Select(call => new JsonWebToken(AuthServer.Fields(call.Body)["client_assertion"]));
        Assert.Equal([(forToken, typ), (forRevocation, typ)], assertions.Select(jwt => (new Uri(jwt.Audiences.Single()).AbsolutePath, jwt.Typ)));
    }

    [Theory]
    [InlineData("ClientAuthentication=Basic ClientAssertion:TypHeader=JWT", "apply only where ClientAuthentication is PrivateKeyJwt")]
    [InlineData("ClientAuthentication=Body ClientAssertion:SendClientId=false", "sends no assertion")]
    [InlineData("ClientAssertion:Type=JwtSpiffe", "Only a JWT-SVID")]
    [InlineData("ClientAssertion:Audience=Issuer", "Auth:Issuer: This setting is required")]
    public async Task A_choice_that_would_have_no_effect_stops_the_app(string settings, string error)
    {
        await using var o = await OAuthRig.CreateAsync("ClientCredentials");

        Assert.Contains(error, Assert.Single(await Signing(o.Rig, settings).ErrorsAsync()));
    }

    // Only start-up is run, so none of these hosts is called.
    [Theory]
    [InlineData("TokenUrl=https://example.okta.com/oauth2/v1/token", "ClientAssertion:Audience=Endpoint", "Okta takes")]
    [InlineData("TokenUrl=https://login.microsoftonline.com/t/oauth2/v2.0/token Issuer=https://login.microsoftonline.com/t/v2.0", "ClientAssertion:Audience=TokenUrl", "Entra documents")]
    public async Task A_known_server_gets_a_warning_until_its_choice_is_made(string settings, string fix, string warning)
    {
        await using var before = await ConsentRig.StartAsync(rig => Signing(rig, settings));
        await using var after = await ConsentRig.StartAsync(rig => Signing(rig, $"{settings} {fix}"));

        Assert.Contains(warning, string.Concat(before.Rig.Logs.At(LogLevel.Warning)));
        Assert.Empty(after.Rig.Logs.At(LogLevel.Warning));
    }

    private static Rig Signing(Rig rig, string settings)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        return rig.With($"{Auth}:ClientAuthentication=PrivateKeyJwt", $"Credentials:crm:PrivateKey={key.ExportPkcs8PrivateKeyPem()}")
            .With([.. settings.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(setting => $"{Auth}:{setting}")]);
    }
}
