using System.Buffers.Text;
using System.Text;
using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity.Tests;

public sealed class StoredRowTests
{
    public static TheoryData<Store> Databases => SchemaTests.Databases;

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task A_row_shows_no_token_or_user_and_opens_for_no_other_user_or_tool(Store store)
    {
        await using var stored = await StoreRig.ConsentedAsync(store);
        var (rig, database) = (stored.Rig, stored.Database);
        var alices = Assert.Single(await stored.GrantRowsAsync());
        var text = string.Concat(await database.QueryAsync("SELECT owner || name FROM runagents_records"))
            + string.Concat((await database.QueryAsync("SELECT sealed FROM runagents_records")).Select(row => Encoding.Latin1.GetString(Base64Url.DecodeFromChars(row))));
        Assert.DoesNotMatch("alice|access-|refresh-|code-", text);

        await stored.ConsentAsync(Rig.Bob);
        await database.QueryAsync($"UPDATE runagents_records SET sealed = '{alices}' WHERE kind = 'grant'");
        await database.QueryAsync("INSERT INTO runagents_records SELECT kind, owner, 'wiki', sealed, stamp, expires_at, leased_until FROM runagents_records WHERE kind = 'grant'");
        foreach (var key in (string[])["Tools:*:Auth:Type", "Tools:*:Auth:TokenUrl", "Tools:*:Auth:AuthorizationUrl", "Credentials:*:ClientId", "Credentials:*:ClientSecret"])
        {
            rig.Settings[key.Replace("*", "wiki")] = rig.Settings[key.Replace("*", "crm")];
        }

        rig.Settings["Tools:wiki:BaseUrl"] = $"{rig.Tool.Url}/wiki";
        rig.Settings.Reload();

        Assert.Contains("does not open", await rig.CallToolAsync(user: Rig.Bob).RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Contains("does not open", await rig.CallToolAsync("/wiki").RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Empty(rig.Tool.Calls);
        Assert.Equal($"access-{Rig.Alice}-1", await stored.TokenAsync());
    }

    [Theory]
    [InlineData(Store.Sqlite, true)]
    [InlineData(Store.Sqlite, false)]
    [InlineData(Store.PostgreSql, true)]
    public async Task Other_keys_or_another_application_name_give_a_clear_error_and_delete_nothing(Store store, bool otherKeys)
    {
        await using var stored = await StoreRig.ConsentedAsync(store);
        using var empty = new KeyRingFolder();
        var (rig, rows, right) = (stored.Rig, await stored.GrantRowsAsync(), stored.Rig.Builder);
        rig.Builder += otherKeys ? builder => empty.AddTo(builder.Services) : builder => builder.Services.AddDataProtection().SetApplicationName("other");
        await stored.RestartAsync();
        rig.Time.Advance(TimeSpan.FromHours(1));

        Assert.Contains("one lasting key ring and one application name", await rig.CallToolAsync().RefusedAsync(403, "CREDENTIAL_UNAVAILABLE"));
        Assert.Equal(rows, await stored.GrantRowsAsync());

        rig.Builder = right;
        await stored.RestartAsync();
        Assert.Equal($"access-{Rig.Alice}-2", await stored.TokenAsync());
    }

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task Expired_rows_are_swept_however_many_and_a_grant_that_can_be_refreshed_stays(Store store)
    {
        await using var stored = await StoreRig.ConsentedAsync(store);
        stored.Server.BeforeReply = reply => Task.FromResult(reply.Remove("refresh_token"));
        await stored.ConsentAsync(Rig.Bob);
        await stored.Database.QueryAsync($"""
            WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500)
            INSERT INTO runagents_records (kind, owner, name, sealed, stamp, expires_at) SELECT 'consent', 'x', CAST(i AS TEXT), '', '', 1 FROM n
            UNION ALL SELECT 'later', 'x', '', '', '', {stored.Rig.Time.GetUtcNow().AddDays(1).ToUnixTimeMilliseconds()}
            """);

        stored.Rig.Time.Advance(TimeSpan.FromHours(2));

        await Expect.EventuallyAsync(async () => await stored.Database.QueryAsync("SELECT kind FROM runagents_records ORDER BY kind") is ["grant", "later"]);
        Assert.Equal($"access-{Rig.Alice}-3", await stored.TokenAsync());
    }
}
