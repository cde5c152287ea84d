namespace RunAgents.Identity;

/// <summary>Calls the app's own <typeparamref name="T"/>, in a scope and within a time limit.</summary>
internal sealed class Plugin<T>(IServiceProvider services, Type replacement)
    where T : class
{
    private readonly IServiceScopeFactory _scopes = services.GetRequiredService<IServiceScopeFactory>();
    private readonly TimeProvider _time = services.GetRequiredService<TimeProvider>();

    /// <summary>For work that must finish even if the caller leaves.</summary>
    public Task RunAsync(Func<T, CancellationToken, ValueTask> call) => AskAsync(
        async (plugin, limit) =>
        {
            await call(plugin, limit);
            return true;
        },
        CancellationToken.None);

    public async Task<TResult> AskAsync<TResult>(Func<T, CancellationToken, ValueTask<TResult>> call, CancellationToken cancellation)
    {
        using var timeout = new CancellationTokenSource(Plugin.TimeLimit, _time);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(timeout.Token, cancellation);
        var token = either.Token;

        // Another thread and WaitAsync hold the limit against code that blocks or ignores its token.
        var work = Task.Run(() => InScopeAsync(token), token);
        try
        {
            return await work.WaitAsync(token);
        }
        catch (OperationCanceledException) when (token.IsCancellationRequested)
        {
            // A late fault would otherwise reach UnobservedTaskException, with a message that may quote a secret.
            _ = work.ContinueWith(static late => late.Exception, CancellationToken.None, TaskContinuationOptions.OnlyOnFaulted, TaskScheduler.Default);
            cancellation.ThrowIfCancellationRequested();
            throw new TimeoutException($"The {typeof(T).Name} did not answer within {Plugin.TimeLimit.TotalSeconds} seconds.");
        }

        // Not the request's scope: an agent calls tools in parallel, and a DbContext serves one call at a time.
        async Task<TResult> InScopeAsync(CancellationToken limit)
        {
            Plugin.Enter(typeof(T));
            await using var scope = _scopes.CreateAsyncScope();
            return await call((T)scope.ServiceProvider.GetRequiredService(replacement), limit);
        }
    }
}

/// <summary>The service chosen on the builder. A factory for the interface would make each scope dispose the app's singleton.</summary>
internal sealed record PluginChoice<T>(Type Service);

internal static class Plugin
{
    public static readonly TimeSpan TimeLimit = TimeSpan.FromSeconds(30);

    private static readonly AsyncLocal<Type?> Ambient = new();

    /// <summary>The interface whose replacement is running here. Egress from inside it would call it again without end.</summary>
    public static Type? Running => Ambient.Value;

    public static void Enter(Type plugin) => Ambient.Value = plugin;

    /// <summary>Null when the app has none of its own.</summary>
    public static Plugin<T>? Find<T>(IServiceProvider services)
        where T : class => services.ReplacementOf<T>() is { } replacement ? new(services, replacement) : null;

    /// <summary>The service that replaces the built-in <typeparamref name="T"/>, if any does.</summary>
    public static Type? ReplacementOf<T>(this IServiceProvider services) =>
        services.GetService<PluginChoice<T>>()?.Service ?? (services.IsRegistered<T>() ? typeof(T) : null);

    public static bool IsRegistered<T>(this IServiceProvider services) =>
        services.GetRequiredService<IServiceProviderIsService>().IsService(typeof(T));
}
