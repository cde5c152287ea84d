namespace RunAgents.Identity.Http;

/// <summary>A call that is about to be sent, as a policy evaluator and a credential store see it. Make one yourself to test those.</summary>
public sealed class ToolCall
{
    /// <summary>The agent that makes the call.</summary>
    public required SpiffeId Agent { get; init; }

    /// <summary>The verified user, or null where the tool needs none, or <see cref="EndUserData"/> is revoking a grant.</summary>
    public EndUser? User { get; init; }

    /// <summary>The tool's name under <c>RunAgents:Tools</c>.</summary>
    public required string Tool { get; init; }

    /// <summary>The tool's tags.</summary>
    public IReadOnlyList<string> Tags { get; init; } = [];

    /// <summary>The HTTP method. An evaluator is asked about a call with a method override twice, once with each method.</summary>
    public required HttpMethod Method { get; init; }

    /// <summary>The whole URL, with the agent's query and without the credential.</summary>
    public required Uri Url { get; init; }

    /// <summary>For an MCP tool, the message's JSON-RPC method. Null for the transport's GET and DELETE, and for an answer to the server.</summary>
    public string? McpMethod { get; init; }

    /// <summary>For an MCP tool, the name in a <c>tools/call</c>.</summary>
    public string? McpTool { get; init; }

    /// <summary>Whether this is one of the MCP messages that a client needs to connect, list tools, stay connected and follow a task by its ID.</summary>
    public bool IsMcpUpkeep { get; init; }

    /// <summary>The configuration that the call is judged by from start to end, whatever is reloaded meanwhile.</summary>
    internal SettingsSnapshot? Settings { get; init; }

    /// <summary>Null for a call that is made by hand, which has a query, and no headers or body.</summary>
    internal ICallSource? Source { get; init; }

    /// <summary>The other MCP methods whose work this message does, as <c>subscriptions/listen</c> can.</summary>
    internal string[] McpStandsFor => Source?.McpStandsFor ?? [];

    internal CallValues Values => Source?.Values ?? new CallValues(Url.Query, HeaderValues.None, CallBody.None);

    /// <summary>Reads a value of the call as a rule's condition would. Asking for one in the body has the body buffered, up to 8 MiB.</summary>
    /// <param name="source">Where the value is.</param>
    /// <param name="path">Its path or name, written as in a condition.</param>
    /// <param name="cancellationToken">Cancels reading the body.</param>
    /// <exception cref="ArgumentException">The path is malformed, or names a header that carries a credential or the user.</exception>
    public ValueTask<CallValue> ReadAsync(ValueSource source, string path, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(path);
        if (!Enum.IsDefined(source))
        {
            throw new ArgumentOutOfRangeException(nameof(source));
        }

        var parsed = ValuePath.Parse(source, path, out var problem) ?? throw new ArgumentException(problem, nameof(path));
        return ReadAsync(parsed, cancellationToken);
    }

    internal async ValueTask<CallValue> ReadAsync(ValuePath path, CancellationToken cancellation)
    {
        var values = Values;
        await values.PrepareAsync(path.Source, cancellation);
        return values.Read(path);
    }

    /// <summary>Stands in where a tool's secrets are needed and no call is made: a GET of its base URL.</summary>
    internal static ToolCall OfBaseUrl(Tool tool, SpiffeId agent, EndUser? user, SettingsSnapshot settings) => new()
    {
        Agent = agent,
        User = user,
        Tool = tool.Name,
        Tags = tool.Tags,
        Method = HttpMethod.Get,
        Url = tool.BaseUrl,
        Settings = settings,
    };

    /// <summary>The same call, had it been sent with that HTTP method.</summary>
    internal ToolCall AsMethod(HttpMethod method) => Copy(method, Source);

    /// <summary>The same call, with other values.</summary>
    internal ToolCall With(CallValues values) => Copy(Method, values);

    /// <summary>A request that this call carries inside it.</summary>
    internal ToolCall AsBatched(string tool, HttpMethod method, Uri url, CallValues values) => new()
    {
        Agent = Agent,
        User = User,
        Tool = tool,
        Method = method,
        Url = url,
        Settings = Settings,
        Source = values,
    };

    /// <summary>The same call, had it been a message with that method.</summary>
    internal ToolCall AsMcpMethod(string method, bool isUpkeep) => new()
    {
        Agent = Agent,
        User = User,
        Tool = Tool,
        Tags = Tags,
        Method = Method,
        Url = Url,
        McpMethod = method,
        IsMcpUpkeep = isUpkeep,
        Settings = Settings,
        Source = Source,
    };

    private ToolCall Copy(HttpMethod method, ICallSource? source) => new()
    {
        Agent = Agent,
        User = User,
        Tool = Tool,
        Tags = Tags,
        Method = method,
        Url = Url,
        McpMethod = McpMethod,
        McpTool = McpTool,
        IsMcpUpkeep = IsMcpUpkeep,
        Settings = Settings,
        Source = source,
    };
}
