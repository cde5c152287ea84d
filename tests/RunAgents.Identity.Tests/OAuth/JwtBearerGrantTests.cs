using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

public sealed class JwtBearerGrantTests
{
    private const string Auth = OAuthRig.Auth;

    private static readonly string Pem = RSA.Create(2048).ExportPkcs8PrivateKeyPem();

    [Theory]
    [InlineData(null, null, "read")]
    [InlineData("ann@acme.example", "https://login.salesforce.com", null)]
    [InlineData("4799e5e9", "account.docusign.com", "signature impersonation")]
    public async Task Google_Salesforce_and_Docusign_get_their_assertion_once_for_all_users(string? subject, string? audience, string? scope)
    {
        await using var o = await StartAsync(
            $"{Auth}:GrantAssertion:Subject={subject}", $"{Auth}:GrantAssertion:Audience={audience}", $"{Auth}:Scopes", $"{Auth}:Scopes={scope}");

        await o.CallAsync().OkAsync();
        await o.CallAsync(o.Rig.Token(Rig.Bob)).OkAsync();

        var form = Assert.Single(o.Server.TokenRequests);
        Assert.Equal(["assertion", "grant_type"], form.Keys.Order());
        Assert.Equal("urn:ietf:params:oauth:grant-type:jwt-bearer", form["grant_type"]);
        Assert.False(o.Server.Calls[0].Headers.ContainsKey("Authorization"));
        var claims = Verified(form["assertion"], Pem);
        Assert.Equal([AuthServer.ClientId, subject, audience ?? $"{o.Server.Url}/token", scope], "iss sub aud scope".Split(' ').Select(name => (string?)claims[name]));
        var now = o.Rig.Time.GetUtcNow().ToUnixTimeSeconds();
        Assert.Equal((now, now + 120), ((long)claims["iat"]!, (long)claims["exp"]!));
    }

    [Fact]
    public async Task Box_gets_its_claims_and_secret_under_an_encrypted_key()
    {
        using var key = RSA.Create();
        key.ImportFromPem(Pem);
        var encrypted = key.ExportEncryptedPkcs8PrivateKeyPem("phrase", new PbeParameters(PbeEncryptionAlgorithm.Aes256Cbc, HashAlgorithmName.SHA256, 2048));
        await using var o = await StartAsync(
            $"{Auth}:ClientAuthentication=Body", $"{Auth}:GrantAssertion:Lifetime=30s", $"{Auth}:GrantAssertion:Claims:box_sub_type=enterprise",
            $"Credentials:crm:PrivateKey={encrypted}", "Credentials:crm:KeyId=k1");
        Assert.Contains("PrivateKeyPassword", await o.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        o.Reload("Credentials:crm:PrivateKeyPassword=phrase");
        await o.CallAsync().OkAsync();

        var form = Assert.Single(o.Server.TokenRequests);
        var claims = Verified(form["assertion"], Pem);
        Assert.Equal((AuthServer.ClientId, AuthServer.ClientSecret), (form["client_id"], form["client_secret"]));
        Assert.Equal(("enterprise", 30, 32), ((string?)claims["box_sub_type"], (long)claims["exp"]! - (long)claims["iat"]!, $"{claims["jti"]}".Length));
        Assert.Equal("k1", (string?)Part(form["assertion"], 0)["kid"]);
    }

    [Fact]
    public async Task Each_user_gets_the_token_of_their_own_claim()
    {
        await using var o = await StartAsync($"{Auth}:GrantAssertion:SubjectClaim=email");

        foreach (var user in new[] { Rig.Alice, Rig.Bob, Rig.Alice })
        {
            Assert.Equal($"for-{user}", await o.CallAsync(o.Rig.Token(user)).OkAsync());
        }

        Assert.Equal(2, o.Fetches);
    }

    [Theory]
    [InlineData("email", "null", "has not verified")]
    [InlineData("upn", $"\"{Rig.Alice}\"", "has not verified")]
    [InlineData("upn", "null", "no single")]
    [InlineData("upn", "[\"a\", \"b\"]", "no single")]
    public async Task A_missing_or_unverified_claim_gets_no_token(string claim, string upn, string says)
    {
        await using var o = await StartAsync($"{Auth}:GrantAssertion:SubjectClaim={claim}", "Providers:test:UserIdClaim=sub");

        var response = o.CallAsync(o.Rig.Token(edit: token => (token.Claims["upn"], token.Claims["email_verified"]) = (JsonNode.Parse(upn), false)));

        Assert.Contains(says, await response.RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Equal(0, o.Fetches);
    }

    /// <summary>The claims of a JWT whose RS256 signature holds.</summary>
    internal static JsonNode Verified(string jwt, string pem)
    {
        using var key = RSA.Create();
        key.ImportFromPem(pem);
        var dot = jwt.LastIndexOf('.');
        Assert.True(key.VerifyData(Encoding.ASCII.GetBytes(jwt[..dot]), Base64Url.DecodeFromChars(jwt.AsSpan(dot + 1)), HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1));
        return Part(jwt, 1);
    }

    private static JsonNode Part(string jwt, int index) => JsonNode.Parse(Base64Url.DecodeFromChars(jwt.Split('.')[index]))!;

    private static async Task<OAuthRig> StartAsync(params string[] settings)
    {
        var o = await OAuthRig.StartAsync("JwtBearer", [$"{Auth}:ClientAuthentication=None", $"Credentials:crm:PrivateKey={Pem}", .. settings]);
        o.Server.Instead = async context =>
        {
            var form = await context.Request.ReadFormAsync();
            await context.Response.WriteAsJsonAsync(new { access_token = $"for-{Part(form["assertion"]!, 1)["sub"]}" });
        };
        return o;
    }
}
