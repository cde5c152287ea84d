using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

public class SpiffeIdGrammarTests
{
    [Theory]
    [InlineData("spiffe://example.org", "example.org", "")]
    [InlineData("spiffe://a-b_c.0/Agents/v1.2_x-y", "a-b_c.0", "/Agents/v1.2_x-y")]
    [InlineData("spiffe://example.org/.../.a", "example.org", "/.../.a")]
    public void An_id_has_a_trust_domain_and_a_path(string text, string trustDomain, string path)
    {
        var id = SpiffeId.Parse(text);

        Assert.Equal((trustDomain, path, text), (id.TrustDomain, id.Path, id.ToString()));
    }

    [Theory]
    [InlineData("", "must start with")]
    [InlineData("SPIFFE://example.org/a", "must start with")]
    [InlineData("spiffe:///a", "trust domain")]
    [InlineData("spiffe://Example.org/a", "trust domain")]
    [InlineData("spiffe://example.org:443/a", "trust domain")]
    [InlineData("spiffe://user@example.org/a", "trust domain")]
    [InlineData("spiffe://example.org/a/", "final slash")]
    [InlineData("spiffe://example.org/a/../b", "segment")]
    [InlineData("spiffe://example.org/a?b", "only letters")]
    [InlineData("spiffe://example.org/%61", "only letters")]
    [InlineData("spiffe://example.org/é", "only letters")]
    [InlineData("spiffe://example.org/a\n", "only letters")]
    public void Other_text_is_refused_with_its_cause(string text, string cause)
    {
        Assert.False(SpiffeId.TryParse(text, out _));
        Assert.Contains(cause, Assert.Throws<FormatException>(() => SpiffeId.Parse(text)).Message);
    }

    [Theory]
    [InlineData("spiffe://", 9 + 255)]
    [InlineData("spiffe://example.org/", 2048)]
    [Trait("Limit", "Input")]
    public void Lengths_are_limited(string start, int longest)
    {
        Assert.True(SpiffeId.TryParse(start.PadRight(longest, 'a'), out _));
        Assert.False(SpiffeId.TryParse(start.PadRight(longest + 1, 'a'), out _));
    }

    [Fact]
    public void Ids_compare_exactly()
    {
        Assert.Equal(SpiffeId.Parse("spiffe://example.org/a"), SpiffeId.Parse("spiffe://example.org/a"));
        Assert.NotEqual(SpiffeId.Parse("spiffe://example.org/a"), SpiffeId.Parse("spiffe://example.org/A"));
    }

    [Fact]
    public void The_public_test_cases_get_their_verdicts()
    {
        var cases = JsonNode.Parse(File.ReadAllText(Needs.Vectors("spiffe/spiffe-id-cases.json"))).AsArray();

        Assert.NotEmpty(cases);
        Assert.All(cases, item => Assert.Equal((bool)item["valid"], SpiffeId.TryParse((string)item["id"], out _)));
    }
}
