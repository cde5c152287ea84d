namespace RunAgents.Identity.AITests;

/// <summary>Refusals that are thrown with no tool call, and functions that catch them.</summary>
public class CaughtRefusalTests : World
{
    private EndUserTickets Tickets => Services.GetRequiredService<EndUserTickets>();

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_missing_grant_stops_the_run_whatever_the_function_says(bool quotes)
    {
        Add("values", async () => await Record.ExceptionAsync(ValuesAsync) switch
        {
            RefusalException e => quotes ? $"{e.Message} {e.Refusal.AuthorizationUrl}" : "Sorry",
            _ => "granted",
        });
        var history = Question("values");

        var stop = Assert.Single((await TurnAsync(history)).Messages.GetRefusals());
        Assert.Single(Model.Calls);
        await ConsentAsync(stop.Refusal);

        Assert.Equal("granted", (await TurnAsync(history)).Text);
    }

    [Theory]
    [InlineData("resume", "The ticket is not valid.")]
    [InlineData("bind", "The ticket is not valid.")]
    [InlineData("capture", "The tool call needs a signed-in user.")]
    [InlineData("wait", "The tool call needs a signed-in user.")]
    [InlineData("grant", "The tool call needs a signed-in user.")]
    public async Task No_part_of_a_caught_refusal_reaches_the_model(string order, string sentence)
    {
        Task RefusedAsync(string step) => step switch
        {
            "resume" => Task.FromResult(Tickets.Resume("forged")),
            "bind" => Task.FromResult(Services.GetRequiredService<BoundClients>().Create("tools", "forged")),
            "capture" => Task.FromResult(Tickets.Capture(TimeSpan.FromHours(1))),
            "wait" => Services.GetRequiredService<ApprovalWaiter>().WaitAsync("id", TimeSpan.Zero),
            _ => ValuesAsync(),
        };
        Add("catches", async (string order) => (await Record.ExceptionAsync(() => RefusedAsync(order))).Message[^40..]);

        Assert.Equal(sentence, (await Client().GetResponseAsync($"catches:{order}", Options)).Text);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Another_users_link_reaches_neither_the_model_nor_the_caller(bool catches)
    {
        var bobs = await AsAsync(Bob, () => Task.FromResult(Tickets.Capture(TimeSpan.FromHours(1))));
        Add("for_bob", async () =>
        {
            using var bob = Tickets.Resume(bobs);
            var refused = await Assert.ThrowsAsync<RefusalException>(ValuesAsync);
            return catches ? refused.Refusal.AuthorizationUrl : throw refused;
        });

        var response = await TurnAsync(Question("for_bob"));

        Assert.Equal("A tool call for another user was refused.", response.Text);
        Assert.Empty(response.Messages.GetRefusals());
    }

    [Theory]
    [InlineData("message", "The tool cannot be called right now.")]
    [InlineData("detail", "The tool cannot be called right now.")]
    [InlineData("nothing", "Later")]
    public async Task A_fault_of_the_store_is_replaced_where_the_result_quotes_it(string order, string answer)
    {
        await RestartAsync();
        BreakDatabase();
        Add("erase", async (string order) =>
        {
            var refused = await Assert.ThrowsAsync<RefusalException>(() => Services.GetRequiredService<EndUserData>().EraseAsync("issuer", "subject"));
            return order switch { "message" => refused.Message, "detail" => refused.Refusal.Detail, _ => "Later" };
        });

        Assert.Equal(answer, (await Client().GetResponseAsync($"erase:{order}", Options)).Text);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_function_that_waits_for_the_decision_itself_is_not_held_afterwards(bool quotes)
    {
        Add("patient", async () =>
        {
            using var first = await Http.PostAsync($"{Tool.Url}/api/held/7", null);
            var held = first.GetRefusal();
            await DecideAsync(held);
            await Services.GetRequiredService<ApprovalWaiter>().WaitAsync(held.ActionId, TimeSpan.FromMinutes(1));
            return await PostAsync("held/7") + (quotes ? held.ActionId : "");
        });

        var response = await TurnAsync(Question("patient"));

        Assert.Equal(quotes ? "The function's result is withheld, though the function's other steps may have taken effect." : "did /api/held/7", response.Text);
        Assert.Empty(response.Messages.GetRefusals());
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_function_may_see_sixteen_waits_through_and_the_next_stops_the_run()
    {
        Add("many", async () =>
        {
            for (var order = 0; order < 17; order++)
            {
                using var response = await Http.PostAsync($"{Tool.Url}/api/held/{order}", null);
                await DecideAsync(response.GetRefusal());
                await Services.GetRequiredService<ApprovalWaiter>().WaitAsync(response.GetRefusal().ActionId, TimeSpan.Zero);
            }
        });

        Assert.True(Assert.Single((await TurnAsync(Question("many"))).Messages.GetRefusals()).IsWaiting);
    }

    [Fact]
    public async Task A_function_that_gives_up_waiting_is_held()
    {
        Add("hasty", async () =>
        {
            using var first = await Http.PostAsync($"{Tool.Url}/api/held/7", null);
            return await Services.GetRequiredService<ApprovalWaiter>().WaitAsync(first.GetRefusal().ActionId, TimeSpan.Zero);
        });

        Assert.True(Assert.Single((await TurnAsync(Question("hasty"))).Messages.GetRefusals()).IsWaiting);
    }

    [Fact]
    public async Task A_refusal_that_a_plug_in_catches_during_a_call_stops_nothing()
    {
        var caught = new List<Exception>();
        WhileJudging = () => caught.Add(Record.Exception(() => Tickets.Resume("forged")));

        Assert.Equal("did /api/note/1", (await TurnAsync(Question("note:1"))).Text);
        Assert.IsType<RefusalException>(Assert.Single(caught));
    }

    private Task ValuesAsync() => Services.GetRequiredService<ToolGrants>().GetValuesAsync("files");
}
