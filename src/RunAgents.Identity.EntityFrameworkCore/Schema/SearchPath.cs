namespace RunAgents.Identity.EntityFrameworkCore;

/// <summary>Finds the PostgreSQL schema of the tables. Whose they are cannot be told, so a doubt is reported and no row is moved.</summary>
internal static class SearchPath
{
    private static readonly string[] TablesWithRows = ["runagents_records", "runagents_audit_chains", "runagents_audit"];

    /// <summary>Gives the schema that has the app's tables or is to have them, or null to leave that to the search path.</summary>
    public static async Task<string?> ChooseAsync(RunAgentsDb db, ILogger logger, CancellationToken cancellation)
    {
        var onPath = await db.Database.SqlQuery<string>($"""
            SELECT schema::text FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (schema, place)
            WHERE EXISTS (SELECT 1 FROM pg_tables WHERE schemaname = schema AND tablename = 'runagents_format') ORDER BY place
            """).ToListAsync(cancellation);
        if (db.SchemaName is { } named)
        {
            foreach (var other in onPath.Where(schema => schema != named))
            {
                await CheckNothingIsLeftAsync(db, other, named, logger, cancellation);
            }

            return named;
        }

        if (onPath is not [var found, ..])
        {
            return null;
        }

        var first = (await db.Database.SqlQuery<string>($"SELECT current_schema()::text").ToListAsync(cancellation))[0];
        if (found != first)
        {
            logger.SetupWarning(
                $"The search path starts with the schema {Quote(first)}, but the RunAgents tables in use are those in {Quote(found)}, which may be another app's. " +
                $"If they are this app's, set DatabaseOptions.Schema to {Quote(found)}. For tables of its own, set it to {Quote(first)}, and start-up says how to move the rows.");
        }

        return found;
    }

    public static Task<bool> HasTablesAsync(RunAgentsDb db, string schema, CancellationToken cancellation) =>
        db.Database.SqlQuery<int>($"SELECT 1 FROM pg_tables WHERE schemaname = {schema} AND tablename = 'runagents_format'")
            .AnyAsync(cancellation);

    /// <summary>Has the open transaction create its tables in this schema, and creates the schema if need be.</summary>
    public static async Task EnterAsync(RunAgentsDb db, string schema, CancellationToken cancellation)
    {
        // IF NOT EXISTS would ask for the right to create schemas even where this one exists.
        var exists = await db.Database.SqlQuery<int>($"SELECT 1 FROM pg_namespace WHERE nspname = {schema}").AnyAsync(cancellation);
        if (!exists)
        {
            var create = $"CREATE SCHEMA {InRawSql(schema)}";
            await db.Database.ExecuteSqlRawAsync(create, cancellation);
        }

        await db.Database.ExecuteSqlAsync($"SELECT set_config('search_path', {Quote(schema)}, true)", cancellation);
    }

    /// <summary>What a person runs for the same effect.</summary>
    public static string SqlToEnter(string schema) => $"CREATE SCHEMA IF NOT EXISTS {Quote(schema)}; SET search_path TO {Quote(schema)}";

    private static async Task CheckNothingIsLeftAsync(
        RunAgentsDb db, string other, string named, ILogger logger, CancellationToken cancellation)
    {
        if (!await HasRowsAsync(db, other, cancellation))
        {
            return;
        }

        var doubt = $"DatabaseOptions.Schema is {Quote(named)}, but the search path also leads to RunAgents tables with rows in {Quote(other)}.";
        var leave = $"If none of the rows are this app's, set Search Path={named} in the connection string.";
        if (await HasTablesAsync(db, named, cancellation))
        {
            logger.SetupWarning($"{doubt} They are not used. {leave} If some are, copy them first, as docs/reference/replicas.md shows.");
            return;
        }

        var moves = TablesWithRows.Append("runagents_format")
            .Select(table => $"ALTER TABLE IF EXISTS {Quote(other)}.{table} SET SCHEMA {Quote(named)};");
        throw new InvalidOperationException(
            $"{doubt} Nothing was changed. {leave} If two apps share them, copy them, as docs/reference/replicas.md shows. If all are this app's, " +
            $"stop its replicas and run: BEGIN; CREATE SCHEMA IF NOT EXISTS {Quote(named)}; {string.Join(' ', moves)} COMMIT;");
    }

    private static async Task<bool> HasRowsAsync(RunAgentsDb db, string schema, CancellationToken cancellation)
    {
        foreach (var table in TablesWithRows)
        {
            // A table that this user may not read has none of this app's rows.
            var name = $"{Quote(schema)}.{table}";
            var isReadable = await db.Database.SqlQuery<int>($"SELECT 1 WHERE has_table_privilege(to_regclass({name}), 'SELECT')")
                .AnyAsync(cancellation);
            if (!isReadable)
            {
                continue;
            }

            var anyRow = $"SELECT 1 FROM {InRawSql(schema)}.{table}";
            if (await db.Database.SqlQueryRaw<int>(anyRow).AnyAsync(cancellation))
            {
                return true;
            }
        }

        return false;
    }

    private static string Quote(string name) => $"\"{name.Replace("\"", "\"\"")}\"";

    // EF reads braces in raw SQL as places for parameters.
    private static string InRawSql(string name) => Quote(name).Replace("{", "{{").Replace("}", "}}");
}
