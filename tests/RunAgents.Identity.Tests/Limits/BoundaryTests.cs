using System.Text;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Hosting;

namespace RunAgents.Identity.Tests;

/// <summary>Input at a limit is taken, and one more is not.</summary>
public class BoundaryTests
{
    [Theory]
    [InlineData(1000, 200)]
    [InlineData(1001, 503)]
    [Trait("Limit", "Input")]
    public async Task A_key_set_holds_a_thousand_keys(int count, int status)
    {
        await using var rig = await KeyServer.CreateAsync();
        rig.Tool.Respond = KeyServer.Serve([.. Enumerable.Range(1, count - 1).Select(_ => new JsonObject()), .. await KeyServer.KeysOfAsync(rig.Issuer)]);
        await rig.StartAsync();

        Assert.Equal(status, (int)(await rig.SendAsync(rig.Token())).StatusCode);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Ten_keys_are_tried_for_a_token_with_no_key_ID()
    {
        await using var rig = await Rig.CreateAsync();
        List<string> tokens = [];
        for (var i = 0; i < 11; i++)
        {
            tokens.Add(rig.Token(edit: token => token.Header.Remove("kid")));
            rig.Issuer.RotateKey();
        }

        await rig.StartAsync();
        await rig.KeysFetchedAsync(1);

        await rig.SendAsync(tokens[9]).OkAsync();
        await rig.SendAsync(tokens[10]).RefusedAsync(401, "TOKEN_INVALID");
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_MCP_message_has_64_levels_and_names_of_512_characters()
    {
        await using var rig = await EgressRig.StartAsync("Tools:crm:Protocol=Mcp");
        (int Limit, Func<int, string> Members)[] shapes =
        [
            (64, n => $"'method':'a','params':{{'a':{new string('[', n - 2)}{new string(']', n - 2)}}}"),
            (512, n => $"'method':'{new string('a', n)}'"),
            (512, n => $"'method':'a','params':{{'{new string('a', n)}':1}}"),
            (512, n => $"'method':'tools/call','params':{{'name':'{new string('a', n)}'}}"),
        ];

        foreach (var (limit, members) in shapes)
        {
            await PostAsync(members(limit)).OkAsync();
            await PostAsync(members(limit + 1)).RefusedAsync(403, "REQUEST_AMBIGUOUS");
            await PostAsync(members(1_000_000)).RefusedAsync(403, "REQUEST_AMBIGUOUS");
        }

        Task<HttpResponseMessage> PostAsync(string members) => rig.CallToolAsync(
            method: "POST", edit: request => request.Content = new StringContent($"{{'jsonrpc':'2.0','id':1,{members}}}".Replace('\'', '"'), Encoding.UTF8, "application/json"));
    }

    [Theory]
    [InlineData("Tools:crm:Protocol=Mcp", null)]
    [InlineData("Policies:main:Rules:0:Permission=ApprovalRequired", RefusalCodes.ApprovalRequired)]
    [Trait("Limit", "Input")]
    public async Task A_body_that_is_read_whole_has_8_MiB(string setting, string? codeAtLimit)
    {
        await using var rig = await EgressRig.StartAsync(
            rig => (rig.Clients, rig.Pipeline) = (AnyTool.AddClient, app => app.MapRunAgentsApprovals(policy => policy.RequireRole("approver"))), setting);
        var body = new byte[(8 * 1024 * 1024) + 1];
        Array.Fill(body, (byte)' ');
        """{"jsonrpc":"2.0","id":1,"method":"a"}"""u8.CopyTo(body);

        Assert.Equal(codeAtLimit, await PostAsync(body.Length - 1));
        Assert.Equal(RefusalCodes.RequestTooLarge, await PostAsync(body.Length));

        async Task<string?> PostAsync(int length) => (await rig.CallToolAsync(
            method: "POST", edit: request => request.Content = new ByteArrayContent(body, 0, length) { Headers = { ContentType = new("application/json") } })).GetRefusal()?.Code;
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_token_has_16384_characters()
    {
        await using var rig = await Rig.RunAsync();

        Assert.DoesNotContain("the limit is", await rig.SendAsync(new string('a', 16_384)).RefusedAsync(401, "TOKEN_INVALID"));
        Assert.Contains("the limit is 16384", await rig.SendAsync(new string('a', 16_385)).RefusedAsync(401, "TOKEN_INVALID"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_OAuth_token_has_32_KiB()
    {
        await using var o = await OAuthRig.CreateAsync("TokenExchange");
        o.Rig.Clients = AnyTool.AddClient;
        await o.Rig.StartAsync();

        await CallAsync(32 * 1024).OkAsync();
        Assert.Contains("without a usable", await CallAsync((32 * 1024) + 1).RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        Task<HttpResponseMessage> CallAsync(int length)
        {
            o.Answer(200, $$"""{"access_token":"{{new string('t', length)}}","token_type":"Bearer"}""");
            return o.CallAsync(o.Rig.Token($"user{length}@example.com"));
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task The_body_of_a_rejection_has_16_KiB()
    {
        await using var desk = await ApprovalRig.RunAsync();

        foreach (var (length, reason) in new[] { (16 * 1024, "no"), ((16 * 1024) + 1, null) })
        {
            var id = await desk.CallAsync($"{length}").HeldAsync();
            var body = new StringContent("""{"reason":"no"}""".PadRight(length), Encoding.UTF8, "application/json");
            await desk.Rig.SendAsync(desk.Approver, $"{ApprovalRig.Routes}/{id}/reject", request => (request.Method, request.Content) = (HttpMethod.Post, body)).OkAsync();

            var refusal = (await desk.CallAsync($"{length}")).GetRefusal()!;
            Assert.Equal((RefusalCodes.ApprovalRejected, reason), (refusal.Code, refusal.Reason));
        }
    }

    // Kept whole, the indexes of these agents would not fit under the memory cap.
    [Fact]
    [Trait("Limit", "Input")]
    public async Task Agents_past_the_thousand_that_are_indexed_are_judged_by_their_rules()
    {
        await using var rig = await EgressRig.StartAsync("Tools:crm:RequireUser=false", "Policies:main:Agents=spiffe://example.org/agents/*");
        var preview = rig.Agent.Services.GetRequiredService<PolicyPreview>();
        using var request = new HttpRequestMessage(HttpMethod.Get, rig.Tool.Url);

        for (var i = 0; i < 40_000; i++)
        {
            var (folder, permission) = i % 2 == 0 ? ("agents", Permission.Allow) : ("others", Permission.Deny);
            Assert.Equal(permission, (await preview.EvaluateAsync(request, SpiffeId.Parse($"spiffe://example.org/{folder}/{i}-".PadRight(2048, 'a')))).Permission);
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_claims_challenge_has_4096_characters()
    {
        await using var o = await OAuthRig.StartAsync("OnBehalfOf");

        foreach (var (length, kept) in new (int, int?)[] { (4096, 4096), (4097, null) })
        {
            o.Answer(400, $$"""{"error":"interaction_required","claims":"{{new string('a', length)}}"}""");
            Assert.Equal(kept, (await o.CallAsync()).GetRefusal()!.ClaimsChallenge?.Length);
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_parameter_of_the_consent_callback_has_8192_characters()
    {
        await using var consent = await ConsentRig.StartAsync(rig =>
            rig.Builder = builder => builder.WebHost.ConfigureKestrel(kestrel => kestrel.Limits.MaxRequestLineSize = 32 * 1024));

        Assert.Contains("consent_handle", await ReturnAsync(8192));
        Assert.Equal("no_code", (await ReturnAsync(8193))["consent_error"]);

        async Task<Dictionary<string, string>> ReturnAsync(int length) => await consent.Rig.ReturnAsync(
            $"/runagents/consent/callback?code={new string('a', length)}&state={AuthServer.Fields((await consent.Rig.LinkAsync()).Query)["state"]}");
    }
}
