namespace RunAgents.Identity.Tests;

public sealed class CredentialSettingsTests
{
    private const string Auth = "Tools:crm:Auth";
    private const string Wildcard = "Tools:crm:BaseUrl=https://*.crm.example";
    private const string Jwt = $"{Auth}:Type=JwtBearer";
    private const string TokenUrl = $"{Auth}:TokenUrl=https://id.example/token";

    [Theory]
    [InlineData("public web", "Tools:crm:BaseUrl=*", "Credentials:crm:Headers:X-Key=k")]
    [InlineData("Set TenantClaim", Wildcard, "Credentials:crm:Headers:X-Key=k")]
    [InlineData("public web", "Tools:crm:BaseUrl=*", $"{Auth}:Type=CustomSignature")]
    [InlineData("Set TenantClaim", Wildcard, $"{Auth}:Type=CustomSignature")]
    [InlineData("UseToolAuthenticator", $"{Auth}:Type=CustomToken")]
    [InlineData("can carry a secret", "Credentials:crm:Headers:X-End-User-ID=k")]
    [InlineData("already uses", $"{Auth}:Type=ApiKey", "Credentials:crm:Headers:authorization=k")]
    [InlineData("ApprovalHeaders", "Tools:crm:ApprovalHeaders=X-Key", "Credentials:crm:Headers:X-Key=k")]
    [InlineData("exactly once", $"{Auth}:Type=ApiKey", $"{Auth}:Placeholder=crm", "Tools:crm:BaseUrl=https://crm.example/v1")]
    [InlineData("no effect", $"{Auth}:Type=ApiKey", $"{Auth}:Placeholder=KEY", $"{Auth}:Query=key", "Tools:crm:BaseUrl=https://crm.example/KEY")]
    [InlineData("only to an API key", $"{Auth}:Placeholder=KEY")]
    [InlineData("only to OAuth", $"{Auth}:JsonRequests=true")]
    [InlineData("Set Type to CustomToken", $"{Auth}:SharedToken=true")]
    [InlineData("Set Type to JwtBearer", $"{Auth}:GrantAssertion:Subject=a")]
    [InlineData("either fixed", Jwt, TokenUrl, $"{Auth}:GrantAssertion:Subject=a", $"{Auth}:GrantAssertion:SubjectClaim=email")]
    [InlineData("sets this claim", Jwt, TokenUrl, $"{Auth}:GrantAssertion:Claims:sub=a")]
    [InlineData("only users' tokens", Jwt, TokenUrl, $"{Auth}:GrantAssertion:SubjectClaim=email", "Tools:crm:RequireUser=false")]
    [InlineData("Set Auth:Type to UserConsent", Wildcard, $"{Auth}:Type=ApiKey", "Tools:crm:TenantGrantValue=host")]
    [InlineData("Add it to Auth:GrantValues", Wildcard, $"{Auth}:Type=UserConsent", "Tools:crm:TenantGrantValue=host")]
    [InlineData("names a token", $"{Auth}:Type=UserConsent", $"{Auth}:GrantValues=authed_user.access_token")]
    [InlineData("names a token", $"{Auth}:Type=UserConsent", $"{Auth}:GrantValues=code")]
    public async Task A_mistake_stops_the_start_with_its_fix(string says, params string[] settings)
    {
        await using var rig = await Rig.CreateAsync();

        var errors = await rig.With(Auth).With(settings).ErrorsAsync();

        Assert.Contains(errors, error => error.Contains(says));
    }
}
