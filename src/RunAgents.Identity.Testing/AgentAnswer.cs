using System.Text;

namespace RunAgents.Identity.Testing;

/// <summary>Reads what an agent answered a test.</summary>
internal static class AgentAnswer
{
    /// <summary>A member of a JSON object. Any other answer has none.</summary>
    public static async Task<string?> MemberAsync(HttpResponseMessage answer, string name) =>
        Json.ParseObject(Encoding.UTF8.GetBytes(await answer.Content.ReadAsStringAsync()))?.String(name);

    /// <summary>The status, with a refusal's code and detail.</summary>
    public static async Task<string> DescribeAsync(HttpResponseMessage answer) =>
        $"{(int)answer.StatusCode} {await MemberAsync(answer, "code")} {await MemberAsync(answer, "detail")}".TrimEnd();
}
