using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Logging;
using static RunAgents.Identity.Tests.Setup;

namespace RunAgents.Identity.Tests;

public class SettingsReloadTests
{
    private const string Restrictions = $$"""
        { "RunAgents": { "Policies": { "locked": {
          "Agents": "{{Rig.AgentId}}", "Rules": { "Permission": "Deny", "Operations": "DELETE" } } } } }
        """;

    [Fact]
    public async Task A_valid_change_rotates_the_credential_and_keeps_the_signing_keys()
    {
        await using var rig = await Rig.RunAsync();
        await rig.CallToolAsync().OkAsync();
        var fetches = rig.Issuer.KeyFetches;

        rig.With("Credentials:crm:ApiKey=second", "Tools:crm:Auth:Header=X-Key").Settings.Reload();
        await rig.CallToolAsync().OkAsync();

        Assert.Equal("second", rig.Tool.Calls[^1].Headers["X-Key"]);
        Assert.Equal(fetches, rig.Issuer.KeyFetches);
        Assert.Contains("The RunAgents configuration was reloaded.", rig.Logs.At(LogLevel.Information));
    }

    [Fact]
    public async Task A_token_that_was_admitted_is_judged_again_after_a_change()
    {
        await using var rig = await Rig.RunAsync();
        var token = rig.Token();
        await rig.SendAsync(token).OkAsync();

        rig.With($"{Provider}:Audience=another").Settings.Reload();

        await rig.SendAsync(token).RefusedAsync(401, "TOKEN_INVALID");
    }

    [Fact]
    public async Task No_part_of_an_invalid_change_applies_until_it_is_corrected()
    {
        await using var rig = await Rig.RunAsync();

        rig.With("Credentials:crm:ApiKey=second-key", $"{Rule}:Operation=GET").Settings.Reload();
        await rig.CallToolAsync().OkAsync();
        rig.With($"{Rule}:Operation").Settings.Reload();
        await rig.CallToolAsync().OkAsync();

        Assert.Equal([Rig.ApiKey, "second-key"], rig.Tool.Calls.Select(call => call.Headers["X-API-Key"].ToString()));
        Assert.Contains($"RunAgents:{Rule}:Operation: ", Assert.Single(rig.Logs.At(LogLevel.Error)));
        Assert.DoesNotContain("second-key", rig.Logs.Everything);
    }

    [Fact]
    public async Task A_load_that_a_change_overtakes_is_not_applied()
    {
        await using var rig = await Rig.CreateAsync();
        Action? midway = null;
        rig.Builder = builder => builder.Services.Configure<RunAgentsOptions>(_ => Interlocked.Exchange(ref midway, null)?.Invoke());
        await rig.StartAsync();

        // Ingress has read its settings by then, and egress has not.
        midway = () => rig.With("Credentials:crm:ApiKey=second", "UserTokenCacheSize=many").Settings.Reload();
        rig.Settings.Reload();
        await rig.CallToolAsync().OkAsync();

        Assert.Equal(Rig.ApiKey, rig.Tool.Calls[^1].Headers["X-API-Key"]);
        Assert.Contains("UserTokenCacheSize", Assert.Single(rig.Logs.At(LogLevel.Error)));
    }

    [Fact]
    public async Task A_change_during_start_up_is_not_missed()
    {
        await using var rig = await Rig.CreateAsync();
        Action? midway = () => rig.With("Credentials:crm:ApiKey=second").Settings.Reload();
        rig.Builder = builder => builder.Services.Configure<EgressOptions>(_ => Interlocked.Exchange(ref midway, null)?.Invoke());
        await rig.StartAsync();

        await rig.CallToolAsync().OkAsync();

        Assert.Equal("second", rig.Tool.Calls[^1].Headers["X-API-Key"]);
    }

    [Fact]
    public async Task An_exception_from_the_apps_own_code_is_logged_without_its_message()
    {
        await using var rig = await Rig.CreateAsync();
        var loads = 0;
        rig.Builder = builder => builder.Services.Configure<EgressOptions>(_ => loads = loads == 0 ? 1 : throw new FormatException("hunter2"));
        await rig.StartAsync();

        rig.Settings.Reload();

        await rig.CallToolAsync().OkAsync();
        Assert.Contains("FormatException", Assert.Single(rig.Logs.At(LogLevel.Error)));
        Assert.DoesNotContain("hunter2", rig.Logs.Everything);
    }

    [Theory]
    [InlineData("{ \"RunAgents\": {\n \"Policies\": { \"loc", "Correct its JSON at line 2")]
    [InlineData("{ \"RunAgents\": hunter2 }", "Correct its JSON at line 1")]
    [InlineData("{ \"a\": 1, \"A\": 2 }", "given twice")]
    [InlineData("", "appsettings.json")]
    [InlineData(null, "missing, empty or broken")]
    public async Task A_file_that_breaks_is_logged_and_its_restrictions_stay_until_it_is_repaired(string? content, string logged)
    {
        using var folder = new ScratchFolder();
        await using var rig = await Rig.CreateAsync();
        var file = folder["appsettings.json"];
        File.WriteAllText(file, Restrictions);
        rig.Builder = builder => builder.Configuration.AddJsonFile(file, optional: true, reloadOnChange: true);
        await rig.StartAsync();

        if (content is null)
        {
            File.Delete(file);
        }
        else
        {
            File.WriteAllText(file, content);
        }

        await Expect.EventuallyAsync(() => rig.Logs.At(LogLevel.Error).Any(error => error.Contains(logged)));

        // The other sources are valid without the file.
        rig.Settings.Reload();
        await rig.CallToolAsync(method: "DELETE").RefusedAsync(403, "POLICY_DENIED");
        Assert.DoesNotContain("hunter2", rig.Logs.Everything);

        File.WriteAllText(file, """{ "RunAgents": {} }""");
        await Expect.EventuallyAsync(async () => (await rig.CallToolAsync(method: "DELETE")).IsSuccessStatusCode);
    }
}
