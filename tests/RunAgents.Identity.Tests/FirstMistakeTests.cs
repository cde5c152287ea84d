using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace RunAgents.Identity.Tests;

/// <summary>What a newcomer is told after each of the likeliest mistakes.</summary>
public class FirstMistakeTests
{
    private const string Provider = "RunAgents:Providers:test";

    private static readonly Dictionary<string, Mistake> Mistakes = new()
    {
        ["no provider"] = new(Set("Providers"), StartupError,
            "No identity provider is configured", "Add RunAgents:Providers:<name> with its Issuer and Audience"),
        ["a misspelt setting"] = new(Set("Providers:test:Audiance", "agent"), StartupError,
            "no setting named 'Audiance'", "Did you mean 'Audience'?"),
        ["an API key under Auth"] = new(Set("Tools:crm:Auth:ApiKey", Rig.ApiKey), StartupError,
            "no setting named 'ApiKey' here", "RunAgents:Credentials:crm:ApiKey"),
        ["no client is wrapped"] = new(rig => rig.Clients = services => services.AddHttpClient("tools"), StartupError,
            "No HttpClient is wrapped", "AddHttpClient(\"tools\").AddRunAgentsIdentity()"),

        ["no token"] = new(Nothing, Answer(_ => null),
            "no Authorization header", "Send 'Authorization: Bearer TOKEN'"),
        ["a wrong audience"] = new(Set("Providers:test:Audience", "other"), Answer(rig => rig.Token()),
            "audience is 'test-agent', and 'other' is expected", $"correct {Provider}:Audience"),
        ["an issuer with a slash too many"] = new(rig => rig.Settings["Providers:test:Issuer"] += "/", Answer(rig => rig.Token()),
            "only by a final slash", $"Set {Provider}:Issuer to exactly 'http"),
        ["an issuer without its slash"] = new(Nothing, Answer(rig => rig.Token(edit: token => token.Claims["iss"] = $"{rig.Issuer.Issuer}/")),
            "only by a final slash", $"Set {Provider}:Issuer to exactly 'http"),
        ["a token with no email"] = new(Nothing, Answer(rig => rig.Token(edit: token => token.Claims.Remove("email"))),
            "no 'email' claim", $"Set {Provider}:UserIdClaim to one that identifies the user, such as sub"),

        ["an unregistered tool"] = new(rig => rig.Settings["Tools:crm:BaseUrl"] += "/v1", Thrown,
            "No tool's BaseUrl covers", "Add the tool under RunAgents:Tools"),
        ["no policy"] = new(Set("Policies"), Thrown,
            "No rule allows", "Under RunAgents:Policies, add an Allow rule"),
        ["a policy for another agent"] = new(Set("Policies:main:Agents", "spiffe://example.org/agents/other"), Thrown,
            "No rule for any tool applies to that ID", "add it to the Agents of a policy"),
        ["no secret"] = new(Set("Credentials"), Thrown,
            "The tool 'crm' has no ApiKey", "only Development loads, or set the variable RunAgents__Credentials__crm__ApiKey"),
        ["no agent ID"] = new(Set("Agent"), Thrown,
            "The agent has no SPIFFE ID", "Set RunAgents:Agent:SpiffeId"),
        ["a call from a background service"] = new(Nothing, ThrownOutsideARequest,
            "outside a user's request", "call EndUserTickets.Capture"),

        ["a misspelt client name"] = new(Nothing, WarningAfterCallsOf("tool"),
            "The HttpClient 'tool' is not wrapped", "Give CreateClient the name of a wrapped client"),
        ["a client with no name"] = new(Nothing, WarningAfterCallsOf(""),
            "The HttpClient with no name is not wrapped", "Give CreateClient the name of a wrapped client"),
        ["unmapped consent routes"] = new(UseConsent, StartupWarning,
            "no user can finish consenting", "Call app.MapRunAgentsConsent()"),
        ["unmapped approval routes"] = new(HoldCalls, StartupWarning,
            "nobody can approve them", "Call app.MapRunAgentsApprovals("),
        ["an approval rule added later, with no routes"] = new(Nothing, WarningOnReload(HoldCalls),
            "nobody can approve them", "Call app.MapRunAgentsApprovals("),
    };

    public static TheoryData<string> Names => [.. Mistakes.Keys];

    [Theory]
    [MemberData(nameof(Names))]
    public async Task The_message_names_the_cause_and_the_fix(string name)
    {
        var mistake = Mistakes[name];
        await using var rig = await Rig.CreateAsync();
        mistake.Make(rig);

        var message = await mistake.SeenAs(rig);

        Assert.Contains(mistake.Cause, message);
        Assert.Contains(mistake.Fix, message);
        Assert.DoesNotContain(Rig.ApiKey, message);
    }

    [Fact]
    public async Task Outside_development_an_exception_has_the_code_and_the_log_has_the_fix()
    {
        await using var rig = await Rig.CreateAsync();
        (rig.Environment, rig.CapturesAudit, rig.Settings["Credentials"]) = ("Production", false, null);

        Assert.EndsWith("403 (CREDENTIAL_UNAVAILABLE).", await Thrown(rig));
        Assert.Matches("refused with CREDENTIAL_UNAVAILABLE.*Set RunAgents:Credentials:crm:ApiKey", rig.Logs.At(LogLevel.Warning)[^1]);
    }

    [Fact]
    public async Task Wrapping_a_client_alone_also_guards_the_agent()
    {
        await using var rig = await Rig.CreateAsync();
        rig.AddsIngress = false;
        await rig.StartAsync();

        await rig.SendAsync(token: null).RefusedAsync(401, RefusalCodes.TokenMissing);
        await rig.CallToolAsync().OkAsync();
    }

    [Fact]
    public async Task Mapped_routes_a_skipped_client_and_a_plain_call_to_no_tool_cause_no_warning()
    {
        await using var rig = await Rig.CreateAsync();
        HoldCalls(rig);
        rig.Builder = builder => builder.Services.AddHttpClient("probe").SkipRunAgentsIdentity();
        rig.Pipeline = app => app.MapRunAgentsApprovals(policy => policy.RequireRole("approver"));
        await rig.StartAsync();

        await Client(rig, "probe").GetAsync(rig.Tool.Url).OkAsync();
        await Client(rig, "plain").GetAsync(rig.Issuer.JwksUrl).OkAsync();
        rig.Settings.Reload();

        Assert.Empty(rig.Logs.At(LogLevel.Warning));
    }

    [Fact]
    public async Task A_consent_link_can_be_pasted_from_the_raw_body()
    {
        await using var rig = await Rig.CreateAsync();
        UseConsent(rig);
        await rig.StartAsync();

        using var response = await rig.CallToolAsync();

        Assert.Contains(response.GetRefusal().AuthorizationUrl.AbsoluteUri, await response.Content.ReadAsStringAsync());
    }

    private static void Nothing(Rig rig)
    {
    }

    private static Action<Rig> Set(string key, string? value = null) => rig => rig.Settings[key] = value;

    private static void HoldCalls(Rig rig) => rig.Settings["Policies:main:Rules:0:Permission"] = "ApprovalRequired";

    private static void UseConsent(Rig rig)
    {
        rig.Settings["Tools:crm:Auth"] = rig.Settings["Credentials"] = null;
        rig.Settings["Tools:crm:Auth:Type"] = "UserConsent";
        rig.Settings["Tools:crm:Auth:AuthorizationUrl"] = $"{rig.Issuer.Issuer}/authorize";
        rig.Settings["Tools:crm:Auth:TokenUrl"] = $"{rig.Issuer.Issuer}/token";
        rig.Settings["Credentials:crm:ClientId"] = "agent";
        rig.Settings["Credentials:crm:ClientSecret"] = Rig.ApiKey;
        rig.Settings["Consent:CallbackUrl"] = "https://agent.example.com/runagents/consent/callback";
        rig.Settings["Consent:ReturnUrl"] = "https://app.example.com/connected";
    }

    private static HttpClient Client(Rig rig, string name) => rig.Agent.Services.GetRequiredService<IHttpClientFactory>().CreateClient(name);

    private static async Task<string> StartupError(Rig rig) => (await Assert.ThrowsAnyAsync<OptionsValidationException>(rig.StartAsync)).Message;

    private static async Task<string> StartupWarning(Rig rig)
    {
        await rig.StartAsync();
        return Assert.Single(rig.Logs.At(LogLevel.Warning));
    }

    private static Func<Rig, Task<string>> WarningOnReload(Action<Rig> change) => async rig =>
    {
        await rig.StartAsync();
        change(rig);
        rig.Settings.Reload();
        return Assert.Single(rig.Logs.At(LogLevel.Warning));
    };

    private static Func<Rig, Task<string>> WarningAfterCallsOf(string client) => async rig =>
    {
        await rig.StartAsync();
        await Client(rig, client).GetAsync(rig.Tool.Url).OkAsync();
        await Client(rig, client).GetAsync(rig.Tool.Url).OkAsync();
        return Assert.Single(rig.Logs.At(LogLevel.Warning));
    };

    /// <summary>The body as curl prints it, with its JSON escapes.</summary>
    private static Func<Rig, Task<string>> Answer(Func<Rig, string?> token) => async rig =>
    {
        await rig.StartAsync();
        using var response = await rig.SendAsync(token(rig));
        return await response.Content.ReadAsStringAsync();
    };

    /// <summary>What the README's own call throws.</summary>
    private static async Task<string> Thrown(Rig rig)
    {
        await rig.StartAsync();
        return (await Assert.ThrowsAsync<HttpRequestException>(() => rig.AsUserAsync(Rig.Alice, tools => tools.GetStringAsync("/contacts")))).Message;
    }

    private static async Task<string> ThrownOutsideARequest(Rig rig)
    {
        await rig.StartAsync();
        return (await Assert.ThrowsAsync<HttpRequestException>(() => rig.Tools.GetStringAsync("/contacts"))).Message;
    }

    private sealed record Mistake(Action<Rig> Make, Func<Rig, Task<string>> SeenAs, string Cause, string Fix);
}
