namespace RunAgents.Identity.AITests;

public class HeldTurnLimitTests : World
{
    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_turn_of_128_held_calls_is_resumed()
    {
        Add("ping", () => PostAsync("ping"));
        var ids = Enumerable.Range(0, 128).Select(id => $"{id}").ToList();

        await TurnAsync(
        [
            .. Question("hello"),
            new(ChatRole.Assistant, [.. ids.Select(id => new FunctionCallContent(id, "ping"))]),
            new(ChatRole.Tool, [.. ids.Select(id => new FunctionResultContent(id, "Not done") { AdditionalProperties = new() { ["runagents.held"] = true } })]),
        ]);

        Assert.Equal(128, Sent.Count());
    }
}
