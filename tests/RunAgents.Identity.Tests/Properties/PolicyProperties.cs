using CsCheck;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Tests;

/// <summary>The indexes of tools and rules, against a reference that tries every one.</summary>
public class PolicyProperties
{
    private static readonly Gen<string> Origins = Gen.OneOf("https://a.example", "https://a.example", "https://a.example", "https://a.example:8443", "https://b.example");
    private static readonly Gen<string> Methods = Gen.OneOf("GET", "POST");
    private static readonly Gen<string> Tags = Gen.OneOf("red", "blue");

    private static readonly Gen<Case> Cases =
        from urls in Gen.Select(Origins, Seeded.Joined(2, "/a", "/ab", "/b"), (origin, path) => origin + path).Array[2, 7]
        from tags in Tags.Array[urls.Length]
        let tools = urls.Distinct().Select((url, i) => new Tool($"t{i}", url, tags[i])).ToArray()
        let near = Gen.Select(Gen.OneOf(urls), Seeded.Joined(2, "/a", "/ab", "/b", "/A", "/%C3%A9", "/%C3%89"), (url, path) => url + path)
        from rules in Gen.Select(
            Gen.OneOf(Permission.Allow, Permission.Allow, Permission.ApprovalRequired, Permission.Deny),
            Gen.OneOf(Rig.AgentId, "spiffe://example.org/agents/*", "spiffe://example.org/*", "spiffe://example.org/agent/*", Rig.AgentId + "2"),
            Sometimes(Gen.OneOf(tools).Select(tool => tool.Name)),
            Sometimes(Tags),
            Sometimes(Methods),
            Gen.OneOf(Sometimes(near), Gen.Select(near, Gen.OneOf("/", "/*", "/a*"), (url, end) => url + end)),
            (permission, agents, tool, tag, method, resource) => new Rule(permission, agents, tool, tag, method, resource)).Array[1, 10]
        from calls in Gen.Select(Methods, Gen.OneOf(near, near, Origins), Gen.OneOf("", "", "/"), (method, url, end) => (method, new Uri(url + end).AbsoluteUri)).Array[40]
        select new Case(tools, rules, calls);

    [Fact]
    public async Task The_longest_tool_and_the_strictest_rule_decide()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var rig = desk.Rig;
        var preview = rig.Agent.Services.GetRequiredService<PolicyPreview>();
        HashSet<Permission?> seen = [];

        await Cases.ForAllAsync(150, async given =>
        {
            Load(rig, given);
            foreach (var (method, url) in given.Calls)
            {
                using var request = new HttpRequestMessage(new HttpMethod(method), url);
                var decision = await preview.EvaluateAsync(request);

                var tool = given.Tools.Where(tool => Within(Loose(url), tool.Url)).MaxBy(tool => tool.Url.Length);
                var registered = tool is not null && Within(url, tool.Url);
                var rule = given.Rules.Index().Where(rule => registered && Matches(rule.Item, tool, method, url))
                    .OrderBy(rule => rule.Item.Permission switch { Permission.Deny => 0, Permission.ApprovalRequired => 1, _ => 2 }).FirstOrDefault();
                Assert.Equal(
                    (method, url, registered, rule.Item?.Permission ?? Permission.Deny, rule.Item is null ? null : $"RunAgents:Policies:p{rule.Index}:Rules:0"),
                    (method, url, decision.Detail?.StartsWith("TOOL_NOT_REGISTERED", StringComparison.Ordinal) != true, decision.Permission, decision.Rule));
                seen.Add(rule.Item?.Permission);
            }
        });

        Assert.Equal(4, seen.Count);
    }

    [Fact]
    public async Task No_spelling_of_a_denied_path_is_allowed()
    {
        await using var rig = await EgressRig.StartAsync(
            "Tools:crm:RequireUser=false", "Tools:crm:AllowAmbiguousPaths=true", "Policies:main:Rules:1:Permission=Deny", "Policies:main:Rules:1:Resource={tool}/admin/*");
        var preview = rig.Agent.Services.GetRequiredService<PolicyPreview>();
        var before = Seeded.Joined(3, "/", "./", "x/../", "x/%2e%2e/", "x/..;/", "x%2f..%2f", ";a/", "%2f", "%5c", "%252f");
        var name = Gen.OneOf("admin", "ADMIN", "%61dmin", "%2561dmin", "admin.", "admin%20", "admin;a", "admin%00a");
        var after = Gen.OneOf("", "/", "/a", "%2fa", "%5ca", "%3fa", "%23a", "?a");

        await Gen.Select(before, name, after, (start, middle, end) => $"/{start}{middle}{end}").ForAllAsync(2000, async path => Assert.Equal(Permission.Deny, await JudgeAsync(path)));
        await name.ForAllAsync(30, async other => Assert.Equal(Permission.Allow, await JudgeAsync($"/x{other}/a")));

        // A search that started again at each semicolon would not finish these.
        var semicolons = string.Concat(Enumerable.Repeat("%3b", 100_000));
        Assert.Equal(Permission.Allow, await JudgeAsync($"/a{semicolons}"));
        Assert.Equal(Permission.Deny, await JudgeAsync($"/a{semicolons}b%25%252fc"));

        async Task<Permission> JudgeAsync(string path) => (await preview.EvaluateAsync(
            new HttpRequestMessage(HttpMethod.Get, new Uri(rig.Tool.Url + path, new UriCreationOptions { DangerousDisablePathAndQueryCanonicalization = true })))).Permission;
    }

    private static Gen<string> Sometimes(Gen<string> field) => Gen.Select(field, Gen.Int[0, 2], (value, die) => die == 0 ? value : null);

    private static string Loose(string url) => Uri.UnescapeDataString(url).ToLowerInvariant().TrimEnd('/');

    private static bool Within(string url, string stem) => $"{url}/".StartsWith($"{stem}/", StringComparison.Ordinal);

    private static bool Fits(string pattern, string text) => pattern.EndsWith('*') ? text.StartsWith(pattern[..^1], StringComparison.Ordinal) : text == pattern;

    private static bool Matches(Rule rule, Tool tool, string method, string url) =>
        Fits(rule.Agents, Rig.AgentId) && (rule.Tool ?? tool.Name) == tool.Name && (rule.Tag ?? tool.Tag) == tool.Tag && (rule.Method ?? method) == method
        && (rule.Resource is null || (rule.Permission == Permission.Allow
            ? Fits(rule.Resource.Count('/') == 2 ? $"{rule.Resource}/" : rule.Resource, url)
            : Fits(Loose(rule.Resource), Loose(url)) || Fits(Loose(rule.Resource), $"{Loose(url)}/")));

    private static void Load(Rig rig, Case given)
    {
        rig.With("Tools", "Credentials", "Policies");
        foreach (var tool in given.Tools)
        {
            rig.With($"Tools:{tool.Name}:BaseUrl={tool.Url}", $"Tools:{tool.Name}:Tags={tool.Tag}", $"Tools:{tool.Name}:RequireUser=false");
        }

        foreach (var (i, rule) in given.Rules.Index())
        {
            var (settings, at) = (rig.Settings, $"Policies:p{i}:Rules:0");
            (settings[$"Policies:p{i}:Agents"], settings[$"{at}:Permission"]) = (rule.Agents, $"{rule.Permission}");
            (settings[$"{at}:Tool"], settings[$"{at}:Tags"], settings[$"{at}:Operations"], settings[$"{at}:Resource"]) = (rule.Tool, rule.Tag, rule.Method, rule.Resource);
        }

        rig.Settings.Reload();
        Assert.Empty(rig.Logs.At(LogLevel.Error));
    }

    private sealed record Tool(string Name, string Url, string Tag);

    private sealed record Rule(Permission Permission, string Agents, string? Tool, string? Tag, string? Method, string? Resource);

    private sealed record Case(Tool[] Tools, Rule[] Rules, (string Method, string Url)[] Calls)
    {
        public override string ToString() => string.Join<object>('\n', [.. Tools, .. Rules]);
    }
}
