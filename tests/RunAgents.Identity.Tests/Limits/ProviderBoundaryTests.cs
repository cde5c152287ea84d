using System.Text.Json;

namespace RunAgents.Identity.Tests;

/// <summary>A provider's settings and keys are taken at their limit, and one more is not.</summary>
public class ProviderBoundaryTests
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_registered_provider_has_a_name_of_64_characters_an_issuer_of_1024_and_32_levels()
    {
        await using var app = await RegistryRig.RunAsync();

        Assert.Contains("1 to 64", Assert.Single(await app.ErrorsAsync(Settings(1024, 32), new string('n', 65))));
        Assert.Contains("1024 characters", Assert.Single(await app.ErrorsAsync(Settings(1025, 32))));
        Assert.Contains(await app.ErrorsAsync(Settings(1024, 33)), error => error.Contains("32 levels"));
        Assert.Equal(HttpStatusCode.Created, (await app.SendAsync("PUT", new string('n', 64), Settings(1024, 32))).StatusCode);

        string Settings(int issuer, int levels) => app.Settings($$"""
            { "Issuer": "{{new string('i', issuer)}}", "JwksUrl": "{{app.Customer.JwksUrl}}", "//": {{new string('[', levels - 1)}}{{new string(']', levels - 1)}} }
            """);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_load_balancers_key_ID_has_64_characters()
    {
        await using var alb = await Gateway.StartAsync("alb");

        await alb.SendAsync(TokenOfKey(64)).OkAsync();
        Assert.Contains("1 to 64", await alb.InvalidAsync(TokenOfKey(65)));

        string TokenOfKey(int length)
        {
            var id = new string('a', length);
            alb.Vendor.Documents[$"{Gateway.AlbKeys}/{id}"] = alb.Signer.Pem;
            return alb.Token(header: JsonSerializer.Serialize(new { kid = id }));
        }
    }
}
