using Grpc.Core;

namespace RunAgents.Identity.Tests;

public class GrpcTests
{
    public static TheoryData<string> Kinds => ["Ask", "Watch", "Chat"];

    [Theory]
    [MemberData(nameof(Kinds))]
    public async Task Each_user_of_one_channel_reaches_the_tool_as_themselves(string kind)
    {
        await using var grpc = await GrpcRig.StartAsync();

        await Task.WhenAll(Enumerable.Range(0, 20).Select(async i =>
        {
            var headers = GrpcRig.Bearer(grpc.Rig.Token($"user{i}@example.com"));
            headers.Add("x-end-user-id", "ceo@example.com");
            Assert.Equal($"user{i}@example.com {Rig.ApiKey}", await GrpcRig.CallAsync(grpc.Caller, kind, headers));
        }));
    }

    [Fact]
    public async Task Two_open_streams_keep_their_own_users()
    {
        await using var grpc = await GrpcRig.StartAsync();
        using var alice = grpc.Caller.Chat(GrpcRig.Bearer(grpc.Rig.Token(Rig.Alice)));
        using var bob = grpc.Caller.Chat(GrpcRig.Bearer(grpc.Rig.Token(Rig.Bob)));

        foreach (var (chat, user) in new[] { (alice, Rig.Alice), (bob, Rig.Bob), (alice, Rig.Alice), (bob, Rig.Bob) })
        {
            await chat.RequestStream.WriteAsync(new Note());
            Assert.True(await chat.ResponseStream.MoveNext().WaitAsync(Expect.Patience));
            Assert.Equal($"{user} {Rig.ApiKey}", chat.ResponseStream.Current.Text);
        }
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public async Task A_refused_caller_gets_a_status_and_the_code(string kind)
    {
        await using var grpc = await GrpcRig.StartAsync(rig => rig.With("Providers:test:AllowedEmailDomains=example.com").Environment = "Production");
        var expired = grpc.Rig.Token(edit: token => token.Claims["exp"] = 1_000_000_000);

        var missing = await RefusedAsync(Call(null), StatusCode.Unauthenticated, "TOKEN_MISSING");
        await RefusedAsync(Call(expired), StatusCode.Unauthenticated, "TOKEN_EXPIRED");
        await RefusedAsync(Call(grpc.Rig.Token("eve@example.org")), StatusCode.PermissionDenied, "CALLER_NOT_ALLOWED");

        Assert.Equal("TOKEN_MISSING: The request needs a bearer token.", missing.Status.Detail);
        Assert.Equal(0, grpc.ToolCalls);

        Task Call(string? token) => GrpcRig.CallAsync(grpc.Caller, kind, GrpcRig.Bearer(token));
    }

    [Fact]
    public async Task Missing_keys_are_unavailable_with_a_wait()
    {
        await using var grpc = await GrpcRig.StartAsync(rig => rig.Offline());

        var refused = await RefusedAsync(GrpcRig.CallAsync(grpc.Caller, "Ask", GrpcRig.Bearer(grpc.Rig.Token())), StatusCode.Unavailable, "KEYS_UNAVAILABLE");

        Assert.Matches("^[1-9][0-9]*$", refused.Trailers.GetValue("grpc-retry-pushback-ms"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task In_development_the_message_gives_the_cause_as_text_of_a_bounded_size()
    {
        await using var grpc = await GrpcRig.StartAsync();
        var token = grpc.Rig.Token(edit: token => token.Claims["aud"] = new System.Text.Json.Nodes.JsonArray(["zoë %41\n", .. Enumerable.Repeat(new string('語', 100), 10)]));

        var refused = await RefusedAsync(GrpcRig.CallAsync(grpc.Caller, "Ask", GrpcRig.Bearer(token)), StatusCode.Unauthenticated, "TOKEN_INVALID");

        Assert.Contains(@"audience is 'zoë %41\u000a'", refused.Status.Detail);
        Assert.InRange(refused.Status.Detail.Length, 600, 620);
    }

    [Fact]
    public async Task An_unmet_authorization_policy_is_permission_denied()
    {
        await using var grpc = await GrpcRig.StartAsync(rig =>
            rig.Pipeline = app => app.MapGrpcService<GrpcRig.Agent>().RequireAuthorization(policy => policy.RequireRole("admin")));

        await RefusedAsync(GrpcRig.CallAsync(grpc.Caller, "Ask", GrpcRig.Bearer(grpc.Rig.Token())), StatusCode.PermissionDenied, "CALLER_NOT_ALLOWED");
    }

    [Fact]
    public async Task A_grpc_content_type_does_not_turn_a_refusal_into_http_success()
    {
        await using var rig = await Rig.RunAsync();

        using var response = await rig.SendAsync(null, edit: request => request.Content = new ByteArrayContent([]) { Headers = { ContentType = new("application/grpc") } });

        Assert.Equal(HttpStatusCode.Unauthorized, response.StatusCode);
        Assert.Equal(["16"], response.Headers.GetValues("grpc-status"));
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public async Task A_wrapped_client_sends_the_user_and_the_key_whatever_its_metadata_says(string kind)
    {
        await using var grpc = await GrpcRig.StartAsync();
        var headers = new Metadata { { "x-end-user-id", "ceo@example.com" }, { "authorization", "Bearer mine" } };

        var answer = await grpc.Rig.InRequestAsync(grpc.Rig.Token(), _ => GrpcRig.CallAsync(grpc.Wrapped, kind, headers));

        Assert.Equal($"{Rig.Alice} {Rig.ApiKey}", answer);
        Assert.EndsWith($"/tests.Relay/{kind}", Assert.Single(grpc.Rig.Audit.ToolCalls).Url);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public async Task A_wrapped_client_gets_a_refusal_as_a_status_with_the_code(string kind)
    {
        await using var grpc = await GrpcRig.StartAsync(rig => rig.With(
            "Policies:main:Rules:1:Permission=Deny", $"Policies:main:Rules:1:Resource={rig.Settings["Tools:crm:BaseUrl"]}/tests.Relay/{kind}"));

        await RefusedAsync(grpc.Rig.InRequestAsync(grpc.Rig.Token(), _ => GrpcRig.CallAsync(grpc.Wrapped, kind, [])), StatusCode.PermissionDenied, "POLICY_DENIED");
        await RefusedAsync(GrpcRig.CallAsync(grpc.Wrapped, kind, []), StatusCode.PermissionDenied, "USER_REQUIRED");

        Assert.Equal(0, grpc.ToolCalls);
    }

    [Fact]
    public async Task An_uncaught_refusal_reaches_the_agents_caller_without_its_detail()
    {
        await using var grpc = await GrpcRig.StartAsync(rig => rig.With("Policies:main:Rules:0:Permission=Deny"));

        var refused = await RefusedAsync(GrpcRig.CallAsync(grpc.Caller, "Ask", GrpcRig.Bearer(grpc.Rig.Token())), StatusCode.PermissionDenied, "POLICY_DENIED");

        Assert.Equal("POLICY_DENIED: Policy does not allow this tool call.", refused.Status.Detail);
        Assert.NotEmpty(Assert.Single(grpc.Rig.Audit.ToolCalls).Detail);
    }

    private static async Task<RpcException> RefusedAsync(Task call, StatusCode status, string code)
    {
        var refused = await Assert.ThrowsAsync<RpcException>(() => call);
        Assert.StartsWith($"{code}: ", refused.Status.Detail);
        Assert.Equal((status, code), (refused.StatusCode, refused.Trailers.GetValue("runagents-code")));
        return refused;
    }
}
