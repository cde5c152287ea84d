using System.Text.RegularExpressions;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

/// <summary>Each test but the last few starts with Alice's grant in the schema public, and an empty schema b.</summary>
public sealed class NamedSchemaTests
{
    private const string AlicesToken = $"access-{Rig.Alice}-1";

    [Fact]
    public async Task Tables_further_along_the_search_path_stay_in_use_with_a_warning_that_naming_their_schema_ends()
    {
        await using var stored = await InPublicAsync();
        Assert.Empty(Warnings(stored));

        await RestartAsync(stored, "b,public", schema: null);
        Assert.Contains("set DatabaseOptions.Schema to \"public\"", Assert.Single(Warnings(stored)));
        Assert.Equal(AlicesToken, await stored.TokenAsync());

        await RestartAsync(stored, "b,public", "public");
        Assert.Single(Warnings(stored));
        Assert.Equal(AlicesToken, await stored.TokenAsync());
        Assert.Empty(await TablesAsync(stored, "b"));
    }

    [Fact]
    public async Task An_older_format_further_along_the_search_path_is_upgraded_where_it_is()
    {
        await using var stored = await InPublicAsync();
        await stored.Database.QueryAsync("DROP TABLE runagents_audit, runagents_audit_chains; DELETE FROM runagents_format WHERE version = 2");

        await RestartAsync(stored, "b,public", schema: null);

        Assert.Equal(AlicesToken, await stored.TokenAsync());
        Assert.Equal((4, 0), ((await TablesAsync(stored, "public")).Count, (await TablesAsync(stored, "b")).Count));
    }

    [Theory]
    [InlineData("b,public", "b")]
    [InlineData("public", "Billing-Agent")]
    public async Task Naming_a_schema_that_would_leave_rows_behind_stops_start_up_with_SQL_that_moves_them(string path, string schema)
    {
        await using var stored = await InPublicAsync();

        var error = await Assert.ThrowsAsync<InvalidOperationException>(() => RestartAsync(stored, path, schema));
        Assert.Empty(await TablesAsync(stored, schema));
        await stored.Database.QueryAsync(error.Message.Split("run: ")[1]);
        await stored.RestartAsync();

        Assert.Equal(AlicesToken, await stored.TokenAsync());
        Assert.Empty(await TablesAsync(stored, "public"));
        Assert.Empty(Warnings(stored));
    }

    [Fact]
    public async Task An_app_that_owns_none_of_the_rows_follows_the_advice_to_empty_tables_of_its_own()
    {
        await using var stored = await InPublicAsync();

        var error = await Assert.ThrowsAsync<InvalidOperationException>(() => RestartAsync(stored, "b,public", "b"));
        await RestartAsync(stored, Regex.Match(error.Message, @"Search Path=(\w+)").Groups[1].Value, "b");

        await stored.Rig.CallToolAsync().RefusedAsync(403, "CONSENT_REQUIRED");
        Assert.Single(await stored.Database.QueryAsync("SELECT 1 FROM public.runagents_records WHERE kind = 'grant'"));
    }

    [Fact]
    public async Task Tables_made_by_hand_beside_rows_are_warned_of_and_the_manuals_SQL_copies_the_rows()
    {
        await using var stored = await InPublicAsync();
        await stored.Database.QueryAsync($"SET search_path TO b; {SchemaTests.Script}");
        await RestartAsync(stored, "b,public", "b");
        Assert.Contains("They are not used", Assert.Single(Warnings(stored)));

        var manual = await File.ReadAllTextAsync(Repository.PathOf("docs", "reference", "replicas.md"), TestContext.Current.CancellationToken);
        await stored.Database.QueryAsync(Regex.Match(manual, "BEGIN;.*?COMMIT;", RegexOptions.Singleline).Value);
        await RestartAsync(stored, "b", "b");

        Assert.Equal(AlicesToken, await stored.TokenAsync());
        Assert.Single(Warnings(stored));
    }

    [Fact]
    public async Task Tables_that_the_user_may_not_read_are_another_apps_and_its_own_schema_needs_no_further_right()
    {
        await using var stored = await InPublicAsync();
        var role = $"agent_{Guid.NewGuid():N}";
        await stored.Database.QueryAsync($"CREATE ROLE {role} LOGIN PASSWORD '{role}'; ALTER SCHEMA b OWNER TO {role}");
        stored.Database.ConnectionString += $";Username={role};Password={role}";

        await RestartAsync(stored, "b,public", "b");

        Assert.Equal(4, (await TablesAsync(stored, "b")).Count);
        Assert.Empty(Warnings(stored));
    }

    [Theory]
    [InlineData("one")]
    [InlineData("Two-2")]
    public async Task A_named_schema_off_the_search_path_is_created_and_takes_grants_and_audit_records(string schema)
    {
        await using var stored = await StoreRig.CreateAsync(Store.PostgreSql);
        var rig = stored.Rig;
        stored.Options = options => (options.Schema, options.StoreAudit) = (schema, true);
        await rig.StartAsync();
        await stored.ConsentAsync();
        Assert.Equal(AlicesToken, await stored.TokenAsync());
        await rig.RecordAsync(1001);

        // Moving the clock during a write would time it out, and leave its retry waiting for a clock that has stopped.
        await Expect.EventuallyAsync(async () => (await rig.RecordsAsync()).Any(record => record.Url!.EndsWith("/1000", StringComparison.Ordinal)));
        await stored.Database.QueryAsync($"INSERT INTO \"{schema}\".runagents_records VALUES ('old', '', '', '', '', 1, NULL)");
        await Expect.EventuallyAsync(async () =>
        {
            rig.Time.Advance(TimeSpan.FromMinutes(5));
            return (await stored.Database.QueryAsync($"SELECT 1 FROM \"{schema}\".runagents_records WHERE kind = 'old'")).Count == 0;
        });
        await stored.RestartAsync();

        var count = (await rig.RecordsAsync()).Count;
        Assert.InRange(count, 1002, 1020);
        await rig.AssertIntactAsync(count);
        Assert.Equal(count, await rig.Trail().PruneAsync(DateTimeOffset.MaxValue, TestContext.Current.CancellationToken));
        Assert.Empty(await TablesAsync(stored, "public"));
    }

    [Fact]
    public async Task With_CreateTables_off_start_up_says_how_to_run_the_script_in_the_named_schema()
    {
        await using var stored = await StoreRig.CreateAsync(Store.PostgreSql);
        stored.Options = options => (options.Schema, options.CreateTables) = ("b", false);

        var error = await Assert.ThrowsAsync<InvalidOperationException>(stored.Rig.StartAsync);
        await stored.Database.QueryAsync($"{error.Message.Split("after ")[1].TrimEnd('.')}; {SchemaTests.Script}");
        await stored.RestartAsync();

        Assert.Contains("crm", await stored.ConsentAsync());
    }

    [Theory]
    [InlineData("")]
    [InlineData("b,public")]
    [InlineData("b\"c")]
    [InlineData("pg_temp")]
    [InlineData("a234567890123456789012345678901234567890123456789012345678901234")]
    public void A_name_that_is_no_plain_schema_is_refused(string schema)
    {
        var builder = new ServiceCollection().AddRunAgentsIdentity();

        var error = Assert.Throws<ArgumentException>(() => builder.UseEntityFrameworkCore(_ => { }, options => options.Schema = schema));

        Assert.Contains("DatabaseOptions.Schema must be", error.Message);
    }

    [Fact]
    public async Task A_schema_on_SQLite_stops_start_up()
    {
        await using var stored = await StoreRig.CreateAsync(Store.Sqlite);
        stored.Options = options => options.Schema = "b";

        Assert.Contains("SQLite has no schemas", (await Assert.ThrowsAsync<InvalidOperationException>(stored.Rig.StartAsync)).Message);
    }

    private static async Task<StoreRig> InPublicAsync()
    {
        var stored = await StoreRig.ConsentedAsync(Store.PostgreSql);
        await stored.Database.QueryAsync("CREATE SCHEMA b");
        return stored;
    }

    private static Task RestartAsync(StoreRig stored, string path, string? schema)
    {
        stored.Database.ClosePool();
        stored.Database.ConnectionString += $";Search Path={path}";
        stored.Options = options => options.Schema = schema;
        return stored.RestartAsync();
    }

    private static List<string> Warnings(StoreRig stored) => [.. stored.Rig.Logs.At(LogLevel.Warning).Where(line => line.Contains("DatabaseOptions.Schema"))];

    private static Task<List<string>> TablesAsync(StoreRig stored, string schema) =>
        stored.Database.QueryAsync($"SELECT tablename FROM pg_tables WHERE schemaname = '{schema}'");
}
