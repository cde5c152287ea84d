using Microsoft.AspNetCore.DataProtection.KeyManagement;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Logging;
using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

public sealed class SchemaTests
{
    public static TheoryData<Store> Databases => [Store.Sqlite, Store.PostgreSql];

    internal static string Script => new StreamReader(typeof(DatabaseOptions).Assembly.GetManifestResourceStream("schema.sql")!).ReadToEnd();

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task Replicas_that_start_together_all_start(Store store)
    {
        using var database = await TestDatabase.CreateAsync(store);
        using var together = new Barrier(4);
        await Task.WhenAll(Enumerable.Range(0, together.ParticipantCount).Select(async _ =>
        {
            await using var rig = await Rig.CreateAsync();
            rig.Builder = builder => builder.Services.AddRunAgentsIdentity().UseEntityFrameworkCore(db =>
            {
                database.Choose(db);
                together.SignalAndWait(Expect.Patience);
            });
            await Task.Factory.StartNew(rig.StartAsync, TaskCreationOptions.LongRunning).Unwrap();
        }));

        Assert.Equal(["1", "2"], await database.QueryAsync("SELECT version FROM runagents_format ORDER BY version"));
    }

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task The_tables_sit_beside_the_apps_own_tables_and_context(Store store)
    {
        await using var stored = await StoreRig.CreateAsync(store);
        stored.Rig.Builder += builder => builder.Services.AddDbContext<Shop>(stored.Database.Choose);
        stored.Rig.Pipeline += app =>
        {
            using var scope = app.Services.CreateScope();
            var shop = scope.ServiceProvider.GetRequiredService<Shop>();
            shop.Database.EnsureCreated();
            shop.Add(new Order(7));
            shop.SaveChanges();
        };
        await stored.Rig.StartAsync();
        await stored.ConsentAsync();

        Assert.Single(await stored.GrantRowsAsync());
        Assert.Equal(new Order(7), await stored.Rig.InRequestAsync(stored.Rig.Token(), context => context.RequestServices.GetRequiredService<Shop>().Orders.SingleAsync()));
    }

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task With_CreateTables_off_start_up_names_the_script_which_can_be_run_twice(Store store)
    {
        await using var stored = await StoreRig.CreateAsync(store);
        stored.Options = options => options.CreateTables = false;
        Assert.Contains("do not exist, and CreateTables is off. Run schema.sql", await FailureAsync(stored));

        await stored.Database.QueryAsync(Script);
        await stored.RestartAsync();
        await stored.ConsentAsync();
        await stored.Database.QueryAsync(Script);

        Assert.Equal($"access-{Rig.Alice}-1", await stored.TokenAsync());
    }

    [Fact]
    public async Task A_user_who_may_not_create_tables_is_told_so_and_needs_only_their_rows()
    {
        await using var stored = await StoreRig.CreateAsync(Store.PostgreSql);
        var (database, owner, role) = (stored.Database, stored.Database.ConnectionString, $"agent_{Guid.NewGuid():N}");
        await database.QueryAsync($"CREATE ROLE {role} LOGIN PASSWORD '{role}'; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
        var limited = database.ConnectionString = $"{owner};Username={role};Password={role}";
        Assert.Contains("may create tables", await FailureAsync(stored));

        database.ConnectionString = owner;
        await database.QueryAsync($"{Script} GRANT SELECT ON runagents_format TO {role}; GRANT SELECT, INSERT, UPDATE, DELETE ON runagents_records TO {role}");
        database.ConnectionString = limited;
        await stored.RestartAsync();

        Assert.Contains("crm", await stored.ConsentAsync());
    }

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task A_newer_format_stops_start_up_and_is_left_alone(Store store)
    {
        await using var stored = await StoreRig.ConsentedAsync(store);
        var rows = await stored.GrantRowsAsync();
        await stored.Database.QueryAsync("INSERT INTO runagents_format VALUES (99)");

        var error = await Assert.ThrowsAsync<InvalidOperationException>(stored.RestartAsync);

        Assert.Contains("format 99", error.Message);
        Assert.Equal(rows, await stored.GrantRowsAsync());
    }

    [Theory]
    [InlineData("Data Source=:memory:")]
    [InlineData("Data Source=")]
    [InlineData("Data Source=agent;Mode=Memory;Cache=Shared")]
    [InlineData("Data Source=file::memory:")]
    public async Task A_SQLite_database_that_is_no_file_stops_start_up(string connectionString)
    {
        await using var stored = await StoreRig.CreateAsync(Store.Sqlite);
        stored.Database.ConnectionString = connectionString;

        Assert.Contains("Name a file", await FailureAsync(stored));
    }

    [Fact]
    public async Task A_new_SQLite_file_lets_readers_pass_a_writer()
    {
        await using var stored = await StoreRig.ConsentedAsync(Store.Sqlite);

        Assert.Equal(["wal"], await stored.Database.QueryAsync("PRAGMA journal_mode"));
    }

    [Theory]
    [MemberData(nameof(Databases))]
    public async Task A_database_that_cannot_be_reached_stops_start_up_with_what_to_check(Store store)
    {
        await using var cluster = store == Store.PostgreSql ? await PostgresCluster.CreateAsync() : null;
        await using var stored = await StoreRig.CreateAsync(store, cluster);
        if (cluster is null)
        {
            stored.Database.ConnectionString += "/no-such-folder/runagents.db";
        }
        else
        {
            await cluster.StopAsync();
        }

        Assert.Contains("can be reached", await FailureAsync(stored));
    }

    [Fact]
    public async Task A_key_ring_that_only_this_machine_has_is_warned_of()
    {
        await using var stored = await StoreRig.CreateAsync(Store.Sqlite);
        stored.Rig.Environment = "Production";
        stored.Rig.Builder += builder => builder.Services.Configure<KeyManagementOptions>(keys => (keys.XmlRepository, keys.AutoGenerateKeys) = (null, false));
        await stored.Rig.StartAsync();

        Assert.Contains(stored.Rig.Logs.At(LogLevel.Warning), warning => warning.Contains("PersistKeysTo"));
    }

    private static async Task<string> FailureAsync(StoreRig stored) => (await Assert.ThrowsAsync<InvalidOperationException>(stored.Rig.StartAsync)).Message;

    private sealed record Order(int Id);

    // It takes the options that are not generic, which works only while it is the container's one context.
    private sealed class Shop(DbContextOptions options) : DbContext(options)
    {
        public DbSet<Order> Orders => Set<Order>();
    }
}
