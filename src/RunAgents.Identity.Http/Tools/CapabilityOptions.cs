namespace RunAgents.Identity.Http;

/// <summary>One operation that a tool may be asked for.</summary>
public sealed class CapabilityOptions
{
    /// <summary>The HTTP method, or <c>*</c> for any.</summary>
    /// <value>Required.</value>
    public string? Method { get; set; }

    /// <summary>The start of the path, in whole segments and from the host's root, such as <c>/v1/charges</c>.</summary>
    /// <value>Required.</value>
    public string? Path { get; set; }

    internal void Read(SettingsReader reader)
    {
        Method = reader.Read(Method);
        Path = reader.Read(Path);
    }
}
