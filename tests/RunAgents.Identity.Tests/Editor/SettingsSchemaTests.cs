using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.RegularExpressions;
using Json.Schema;

namespace RunAgents.Identity.Tests;

public class SettingsSchemaTests
{
    private static readonly string Shipped = Repository.PathOf("src", "RunAgents.Identity", "buildTransitive", "runagents.schema.json");
    private static readonly string Page = Repository.PathOf("docs", "reference", "settings.md");
    private static readonly Lazy<JsonSchema> Schema = new(() => JsonSchema.FromText(File.ReadAllText(Shipped)));
    private static readonly JsonSerializerOptions Readable = new() { WriteIndented = true, NewLine = "\n", Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping };

    [Fact]
    public void The_shipped_schema_is_that_of_the_options() => GeneratedFile.AssertHolds(Shipped, $"{SettingsSchema.Make().ToJsonString(Readable)}\n");

    [Fact]
    public void The_manuals_tables_are_those_of_the_options() => GeneratedFile.AssertHolds(Page, SettingsPage.Fill(GeneratedFile.Read(Page)));

    [Fact]
    public void Each_options_class_has_one_table_in_the_manual() =>
        Assert.Equal(SettingComments.Classes.Select(type => type.Name).Order(), SettingsPage.ClassesIn(GeneratedFile.Read(Page)).Select(type => type.Name).Order());

    // A comment repeats a default for those who set it in code, where an editor shows no initializer.
    [Fact]
    public void A_default_that_a_comment_states_is_that_of_a_new_instance()
    {
        var stated = SettingComments.Classes.SelectMany(SettingComments.SettingsOf).Where(setting => SettingComments.StatedDefault(setting) is not null).ToList();

        Assert.Contains(stated, setting => SettingComments.InitialValue(setting) == "5m");
        Assert.All(stated, setting => Assert.Matches(
            SettingComments.InitialValue(setting) switch
            {
                null => $"^({SettingComments.ByDefault}|Required)",
                "0" => $"^({SettingComments.ByDefault}0[.,]|Required)",
                var initial => $"^{SettingComments.ByDefault}{Regex.Escape(initial)}[.,]",
            },
            SettingComments.StatedDefault(setting)));
    }

    [Fact]
    public void The_settings_of_the_manual_and_the_samples_are_valid()
    {
        var blocks = ManualPage.AllSnippets.Where(snippet => snippet.Language == "json").Select(snippet => snippet.Text);
        var samples = Directory.GetDirectories(Repository.PathOf("samples")).SelectMany(sample => Directory.GetFiles(sample, "appsettings*.json")).Select(File.ReadAllText);
        var settings = blocks.Concat(samples).Where(text => text.Contains("\"RunAgents\"")).ToList();

        Assert.True(settings.Count > 20);
        Assert.All(settings, text => Assert.True(IsValid(text)));
    }

    [Theory]
    [InlineData(true, """{ "providers": { "a": { "issuer": "https://a/" } }, "//": "a comment" }""")]
    [InlineData(true, """{ "Policies": { "p": { "Rules": { "Permission": "approval_required", "Tags": "one", "ApprovalWindow": "01:00:00" } } } }""")]
    [InlineData(true, """{ "Tools:crm:BaseUrl": "https://a/", "Tools": { "crm:RequireUser": false }, "StrictAudit": "False" }""")]
    [InlineData(true, """{ "Providers": { "a": { "ExpiryLeeway": 0, "RequiredClaims": { "admin": true } } } }""")]
    [InlineData(false, """{ "Provider": { } }""")]
    [InlineData(false, """{ "Providers": { "a": { "AlowedDomains": ["a"] } } }""")]
    [InlineData(false, """{ "Providers": { "a": { "ExpiryLeeway": 30 } } }""")]
    [InlineData(false, """{ "Providers": { "a": { "MaxKeyAge": "a day" } } }""")]
    [InlineData(false, """{ "Tools": { "crm": { "Auth": { "Type": "Bearer" } } } }""")]
    [InlineData(false, """{ "Tools": { "crm": { "Auth": { "ApiKey": "in the wrong place" } } } }""")]
    [InlineData(false, """{ "Tools": { "crm": { "RequireUser": "no" } } }""")]
    [InlineData(false, """{ "Policies": { "p": { "Rules": [ { "Permision": "Deny" } ] } } }""")]
    [InlineData(false, """{ "Policies": [ { "Rules": [] } ] }""")]
    public void It_takes_what_people_type_and_marks_their_mistakes(bool valid, string section) =>
        Assert.Equal(valid, IsValid($$"""{ "Logging": { }, "RunAgents": {{section}} }"""));

    private static bool IsValid(string text) =>
        Schema.Value.Evaluate(JsonElement.Parse(text, new JsonDocumentOptions { CommentHandling = JsonCommentHandling.Skip, AllowTrailingCommas = true })).IsValid;
}
