namespace RunAgents.Identity.Tests;

public sealed class CredentialTestBedTests
{
    private const string Auth = OAuthRig.Auth;

    [Theory]
    [InlineData("JwtBearer", $"{Auth}:GrantAssertion:SubjectClaim=email")]
    [InlineData("ClientCredentials", $"{Auth}:ClientAuthentication=PrivateKeyJwt", $"{Auth}:ClientAssertion:Audience=Endpoint")]
    public async Task A_tool_that_signs_needs_no_key(string type, params string[] settings)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var o = await OAuthRig.CreateAsync(type, ["Credentials:crm", .. settings]);
        o.Rig.Builder = builder => bed.Attach(builder.WebHost);
        await o.Rig.StartAsync();

        await o.CallAsync(bed.Issuer.CreateToken(Rig.Alice)).OkAsync();

        Assert.Equal($"Bearer {AgentTestBed.StandInToken}", Assert.Single(bed.Tool.Calls).Headers.Authorization);
        Assert.Equal(0, o.Fetches);
    }

    [Fact]
    public async Task A_key_in_the_path_reaches_the_beds_tool()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var rig = await EgressRig.StartAsync(
            rig => rig.Builder = builder => bed.Attach(builder.WebHost),
            "Credentials:crm", "Tools:crm:BaseUrl={tool}/bot{key}", $"{Auth}:Header", $"{Auth}:Placeholder={{key}}");

        await rig.InRequestAsync(bed.Issuer.CreateToken(Rig.Alice), _ => rig.Tools.GetAsync("/bot{key}/me")).OkAsync();

        Assert.Equal($"/bot{AgentTestBed.StandInSecret}/me", Assert.Single(bed.Tool.Calls).Path);
    }

    [Fact]
    public async Task A_grant_without_PKCE_comes_with_a_host()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var consent = await ConsentRig.StartAsync(rig =>
        {
            rig.With("Credentials:crm", "Tools:crm:BaseUrl=https://*.crm.example/api", "Tools:crm:TenantGrantValue=host", $"{Auth}:GrantValues=host", $"{Auth}:Pkce=false");
            new StubNetwork().Install(rig);
            rig.Builder = builder => bed.Attach(builder.WebHost);
        });
        var rig = consent.Rig;
        var token = bed.Issuer.CreateToken(Rig.Alice);
        Task<HttpResponseMessage> CallAsync() => rig.InRequestAsync(token, async context =>
            await rig.Tools.GetAsync($"{(await context.RequestServices.GetRequiredService<ToolGrants>().GetValuesAsync("crm"))["host"]}/api"));

        var link = (await Assert.ThrowsAsync<RefusalException>(CallAsync)).Refusal.AuthorizationUrl!;
        using var alice = new HttpClient { BaseAddress = rig.Caller.BaseAddress };
        await bed.ConsentAsync(bed.SignIn(alice, Rig.Alice), link);
        await CallAsync().OkAsync();

        Assert.Equal("test.crm.example", Assert.Single(bed.Tool.Calls).Headers.Host);
    }
}
