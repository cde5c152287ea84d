using System.Buffers.Text;
using System.Text;
using System.Text.RegularExpressions;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Logging;
using static RunAgents.Identity.Tests.ConsoleRig;

namespace RunAgents.Identity.Tests;

/// <summary>Each list is filled to its limit and past it. No test here needs the browser.</summary>
public class LimitTests(Chromium browser)
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_form_has_16_fields_of_64_KiB()
    {
        await using var app = await RunAsync(browser);

        await PostAsync(fields: 16, length: 65_535).OkAsync();
        Assert.Contains("16 fields of 64 KiB", await (await PostAsync(fields: 17, length: 1)).Content.ReadAsStringAsync());
        Assert.Contains("16 fields of 64 KiB", await (await PostAsync(fields: 1, length: 65_537)).Content.ReadAsStringAsync());

        Task<HttpResponseMessage> PostAsync(int fields, int length) =>
            app.SendAsync(app.Token(Admin), "/identity/token", string.Join('&', Enumerable.Range(0, fields).Select(i => $"{(i == 0 ? "token" : $"f{i}")}={new string('x', length)}")));
    }

    [Theory]
    [InlineData(200, 1, true)]
    [InlineData(201, 1, false)]
    [InlineData(1, 197, true)]
    [InlineData(1, 198, false)]
    [Trait("Limit", "Input")]
    public async Task A_body_is_shown_as_200_values_with_paths_of_200_characters(int values, int nameLength, bool isListed)
    {
        await using var app = await RunAsync(browser);
        await app.HoldAsync($$"""{"{{new string('n', nameLength)}}":[{{string.Join(',', Enumerable.Repeat(7, values))}}]}""");

        var page = await app.SendAsync(app.Token(Approver), "/approvals").OkAsync();

        Assert.Equal(isListed ? values : 0, Regex.Count(page, @"n\[\d+\]"));
        Assert.Contains("7]}", page);
    }

    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task A_page_has_25_waiting_calls_from_at_most_50000_stored_ones()
    {
        await using var app = await QuietAsync();
        await CopyApprovalAsync(app, await app.HoldAsync("{}"), copies: 50_000);

        var page = await app.SendAsync(app.Token(Approver), "/approvals").OkAsync();

        Assert.Equal(25, Regex.Count(page, "<article"));
        Assert.Contains("50,000 calls waiting", page);
        Assert.Contains("some waiting calls are not listed", page);
        Assert.Contains("Newer calls", page);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_hundred_registered_providers_are_listed_and_the_next_is_found_by_name()
    {
        await using var app = await RunAsync(browser, Store.Memory, "RegisteredProviders:Enabled=true", "RegisteredProviders:AllowedNetworks=127.0.0.0/8");
        var registry = app.Rig.Agent.Services.GetRequiredService<ProviderRegistry>();
        for (var i = 0; i <= 100; i++)
        {
            await registry.AddAsync($"customer{i}", new() { Issuer = $"issuer-{i}", JwksUrl = app.Rig.Issuer.JwksUrl, Audience = { "agent" }, UserIdClaim = "sub" });
        }

        var page = await GetAsync(app, "/identity");

        Assert.Equal(100, Regex.Count(page, "<strong>customer"));
        Assert.Contains("101 of 101 match", page);
        Assert.Contains("<strong>customer100<", await GetAsync(app, "/identity?find=customer100"));
    }

    [Theory]
    [InlineData(50, 200, false)]
    [InlineData(51, 201, true)]
    [Trait("Limit", "Input")]
    public async Task Fifty_tools_are_listed_with_200_rules_each(int tools, int rules, bool isCut)
    {
        await using var app = await RunAsync(browser, Store.Memory,
        [
            .. Enumerable.Range(1, tools - 1).Select(i => $"Tools:t{i}:BaseUrl=https://t{i}.example.com"),
            .. Enumerable.Range(2, rules - 2).Select(i => $"Policies:main:Rules:{i}:Permission=Allow"),
        ]);

        var page = await GetAsync(app, "/tools");

        Assert.Equal(Enumerable.Repeat(200, 50), page.Split("<tbody>").Skip(1).Select(table => Regex.Count(table.Split("</tbody>")[0], "<tr")));
        Assert.Equal((isCut, isCut), (page.Contains("At most 50 are shown"), page.Contains("the first 200 of its")));
    }

    [Fact(Explicit = true)]
    [Trait("Limit", "Input")]
    public async Task A_page_has_50_audit_records_and_an_export_100000()
    {
        await using var app = await WithOneCallAsync();

        await CopyCallAsync(app, "a", copies: 49);
        Assert.Equal((50, false), await PageAsync());
        await CopyCallAsync(app, "b", copies: 1);
        Assert.Equal((50, true), await PageAsync());

        await CopyCallAsync(app, "c", copies: 100_000 - 51);
        Assert.Equal((100_000, false), await ExportAsync());
        await CopyCallAsync(app, "d", copies: 1);
        Assert.Equal((100_000, true), await ExportAsync());

        async Task<(int Records, bool HasNext)> PageAsync()
        {
            var page = await GetAsync(app, "/audit?tool=crm");
            return (Regex.Count(page, "/audit/request"), page.Contains("Older records"));
        }

        // Read as it comes, so that the test holds none of it.
        async Task<(int Records, bool IsCut)> ExportAsync()
        {
            using var request = new HttpRequestMessage(HttpMethod.Get, $"{Root}/audit/export?tool=crm") { Headers = { Authorization = new("Bearer", app.Token(Admin)) } };
            using var response = await app.Rig.Caller.SendAsync(request, HttpCompletionOption.ResponseHeadersRead);
            using var file = new StreamReader(await response.Content.ReadAsStreamAsync());
            var (records, last) = (0, "");
            while (await file.ReadLineAsync() is { } line)
            {
                records += line.Contains("\"ToolCall\"") ? 1 : 0;
                last = line;
            }

            return (records, last.Contains("An export ends after 100,000 records"));
        }
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_chain_of_custody_has_200_records_of_the_request_and_200_of_each_of_10_approvals()
    {
        await using var app = await WithOneCallAsync();
        var link = WebUtility.HtmlDecode(Regex.Match(await GetAsync(app, "/audit?tool=crm"), "/audit/request[^\"]+").Value);
        for (var approval = 0; approval < 11; approval++)
        {
            await CopyCallAsync(app, $"asked{approval}", copies: 1, $"json_set(record, '$.action_id', 'id{approval}')");
            await CopyCallAsync(app, $"used{approval}", copies: 201, $"json_set(record, '$.action_id', 'id{approval}', '$.trace_id', 'another')");
        }

        var ofApprovals = await GetAsync(app, link);
        await CopyCallAsync(app, "own", copies: 201);
        var ofRequest = await GetAsync(app, link);

        Assert.Equal(10 * 200, Regex.Count(ofApprovals, "Another request"));
        Assert.Equal(200, Regex.Count(ofRequest, "<article"));
        Assert.All([ofApprovals, ofRequest], page => Assert.Contains("Search for the rest", page));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Verifying_lists_100_faults_and_counts_the_rest()
    {
        await using var app = await WithOneCallAsync();
        for (var chain = 0; chain <= 100; chain++)
        {
            await CopyCallAsync(app, $"stray{chain}", copies: 1);
        }

        var page = await app.SendAsync(app.Token(Admin), "/audit/verify", form: "").OkAsync();

        Assert.Equal(100, Regex.Count(page, "has records but no key"));
        Assert.Contains("101 faults", page);
    }

    private static Task<string> GetAsync(ConsoleRig app, string path) => app.SendAsync(app.Token(Admin), path).OkAsync();

    /// <summary>Copies the one real call's record into a chain of this name. A search does not check its seal.</summary>
    private static Task<List<string>> CopyCallAsync(ConsoleRig app, string chain, int copies, string record = "record") => app.Database.QueryAsync($"""
        WITH RECURSIVE copies(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < {copies})
        INSERT INTO runagents_audit (chain, position, written_at, user_id, tool, record, mac)
        SELECT '{chain}', n, written_at, user_id, tool, {record}, mac FROM copies, (SELECT * FROM runagents_audit WHERE tool = 'crm' ORDER BY rowid LIMIT 1)
        """);

    // Holding that many calls would take minutes.
    private static async Task CopyApprovalAsync(ConsoleRig app, string id, int copies)
    {
        var row = Assert.Single(await app.Database.QueryAsync("SELECT owner || ' ' || name || ' ' || sealed FROM runagents_records WHERE kind = 'approval'")).Split(' ');
        var (owner, name) = (row[0], row[1]);
        var approvals = app.Rig.Agent.Services.GetDataProtector("RunAgents.Identity", "approval");
        var json = Encoding.UTF8.GetString(approvals.CreateProtector($"{owner}/{name}").Unprotect(Base64Url.DecodeFromChars(row[2])));
        await using var connection = (SqliteConnection)await app.Database.OpenAsync();
        await using var transaction = connection.BeginTransaction();
        await using var insert = connection.CreateCommand();
        insert.CommandText = $"INSERT INTO runagents_records (kind, owner, name, sealed, stamp) VALUES ('approval', '{owner}', $name, $sealed, $name)";
        for (var i = 0; i < copies; i++)
        {
            var other = $"{i:x32}";
            var contents = Encoding.UTF8.GetBytes(json.Replace(id, id.Replace(name, other)));
            insert.Parameters.Clear();
            insert.Parameters.AddWithValue("$name", other);
            insert.Parameters.AddWithValue("$sealed", Base64Url.EncodeToString(approvals.CreateProtector($"{owner}/{other}").Protect(contents)));
            await insert.ExecuteNonQueryAsync();
        }

        await transaction.CommitAsync();
    }

    private async Task<ConsoleRig> WithOneCallAsync()
    {
        var app = await QuietAsync();
        await app.Rig.CallToolAsync().OkAsync();
        await app.StoredAsync();
        return app;
    }

    private async Task<ConsoleRig> QuietAsync()
    {
        var app = await CreateAsync(browser, Store.Sqlite);
        app.Rig.Builder = builder => builder.Logging.SetMinimumLevel(LogLevel.Warning);
        await app.StartAsync();
        return app;
    }
}
