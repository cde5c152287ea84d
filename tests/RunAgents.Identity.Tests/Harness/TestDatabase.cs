using System.Data.Common;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Npgsql;
using RunAgents.Identity.EntityFrameworkCore;

namespace RunAgents.Identity.Tests;

public enum Store
{
    Memory,
    Sqlite,
    PostgreSql,
}

/// <summary>An empty database for one test.</summary>
internal sealed class TestDatabase : IDisposable
{
    private readonly DirectoryInfo? _folder;

    private TestDatabase(Store store, string connectionString = "")
    {
        _folder = store == Store.Sqlite ? Directory.CreateTempSubdirectory("sqlite-") : null;
        (Store, ConnectionString) = (store, _folder is null ? connectionString : $"Data Source={SqliteFile}");
    }

    public Store Store { get; }

    public string ConnectionString { get; set; }

    public string SqliteFile => Path.Combine(_folder!.FullName, "runagents.db");

    /// <summary>A PostgreSQL database is made on the shared server unless another is given.</summary>
    public static async Task<TestDatabase> CreateAsync(Store store, PostgresCluster? cluster = null)
    {
        if (store != Store.PostgreSql)
        {
            return new TestDatabase(store);
        }

        cluster ??= await PostgresCluster.SharedAsync();
        var name = $"test_{Guid.NewGuid():N}";
        using var server = new TestDatabase(store, cluster.ConnectionString("postgres"));
        await server.QueryAsync($"CREATE DATABASE {name}");
        return new TestDatabase(store, cluster.ConnectionString(name));
    }

    public void Choose(DbContextOptionsBuilder options) => _ = Store == Store.Sqlite ? options.UseSqlite(ConnectionString) : options.UseNpgsql(ConnectionString);

    public void AddTo(IServiceCollection services, Action<DatabaseOptions>? configure = null)
    {
        if (Store != Store.Memory)
        {
            services.AddRunAgentsIdentity().UseEntityFrameworkCore(Choose, configure);
        }
    }

    /// <summary>A connection outside the pool, so that it tells nothing to the agent's connections.</summary>
    public async Task<DbConnection> OpenAsync()
    {
        var unpooled = $"{ConnectionString};Pooling=false";
        DbConnection connection = Store == Store.Sqlite ? new SqliteConnection(unpooled) : new NpgsqlConnection(unpooled);
        await connection.OpenAsync();
        return connection;
    }

    /// <summary>Runs SQL, and gives the first column as text.</summary>
    public async Task<List<string>> QueryAsync(string sql)
    {
        await using var connection = await OpenAsync();
        await using var command = connection.CreateCommand();
        command.CommandText = sql;
        await using var reader = await command.ExecuteReaderAsync();
        List<string> values = [];
        while (await reader.ReadAsync())
        {
            values.Add($"{reader[0]}");
        }

        return values;
    }

    /// <summary>Closes the connections that agents left in the pool.</summary>
    public void ClosePool()
    {
        if (Store == Store.Sqlite)
        {
            using var connection = new SqliteConnection(ConnectionString);
            SqliteConnection.ClearPool(connection);
        }
        else if (Store == Store.PostgreSql)
        {
            using var connection = new NpgsqlConnection(ConnectionString);
            NpgsqlConnection.ClearPool(connection);
        }
    }

    public void Dispose()
    {
        ClosePool();
        _folder?.Delete(recursive: true);
    }
}
