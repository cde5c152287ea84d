using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using static RunAgents.Identity.Tests.Certificates;

namespace RunAgents.Identity.Tests;

public sealed class MutualTlsTests : IAsyncLifetime
{
    private const string ToolId = "spiffe://example.org/tools/crm";

    private readonly TrustDomain _domain = new();
    private readonly TrustDomain _other = new();
    private X509Certificate2 _svid = null!;
    private TlsTool _tool = null!;
    private Rig _rig = null!;

    private string Crm => $"{_tool.Url}/crm";

    public async ValueTask InitializeAsync()
    {
        _tool = await TlsTool.StartAsync(_domain.Issue(ToolId));
        _rig = (await SvidRig.CreateAsync(_domain, _svid = _domain.Issue())).With(
            $"Tools:crm:BaseUrl={Crm}", "Tools:crm:MutualTls=true", $"Tools:crm:SpiffeId={ToolId}", $"Tools:wiki:BaseUrl={_tool.Url}/wiki");

        // The client's own handler takes an SVID from any root, which must not weaken the check of a tool with mutual TLS.
        _rig.Clients = services => services.AddHttpClient("tools").AddRunAgentsIdentity()
            .ConfigurePrimaryHttpMessageHandler(() => new SocketsHttpHandler { SslOptions = { RemoteCertificateValidationCallback = (_, certificate, _, _) => certificate?.Subject == "O=SPIFFE" } });
        await _rig.StartAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await _rig.DisposeAsync();
        await _tool.DisposeAsync();
        _domain.Dispose();
        _other.Dispose();
    }

    [Theory]
    [InlineData("1.1", "HTTP/1.1")]
    [InlineData("2.0", "HTTP/2")]
    public async Task The_svid_goes_to_its_tool_and_to_no_other_on_the_same_host_and_port(string version, string protocol)
    {
        foreach (var path in new[] { "crm", "wiki", "crm", "wiki" })
        {
            await _rig.CallToolAsync($"{_tool.Url}/{path}", edit: request => request.Version = Version.Parse(version)).OkAsync();
        }

        Assert.Equal([_svid.Thumbprint, null, _svid.Thumbprint, null], _tool.Calls.Select(call => call.Thumbprint));
        Assert.All(_tool.Calls, call => Assert.Equal(protocol, call.Protocol));
        Assert.Equal((Rig.ApiKey, _tool.Calls[0].Connection), (_tool.Calls[2].ApiKey, _tool.Calls[2].Connection));
    }

    [Fact]
    public async Task A_tool_that_is_not_the_expected_one_gets_no_request()
    {
        (string Cause, X509Certificate2 Certificate)[] cases =
        [
            ("is that of spiffe://example.org/tools/crm2", _domain.Issue($"{ToolId}2", moreNames: Loopback)),
            ("does not verify", _other.Issue(ToolId, moreNames: Loopback)),
            ("no bundle", _domain.Issue("spiffe://other.example/tools/crm")),
            ("expired at", _domain.Issue(ToolId, _rig.Time.GetUtcNow())),
            ("exactly one URI", _domain.Issue(ToolId, moreNames: names => names.AddUri(new Uri(Rig.AgentId)))),
            ("is a CA", _domain.Root.Sign([ToolId], isAuthority: true)),
        ];
        foreach (var (cause, certificate) in cases)
        {
            _tool.Present(certificate);
            await FailsAsync(cause);
        }
    }

    [Fact]
    public async Task No_issuer_is_downloaded_from_an_address_in_either_sides_svid()
    {
        await using var issuers = await RecordingTool.StartAsync();
        var own = _domain.Root.Sign(issuerUrl: $"{issuers.Url}/agent.cer");
        _domain.Mount(_rig.Settings, own);
        _rig.Tick();

        _tool.Present(_domain.Root.Intermediate().Sign([ToolId], issuerUrl: $"{issuers.Url}/withheld.cer"));
        await FailsAsync("PartialChain");
        _tool.Present(_domain.Root.Sign([ToolId], issuerUrl: $"{issuers.Url}/tool.cer"));
        await _rig.CallToolAsync(Crm).OkAsync();

        Assert.Equal(own.Thumbprint, Assert.Single(_tool.Calls).Thumbprint);
        Assert.Empty(issuers.Calls.Select(call => call.Path));
    }

    [Fact]
    public async Task With_no_id_given_the_host_name_and_the_root_are_checked()
    {
        _rig.With("Tools:crm:SpiffeId").Settings.Reload();
        await FailsAsync("NameMismatch");
        _tool.Present(_other.Issue(ToolId, moreNames: Loopback));
        await FailsAsync("ChainErrors");

        _tool.Present(_domain.Issue(ToolId, moreNames: Loopback));
        await _rig.CallToolAsync(Crm).OkAsync();

        Assert.Equal(_svid.Thumbprint, Assert.Single(_tool.Calls).Thumbprint);
    }

    [Fact]
    public async Task A_rotated_svid_serves_new_calls_while_an_open_one_finishes()
    {
        var release = new TaskCompletionSource();
        _tool.Respond = context => context.Request.Path == "/crm/slow" ? release.Task : Task.CompletedTask;
        var slow = _rig.CallToolAsync($"{Crm}/slow", edit: request => request.Version = HttpVersion.Version20);
        await Expect.EventuallyAsync(() => _tool.Calls.Count == 1);

        var next = _domain.Issue();
        _domain.Mount(_rig.Settings, next);
        _rig.Tick();
        await _rig.CallToolAsync(Crm, edit: request => request.Version = HttpVersion.Version20).OkAsync();
        release.SetResult();
        await slow.OkAsync();
        Assert.Equal([_svid.Thumbprint, next.Thumbprint], _tool.Calls.Select(call => call.Thumbprint));

        File.Delete(_rig.Settings["Agent:KeyFile"]!);
        _rig.Tick(11);
        await _rig.CallToolAsync(Crm).RefusedAsync(403, "AGENT_UNIDENTIFIED");
    }

    [Fact]
    public async Task A_root_that_leaves_the_bundle_ends_trust_in_an_open_connection()
    {
        _tool.Present(_other.Issue(ToolId));
        File.WriteAllText(_domain.BundleFile, Pem(_domain.Root, _other.Root));
        _rig.Tick();
        await _rig.CallToolAsync(Crm).OkAsync();

        File.WriteAllText(_domain.BundleFile, Pem(_domain.Root));
        _rig.Tick();

        await FailsAsync("does not verify");
    }

    [Fact]
    public async Task Each_form_of_key_completes_a_handshake_with_intermediates_on_both_sides()
    {
        var intermediate = _domain.Root.Intermediate();
        _tool.Present(intermediate.Sign([ToolId]), intermediate);
        var (rsa, ec, p384) = (RSA.Create(2048), ECDsa.Create(ECCurve.NamedCurves.nistP256), ECDsa.Create(ECCurve.NamedCurves.nistP384));
        (AsymmetricAlgorithm Key, string Pem)[] forms =
        [
            (rsa, rsa.ExportRSAPrivateKeyPem()),
            (rsa, rsa.ExportPkcs8PrivateKeyPem()),
            (ec, ec.ExportECPrivateKeyPem()),
            (ec, ec.ExportPkcs8PrivateKeyPem().ReplaceLineEndings("\r\n")),
            (ec, $"{PemEncoding.WriteString("EC PARAMETERS", Convert.FromHexString("06082A8648CE3D030107"))}\n{ec.ExportECPrivateKeyPem()}"),
            (p384, p384.ExportPkcs8PrivateKeyPem()),
        ];
        foreach (var (key, pem) in forms)
        {
            var svid = intermediate.Sign(key: key);
            var (chain, combined) = (Pem(svid, intermediate), $"{pem}\n{Pem(svid, intermediate)}");
            foreach (var files in new[] { (Chain: chain, Key: pem), (Chain: combined, Key: combined) })
            {
                _rig.Remount(_domain, files.Chain, files.Key);
                await _rig.CallToolAsync(Crm).OkAsync();
                Assert.Equal(svid.Thumbprint, _tool.Calls[^1].Thumbprint);
                Assert.Contains(intermediate.Thumbprint, _tool.Intermediates);
            }
        }
    }

    [Fact]
    public async Task A_synchronous_call_presents_the_svid_and_follows_no_redirect_out_of_the_tool()
    {
        _tool.Respond = context =>
        {
            context.Response.Redirect("/wiki");
            return Task.CompletedTask;
        };

        using var response = await _rig.AsUserAsync(Rig.Alice, tools => Task.FromResult(tools.Send(new HttpRequestMessage(HttpMethod.Get, Crm))));

        Assert.Equal((HttpStatusCode.Found, _svid.Thumbprint), (response.StatusCode, Assert.Single(_tool.Calls).Thumbprint));
    }

    private static void Loopback(SubjectAlternativeNameBuilder names) => names.AddIpAddress(IPAddress.Loopback);

    private async Task FailsAsync(string cause)
    {
        var received = _tool.Calls.Count;
        var fault = await Assert.ThrowsAsync<HttpRequestException>(() => _rig.CallToolAsync(Crm));
        Assert.Contains(cause, fault.InnerException!.Message);
        Assert.Contains("RunAgents:Tools:crm:SpiffeId", fault.InnerException.Message);
        Assert.Contains("SecureConnectionError", _rig.Audit.ToolCalls[^1].Detail);
        Assert.Equal(received, _tool.Calls.Count);
    }
}
