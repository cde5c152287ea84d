namespace RunAgents.Identity.Tests;

public sealed class AuthenticatorTests
{
    private const string Hidden = "hidden-3c9d";

    [Theory]
    [InlineData(false, $"Bearer {Rig.Alice}-1", $"Bearer {Rig.Bob}-2")]
    [InlineData(true, "Bearer -1", "Bearer -1")]
    public async Task A_token_is_cached_for_each_user_unless_it_is_shared(bool shared, string ofAlice, string ofBob)
    {
        await using var rig = await StartAsync(new Own(), "CustomToken", $"Tools:crm:Auth:SharedToken={shared}");

        foreach (var user in new[] { Rig.Alice, Rig.Bob, Rig.Alice })
        {
            await rig.CallToolAsync(user: user).OkAsync();
        }

        Assert.Equal([ofAlice, ofBob, ofAlice], rig.Tool.Calls.Select(call => call.Headers.Authorization.ToString()));
    }

    [Fact]
    public async Task A_rejected_token_is_renewed()
    {
        await using var rig = await StartAsync(new Own(), "CustomToken", "Tools:crm:Auth:Header=X-Token");
        rig.Tool.Respond = context => Results.StatusCode(context.Request.Headers["X-Token"] == $"{Rig.Alice}-2" ? 200 : 401).ExecuteAsync(context);

        await rig.CallToolAsync().OkAsync();

        Assert.Equal(2, rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task An_expired_token_is_not_sent()
    {
        await using var rig = await StartAsync(new Own { ExpiresAt = DateTimeOffset.UnixEpoch }, "CustomToken");

        Assert.Contains("expired", await rig.CallToolAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
    }

    [Fact]
    public async Task Each_hop_is_signed_as_it_is_sent_and_another_tool_gets_no_signature()
    {
        await using var files = await RecordingTool.StartAsync();
        var own = new Own { Sign = request => [new("X-Signature", $"{request.RequestUri!.AbsolutePath} {request.Headers.GetValues("X-End-User-ID").Single()}")] };
        await using var rig = await StartAsync(own, "CustomSignature", $"Tools:files:BaseUrl={files.Url}", "Tools:crm:FollowRedirectsTo=files");
        rig.Tool.Respond = context => Results.Redirect(context.Request.Path == "/" ? "/next" : files.Url).ExecuteAsync(context);

        var response = await rig.CallToolAsync();
        await rig.CallWithHeaderAsync("X-Signature", "forged");

        var user = rig.Tool.Calls[0].Headers["X-End-User-ID"];
        Assert.Equal([$"/ {user}", $"/next {user}", $"/ {user}", $"/next {user}"], rig.Tool.Calls.Select(call => call.Headers["X-Signature"].ToString()));
        Assert.False(files.Calls[0].Headers.ContainsKey("X-Signature"));
        Assert.False(response.RequestMessage!.Headers.Contains("X-Signature"));
    }

    [Theory]
    [InlineData("throws", "InvalidOperationException")]
    [InlineData("moves", "changed the method, URL or content")]
    [InlineData("nothing", "gave no header")]
    [InlineData("user", "an identity header")]
    [InlineData("break", "line break")]
    [InlineData("connection", "drop a part")]
    public async Task A_faulty_signature_stops_the_call(string fault, string says)
    {
        await using var rig = await StartAsync(new Own { Sign = Sign }, "CustomSignature");

        var detail = (await rig.CallWithHeaderAsync("Connection", fault == "connection" ? "X-Signature" : "keep-alive")).GetRefusal()?.Detail;

        Assert.Contains(says, detail);
        Assert.DoesNotContain(Hidden, detail + rig.Logs.Everything);
        Assert.Empty(rig.Tool.Calls);

        KeyValuePair<string, string>[] Sign(HttpRequestMessage request)
        {
            request.RequestUri = fault == "moves" ? new Uri(request.RequestUri!, "/admin") : request.RequestUri;
            return fault switch
            {
                "throws" => throw new InvalidOperationException(Hidden),
                "nothing" => [],
                "user" => [new("X-End-User-ID", Rig.Bob)],
                "break" => [new("X-Signature", $"{Hidden}\r\nX: y")],
                _ => [new("X-Signature", Hidden)],
            };
        }
    }

    [Theory]
    [InlineData("CustomToken")]
    [InlineData("CustomSignature")]
    public async Task The_test_bed_stands_in_for_it_and_for_blank_headers(string type)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var rig = await EgressRig.StartAsync(
            rig => rig.Builder = builder =>
            {
                builder.Services.AddRunAgentsIdentity().UseToolAuthenticator<Own>("crm");
                bed.Attach(builder.WebHost);
            },
            "Tools:crm:Auth", $"Tools:crm:Auth:Type={type}", "Credentials:crm:Headers:X-Key=");

        await rig.InRequestAsync(bed.Issuer.CreateToken(Rig.Alice), _ => rig.Tools.GetAsync("/")).OkAsync();

        var sent = Assert.Single(bed.Tool.Calls).Headers;
        Assert.Equal($"Bearer {AgentTestBed.StandInToken} {AgentTestBed.StandInSecret}", $"{sent.Authorization} {sent["X-Key"]}");
    }

    [Theory]
    [InlineData("CustomToken", "GetTokenAsync", false)]
    [InlineData("CustomSignature", "SignAsync", false)]
    [InlineData("CustomToken", "GetTokenAsync", true)]
    public async Task A_class_without_the_types_method_stops_start_up_also_in_a_test(string type, string method, bool isOnBed)
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var rig = (await Rig.CreateAsync()).With("Tools:crm:Auth", "Credentials:crm", $"Tools:crm:Auth:Type={type}");
        rig.Builder += builder => builder.Services.AddRunAgentsIdentity().UseToolAuthenticator<WrongSignature>("crm");
        rig.Builder += isOnBed ? builder => bed.Attach(builder.WebHost) : null;

        Assert.Contains(await rig.ErrorsAsync(), error => error.Contains($"needs IToolAuthenticator.{method}"));
    }

    private static Task<Rig> StartAsync(Own own, string type, params string[] settings) => EgressRig.StartAsync(
        rig => rig.Builder = builder => builder.Services.AddSingleton(own).AddRunAgentsIdentity().UseToolAuthenticator<Own>("crm"),
        ["Tools:crm:Auth", $"Tools:crm:Auth:Type={type}", .. settings]);

    private sealed class WrongSignature : IToolAuthenticator
    {
        private readonly ToolToken _token = new(new(Hidden), DateTimeOffset.MaxValue);

        public Task<ToolToken> GetTokenAsync() => Task.FromResult(_token);
    }

    private sealed class Own : IToolAuthenticator
    {
        private int _asked;

        public DateTimeOffset ExpiresAt { get; init; } = DateTimeOffset.MaxValue;

        public Func<HttpRequestMessage, KeyValuePair<string, string>[]> Sign { get; init; } = _ => [];

        public ValueTask<ToolToken> GetTokenAsync(ToolCall toolCall, CancellationToken cancellationToken) =>
            new(new ToolToken(new Secret($"{toolCall.User}-{Interlocked.Increment(ref _asked)}"), ExpiresAt));

        public ValueTask<IEnumerable<KeyValuePair<string, string>>> SignAsync(ToolCall toolCall, HttpRequestMessage request, CancellationToken cancellationToken) =>
            new(Sign(request));
    }
}
