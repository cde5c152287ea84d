using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

public sealed class RuleSettingsTests
{
    [Theory]
    [InlineData("'When':[]", ":When", "blank")]
    [InlineData("'When':{'Is':1}", ":When:0", "exactly one of Body")]
    [InlineData("'When':{'Body':'a','Query':'a','Is':1}", ":When:0", "exactly one of Body")]
    [InlineData("'When':{'Body':'a'}", ":When:0", "tests nothing")]
    [InlineData("'When':{'Body':'a','Above':1,'Is':''}", ":When:0:Is", "blank")]
    [InlineData("'When':{'Body':'a','Above':1,'IsClaim':''}", ":When:0:IsClaim", "blank")]
    [InlineData("'When':{'Body':'a','Above':1,'Abve':1}", ":When:0:Abve", "Did you mean 'Above'")]
    [InlineData("'When':{'Body':'a','Above':'10,000'}", ":When:0:Above", "Use a number")]
    [InlineData("'When':{'Body':'a','Above':1.00000000000000000000000000000001}", ":When:0:Above", "28 digits")]
    [InlineData("'When':{'Body':'a','Above':5,'AtMost':5}", ":When:0", "No number is both")]
    [InlineData("'When':{'Body':'a..b','Is':1}", ":When:0:Body", "Write a path")]
    [InlineData("'When':{'Body':'item*','Is':1}", ":When:0:Body", "stands alone")]
    [InlineData("'When':{'Body':'a.a.a.a.a.a.a.a.a.a.a.a.a.a.a.a.a','Is':1}", ":When:0:Body", "at most 16")]
    [InlineData("'When':{'Header':'X-End-User-ID','Is':1}", ":When:0:Header", "IsClaim")]
    [InlineData("'When':{'Header':'a b','Is':1}", ":When:0:Header", "not the name of a header")]
    [InlineData("'Budget':{}", ":Budget", "either Calls, or Sum and Max")]
    [InlineData("'Budget':{'Calls':1,'Max':1,'Per':'1h'}", ":Budget", "either Calls, or Sum and Max")]
    [InlineData("'Budget':{'Calls':1}", ":Budget:Per", "required")]
    [InlineData("'Budget':{'Calls':1,'Per':'367d'}", ":Budget:Per", "out of range")]
    [InlineData("'Budget':{'Calls':0,'Per':'1h'}", ":Budget:Calls", "out of range")]
    [InlineData("'Budget':{'Sum':{'Body':'a'},'Max':1e19,'Per':'1h'}", ":Budget:Max", "out of range")]
    [InlineData("'Budget':{'Sum':'amount','Max':1,'Per':'1h'}", ":Budget:Sum", "named settings")]
    [InlineData("'Budget':{'Calls':1,'Per':'1h','Then':'Allow'}", ":Budget:Then", "Deny or ApprovalRequired")]
    [InlineData("'Tool':'cmr','Budget':{'Calls':1,'Per':'1h'}", ":Tool", "no tool named")]
    [InlineData("'When':{'Argument':'a','Is':1}", "", "covers no MCP server", "Deny")]
    [InlineData("'Budget':{'Calls':1,'Per':'1h'}", ":Budget", "belongs to an Allow rule", "Deny")]
    public async Task A_mistake_stops_start_up_and_names_its_place(string fields, string place, string fix, string permission = "Allow")
    {
        await using var rig = await Rig.CreateAsync();

        var errors = await rig.WithRules($"{{'Permission':'{permission}',{fields}}}").ErrorsAsync();

        Assert.Contains(errors, error => error.Contains($"{RuleRig.Rules}:0{place}: ") && error.Contains(fix));
    }

    [Fact]
    public async Task Too_many_conditions_and_an_AuthZEN_value_of_an_unknown_tool_are_errors()
    {
        await using var rig = await Rig.CreateAsync();
        rig.WithRules($"{{'Permission':'Allow','When':[{string.Join(',', Enumerable.Repeat("{'Body':'a','Is':1}", 33))}]}}");

        var errors = await rig.With("AuthZen:Values:n:Body=n", "AuthZen:Values:n:Tool=cmr").ErrorsAsync();

        Assert.Contains(errors, error => error.Contains("at most 32 conditions"));
        Assert.Contains(errors, error => error.Contains("AuthZen:Values:n:Tool"));
    }

    [Theory]
    [InlineData("Above")]
    [InlineData("AtMost")]
    public async Task A_limit_of_null_does_not_take_its_test_away(string name)
    {
        await using var rig = await Rig.CreateAsync();
        rig.WithRules("{'Permission':'Allow','When':[{'Body':'a','IsNot':0}]}");
        rig.Builder += builder => builder.Configuration.AddInMemoryCollection([new($"{RuleRig.Rules}:0:When:0:{name}", null)]);

        Assert.Contains(await rig.ErrorsAsync(), error => error.Contains($":When:0:{name}: This is blank"));
    }

    [Theory]
    [InlineData("$.amount", true)]
    [InlineData("/order/total", true)]
    [InlineData("$type", false)]
    public async Task A_path_in_another_notation_gets_a_warning(string path, bool warns)
    {
        await using var desk = await RuleRig.StartAsync($"{{'Permission':'Allow','When':{{'Body':'{path}','Is':1}}}}");

        Assert.Equal(warns, desk.Rig.Logs.Everything.Contains("looks like JSONPath"));
    }

    [Fact]
    public async Task A_condition_is_not_taken_for_a_budgets_sum()
    {
        await using var rig = await Rig.CreateAsync();
        var budget = new BudgetOptions { Sum = new ConditionOptions { Body = "amount", Above = 100 }, Max = 500, Per = TimeSpan.FromDays(1) };
        rig.Builder += builder => builder.Services.PostConfigure<EgressOptions>(options => options.Policies["main"].Rules[0].Budget = budget);

        Assert.Contains(await rig.ErrorsAsync(), error => error.Contains("Budget:Sum: This only names a value"));
    }

    [Fact]
    public async Task Budgets_in_memory_get_a_warning_outside_development()
    {
        await using var desk = await RuleRig.StartAsync(Store.Memory, rig => rig.Environment = "Production", "{'Permission':'Allow','Budget':{'Calls':1,'Per':'1h'}}");

        Assert.Contains("Budgets are kept in memory", desk.Rig.Logs.Everything);
    }
}
