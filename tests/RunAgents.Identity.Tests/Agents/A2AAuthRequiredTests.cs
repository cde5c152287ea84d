using System.Text.Json;
using A2A;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the block in docs/reference/a2a.md against a tool that needs consent or approval.</summary>
public sealed class A2AAuthRequiredTests : IDisposable
{
    private readonly A2AServer _server = new();

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_task_stops_with_the_consent_link_and_goes_on_only_once_access_is_granted(bool returnImmediately)
    {
        await using var consent = await ConsentRig.StartAsync(_server.ApplyTo);
        var rig = consent.Rig;
        using var http = CallerOf(rig);
        var task = await RunAsync(http, taskId: null, returnImmediately);
        Assert.Equal("CONSENT_REQUIRED", NeedOf(task).GetProperty("code").GetString());

        var stoppedAgain = await RunAsync(http, task.Id);
        Assert.Empty(rig.Tool.Calls);
        var link = new Uri(NeedOf(stoppedAgain).GetProperty("authorization_url").GetString());
        var returned = await rig.ReturnAsync(consent.Server.Approve(link, Rig.Alice));
        await rig.CompleteAsync(returned["consent_handle"]).OkAsync();

        var finished = await RunAsync(http, task.Id);
        Assert.Equal((task.Id, TaskState.Completed), (finished.Id, finished.Status.State));
        Assert.StartsWith($"Bearer access-{Rig.Alice}", Assert.Single(consent.Sent));
    }

    [Theory]
    [InlineData(true, TaskState.Completed)]
    [InlineData(false, TaskState.Failed)]
    public async Task A_task_stops_with_the_ID_of_its_held_call_and_ends_as_the_approver_decides(bool approves, TaskState end)
    {
        await using var desk = await ApprovalRig.CreateAsync();
        _server.ApplyTo(desk.Rig);
        await desk.Rig.StartAsync();
        using var http = CallerOf(desk.Rig);
        var task = await RunAsync(http, taskId: null);
        var id = NeedOf(task).GetProperty("action_id").GetString();

        await (approves ? desk.ApproveAsync(id) : desk.RejectAsync(id)).OkAsync();

        Assert.Equal(end, (await RunAsync(http, task.Id)).Status.State);
        Assert.Equal(approves ? 1 : 0, desk.Rig.Tool.Calls.Count);
    }

    public void Dispose() => _server.Dispose();

    private static HttpClient CallerOf(Rig rig) => new()
    {
        BaseAddress = new Uri(rig.Caller.BaseAddress, "/a2a"),
        DefaultRequestHeaders = { Authorization = new("Bearer", rig.Token()) },
    };

    private static JsonElement NeedOf(AgentTask task)
    {
        Assert.Equal(TaskState.AuthRequired, task.Status.State);
        return Assert.Single(task.Status.Message.Parts, part => part.Data is not null).Data.Value;
    }

    private static async Task<AgentTask> RunAsync(HttpClient http, string? taskId, bool returnImmediately = false)
    {
        var client = new A2AClient(http.BaseAddress, http);
        var task = (await client.SendMessageAsync(new SendMessageRequest
        {
            Message = new Message { Role = Role.User, MessageId = Guid.NewGuid().ToString("N"), TaskId = taskId, Parts = [Part.FromText("Go")] },
            Configuration = new SendMessageConfiguration { ReturnImmediately = returnImmediately },
        })).Task;
        if (!returnImmediately)
        {
            return task;
        }

        await Expect.EventuallyAsync(async () => (await client.GetTaskAsync(new() { Id = task.Id })).Status.State != TaskState.Submitted);
        return await client.GetTaskAsync(new() { Id = task.Id });
    }
}
