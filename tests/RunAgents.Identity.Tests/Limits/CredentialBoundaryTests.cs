using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>A credential, or what a server says of one, is taken at its limit, and one more is not.</summary>
public class CredentialBoundaryTests
{
    [Theory]
    [InlineData("Credentials:crm:Headers:X-#=secret-#", "limit is 16 headers")]
    [InlineData("Tools:crm:Auth:GrantValues:#=value#", "limit is 16 values")]
    [Trait("Limit", "Input")]
    public async Task A_tool_has_16_secret_headers_and_16_grant_values(string setting, string error)
    {
        await using var server = await AuthServer.StartAsync();
        await using var rig = await Rig.CreateAsync();
        server.Serve(rig.Settings, "UserConsent");
        rig.Pipeline = app => app.MapRunAgentsConsent();
        string[] settings = [.. Enumerable.Range(0, 17).Select(i => setting.Replace("#", $"{i}"))];

        Assert.Contains(error, Assert.Single(await rig.With(settings).ErrorsAsync()));
        await rig.With(settings[^1].Split('=')[0]).StartAsync();
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_clients_name_has_100_characters()
    {
        await using var remote = await RemoteRig.CreateAsync();

        Assert.Contains("100 characters", Assert.Single(await remote.With($"Consent:ClientName={new string('n', 101)}").Rig.ErrorsAsync()));
        await remote.StartAsync($"Consent:ClientName={new string('n', 100)}");
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_grants_value_has_1024_characters()
    {
        await using var consent = await ConsentRig.StartAsync(rig => rig.With("Tools:crm:Auth:GrantValues:0=at", "Tools:crm:Auth:GrantValues:1=past"));
        consent.Answer($$"""{"access_token":"t-1","at":"{{new string('a', 1024)}}","past":"{{new string('a', 1025)}}"}""");

        await consent.ConsentAsync();

        Assert.Equal("at", Assert.Single((await consent.ListAsync())[0]["values"].AsObject()).Key);
    }

    [Theory]
    [InlineData("CustomToken", 32 * 1024, "over 32 KiB")]
    [InlineData("CustomSignature", 32, "more than 32")]
    [Trait("Limit", "Input")]
    public async Task An_authenticator_gives_a_token_of_32_KiB_or_32_headers(string type, int limit, string cause)
    {
        var own = new Sized();
        await using var rig = await EgressRig.StartAsync(
            rig =>
            {
                rig.Clients = AnyTool.AddClient;
                rig.Builder = builder => builder.Services.AddSingleton(own).AddRunAgentsIdentity().UseToolAuthenticator<Sized>("crm");
            },
            "Tools:crm:Auth", $"Tools:crm:Auth:Type={type}");

        await CallAsync(limit).OkAsync();
        Assert.Contains(cause, await CallAsync(limit + 1).RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Contains(cause, await CallAsync(5_000_000).RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        Task<HttpResponseMessage> CallAsync(int size)
        {
            own.Size = size;
            return rig.CallToolAsync(user: $"user{size}@example.com");
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task An_error_of_a_tool_with_a_placeholder_has_64_KiB()
    {
        await using var rig = await EgressRig.StartAsync("Tools:crm:BaseUrl={tool}/botKEY", "Tools:crm:Auth:Header", "Tools:crm:Auth:Placeholder=KEY");

        foreach (var (sent, seen) in new[] { (65_536, 65_536), (65_537, 0), (512 * 1024 * 1024, 0) })
        {
            rig.Tool.Respond = context =>
            {
                context.Response.StatusCode = 404;
                return LargeBody.WriteAsync(context.Response, "text/plain", sent, start: "", end: "");
            };
            using var response = await rig.CallToolAsync("/botKEY/a");
            Assert.Equal(seen, (await response.Content.ReadAsStringAsync()).Length);
        }
    }

    [Theory]
    [InlineData("url", 2048, "2048")]
    [InlineData("scopes", 4096, "4096")]
    [InlineData("client_id", 2048, "gave no client")]
    [Trait("Limit", "Input")]
    public async Task What_an_MCP_server_and_its_issuer_name_is_limited(string what, int limit, string cause)
    {
        await using var at = await NamingAsync(limit);
        await using var past = await NamingAsync(limit + 1);

        await at.LinkAsync();
        Assert.Contains(cause, await past.CallAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));

        async Task<RemoteRig> NamingAsync(int length)
        {
            var remote = await RemoteRig.RunAsync();
            remote.Issuer.Metadata["token_endpoint"] = $"{remote.Issuer.Url}/token?".PadRight(what == "url" ? length : 0, 'a');
            remote.Resource["scopes_supported"] = new JsonArray("read".PadRight(what == "scopes" ? length : 0, 'a'));
            remote.Issuer.BeforeRegistered = reply => Task.FromResult(reply["client_id"] = "client".PadRight(what == "client_id" ? length : 0, 'a'));
            return remote;
        }
    }

    [Theory]
    [InlineData(2048, true)]
    [InlineData(2049, false)]
    [Trait("Limit", "Input")]
    public async Task A_registered_clients_secret_has_2048_characters(int length, bool isUsed)
    {
        await using var remote = await RemoteRig.RunAsync();
        var secret = new string('s', length);
        remote.Issuer.BeforeRegistered = reply => Task.FromResult(reply["client_secret"] = remote.Issuer.Clients[(string)reply["client_id"]] = secret);

        using var completed = await remote.CompleteAsync(await remote.HandleAsync(await remote.LinkAsync()));

        Assert.Equal((isUsed, isUsed), (completed.IsSuccessStatusCode, remote.Issuer.Received.Contains(secret)));
    }

    private sealed class Sized : IToolAuthenticator
    {
        public int Size { get; set; }

        public ValueTask<ToolToken> GetTokenAsync(ToolCall toolCall, CancellationToken cancellationToken) =>
            new(new ToolToken(new Secret(new string('t', Size)), DateTimeOffset.MaxValue));

        public ValueTask<IEnumerable<KeyValuePair<string, string>>> SignAsync(ToolCall toolCall, HttpRequestMessage request, CancellationToken cancellationToken) =>
            new(Enumerable.Range(0, Size).Select(i => KeyValuePair.Create($"X-Part-{i}", "signed")));
    }
}
