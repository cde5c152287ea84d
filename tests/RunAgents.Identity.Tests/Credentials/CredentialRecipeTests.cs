using System.Net.Http.Json;
using System.Reflection;
using System.Security.Cryptography;
using System.Text;
using Amazon.Runtime;
using Amazon.S3;
using Amazon.S3.Model;
using Azure.Core;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the C# blocks of docs/reference/credentials.md, compiled from the page.</summary>
public sealed class CredentialRecipeTests
{
    private const string KeyId = "AKIDEXAMPLE";
    private const string SecretKey = "dummy-aws-secret";

    // The keys are static, and this keeps the SDK from asking a metadata address for anything else.
    static CredentialRecipeTests() => Environment.SetEnvironmentVariable("AWS_EC2_METADATA_DISABLED", "true");

    [Fact]
    public async Task Azures_credential_is_asked_once_until_its_token_ends()
    {
        var asked = 0;
        await using var rig = await StartAsync("AzureTokens", "blobs", "CustomToken", (rig, builder) => builder.Services.AddSingleton(
            DelegatedTokenCredential.Create((context, _) => new AccessToken($"{context.Scopes[0]}-{++asked}", rig.Time.GetUtcNow().AddHours(1)))));

        await rig.CallToolAsync().OkAsync();
        await rig.CallToolAsync(user: Rig.Bob).OkAsync();
        rig.Time.Advance(TimeSpan.FromHours(1));
        await rig.CallToolAsync().OkAsync();

        Assert.Equal(["1", "1", "2"], rig.Tool.Calls.Select(call => $"{call.Headers.Authorization}".Replace("Bearer https://storage.azure.com/.default-", "")));
    }

    [Fact]
    public async Task S3_works_with_a_placeholder_key_and_aws4_agrees_with_each_signature()
    {
        await using var aws4 = await NodePeer.StartAsync("aws4-check.js", KeyId, SecretKey);
        await using var rig = await StartS3Async();
        var s3 = rig.Agent.Services.GetRequiredService<IAmazonS3>();

        await rig.AsUserAsync(Rig.Alice, _ => s3.PutObjectAsync(
            new PutObjectRequest { BucketName = "files", Key = "q3 report.txt", ContentBody = "hello", UseChunkEncoding = false, Metadata = { ["owner"] = "alice" } }));
        await rig.AsUserAsync(Rig.Alice, _ => s3.GetObjectAsync("files", "q3 report.txt", "v+1"));

        Assert.Equal(["hello", ""], rig.Tool.Calls.Select(call => call.Body));
        using var client = new HttpClient();
        foreach (var call in rig.Tool.Calls)
        {
            var headers = call.Headers.ToDictionary(header => header.Key.ToLowerInvariant(), header => header.Value.ToString())
                .Where(header => header.Key == "host" || header.Key.StartsWith("x-amz-", StringComparison.Ordinal)).ToDictionary();
            var expected = await client.PostAsJsonAsync(aws4.Url, new { method = call.Method, path = call.Path.Replace(" ", "%20") + call.Query, headers }).OkAsync();
            Assert.Equal(expected, call.Headers.Authorization);
            Assert.Equal(Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(call.Body))), headers["x-amz-content-sha256"]);
        }
    }

    [Fact]
    public async Task An_upload_whose_chunks_the_placeholder_signed_is_not_sent()
    {
        await using var rig = await StartS3Async();

        var response = rig.CallWithHeaderAsync("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD");

        Assert.Contains("does not support", await response.RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
    }

    [Fact]
    public async Task A_GitHub_App_trades_its_proof_for_one_installation_token()
    {
        using var key = RSA.Create(2048);
        var pem = key.ExportRSAPrivateKeyPem();
        await using var rig = await StartAsync("GitHubApp", "github", "CustomToken", (_, builder) => builder.Configuration.AddInMemoryCollection(
            [new("GitHubApp:PrivateKey", pem), new("GitHubApp:ClientId", "Iv23"), new("GitHubApp:InstallationId", "7")]));
        rig.Tool.Respond = context => context.Response.WriteAsJsonAsync(new { token = "ghs_1", expires_at = rig.Time.GetUtcNow().AddHours(1) });

        await rig.CallToolAsync("/repos").OkAsync();
        await rig.CallToolAsync("/repos", user: Rig.Bob).OkAsync();

        Assert.Equal(["/app/installations/7/access_tokens", "/repos", "/repos"], rig.Tool.Calls.Select(call => call.Path));
        Assert.Equal("Iv23", (string?)JwtBearerGrantTests.Verified($"{rig.Tool.Calls[0].Headers.Authorization}"["Bearer ".Length..], pem)["iss"]);
        Assert.Equal("Bearer ghs_1", rig.Tool.Calls[2].Headers.Authorization);
    }

    private static Task<Rig> StartS3Async() => StartAsync(
        "S3Signer", "s3", "CustomSignature", (_, builder) => builder.Services.AddSingleton<AWSCredentials>(new BasicAWSCredentials(KeyId, SecretKey)));

    private static Task<Rig> StartAsync(string className, string tool, string type, Action<Rig, WebApplicationBuilder> given) => EgressRig.StartAsync(
        rig => rig.Builder = builder =>
        {
            given(rig, builder);
            var program = Compile(className);
            program.GetType("Given").GetProperty("builder").SetValue(null, builder);
            program.EntryPoint.Invoke(null, [Array.Empty<string>()]);
        },
        "Tools:crm", "Credentials:crm", "UnwrappedCalls=Block", $"Tools:{tool}:BaseUrl={{tool}}", $"Tools:{tool}:Auth:Type={type}",
        $"Tools:{tool}:Auth:SharedToken={type == "CustomToken"}");

    private static Assembly Compile(string className)
    {
        var code = ManualPage.All.Single(page => page.Name == "docs/reference/credentials.md").Snippets.Single(snippet => snippet.Text.Contains($"class {className}")).Text;
        using var image = new MemoryStream();
        var result = CSharpSnippetTests.NewProject.AddSyntaxTrees(CSharpSyntaxTree.ParseText(code)).Emit(image);
        Assert.True(result.Success, string.Join('\n', result.Diagnostics));
        return Assembly.Load(image.ToArray());
    }
}
