using Microsoft.SemanticKernel;

namespace RunAgents.Identity.AITests;

public class SemanticKernelTests : World
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_kernels_functions_stop_and_resume_and_its_filters_run(bool streams)
    {
        var filter = new CountingFilter();
        var kernel = new Kernel();
        kernel.FunctionInvocationFilters.Add(filter);
        kernel.ImportPluginFromFunctions("shop", [KernelFunctionFactory.CreateFromMethod((string order) => PostAsync($"held/{order}"), "refund")]);
        Options.Tools = [.. kernel.Plugins.SelectMany(plugin => plugin).Select(function => new KernelTool(kernel, function))];
        var history = Question("shop_refund:7");

        await DecideAsync(Assert.Single((await TurnAsync(history, streams)).Messages.GetRefusals()).Refusal);

        Assert.Equal("did /api/held/7", (await TurnAsync(ThroughJson(history), streams)).Text);
        Assert.Equal(2, filter.Count);
        Assert.Single(Tool.Calls);
    }

    [Fact]
    public void The_kernels_own_function_loop_names_the_fix() => Assert.Contains(
        "UseFunctionInvocation()",
        Assert.Throws<InvalidOperationException>(() => Bare().UseRunAgentsIdentity().UseKernelFunctionInvocation().Build()).Message);

    // The recipe in docs/reference/ai.md.
    private sealed class KernelTool(Kernel kernel, KernelFunction function) : DelegatingAIFunction(function)
    {
        protected override async ValueTask<object?> InvokeCoreAsync(AIFunctionArguments arguments, CancellationToken cancellationToken) =>
            (await kernel.InvokeAsync(function, new KernelArguments(arguments), cancellationToken)).GetValue<object>();
    }

    private sealed class CountingFilter : IFunctionInvocationFilter
    {
        public int Count { get; private set; }

        public Task OnFunctionInvocationAsync(Microsoft.SemanticKernel.FunctionInvocationContext context, Func<Microsoft.SemanticKernel.FunctionInvocationContext, Task> next)
        {
            Count++;
            return next(context);
        }
    }
}
