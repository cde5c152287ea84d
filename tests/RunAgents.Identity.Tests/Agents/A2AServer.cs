using Microsoft.Extensions.Configuration;

namespace RunAgents.Identity.Tests;

/// <summary>The block in docs/reference/a2a.md, with a database of its own.</summary>
internal sealed class A2AServer : IDisposable
{
    private static readonly Recipe Block = new("docs/reference/a2a.md");

    private readonly DirectoryInfo _data = Directory.CreateTempSubdirectory("runagents-a2a");

    public string ConnectionString => $"Data Source={Path.Combine(_data.FullName, "tasks.db")};Pooling=false";

    public void ApplyTo(Rig rig)
    {
        rig.Builder += builder => builder.Configuration.AddInMemoryCollection([new("ConnectionStrings:tasks", ConnectionString)]);
        Block.ApplyTo(rig);
    }

    public void Dispose() => _data.Delete(recursive: true);
}
