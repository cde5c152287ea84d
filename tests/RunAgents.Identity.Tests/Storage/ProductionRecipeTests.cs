using Microsoft.Extensions.Configuration;
using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the first block of docs/guide/production.md on PostgreSQL.</summary>
public sealed class ProductionRecipeTests : IDisposable
{
    private readonly DirectoryInfo _keys = Directory.CreateTempSubdirectory("keys-");

    [Fact]
    public async Task The_guides_agent_is_healthy_stores_its_audit_trail_and_keeps_its_keys_in_the_folder()
    {
        using var database = await TestDatabase.CreateAsync(Store.PostgreSql);
        await using var rig = await Rig.CreateAsync();
        rig.CapturesAudit = false;
        rig.Settings["AnonymousPaths"] = "/health";
        rig.Builder += builder => builder.Configuration.AddInMemoryCollection(new Dictionary<string, string>
        {
            ["ConnectionStrings:Agent"] = database.ConnectionString,
            ["KeyFolder"] = _keys.FullName,
        });
        new Recipe("docs/guide/production.md", "AddDataProtection").ApplyTo(rig);
        await rig.StartAsync();

        await rig.CallToolAsync().OkAsync();

        Assert.Equal("Healthy", await rig.Caller.GetStringAsync("/health", TestContext.Current.CancellationToken));
        var trail = rig.Agent.Services.GetRequiredService<AuditTrail>();
        await Expect.EventuallyAsync(async () => await trail.QueryAsync(new AuditQuery { UserId = Rig.Alice, Tool = "crm" }).AnyAsync());
        Assert.NotEmpty(_keys.GetFiles("key-*.xml"));
    }

    public void Dispose() => _keys.Delete(recursive: true);
}
