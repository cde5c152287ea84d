using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.DependencyInjection.Extensions;
using RunAgents.Identity;
using RunAgents.Identity.Http;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Sets up tool calls in code.</summary>
public static class RunAgentsEgressBuilderExtensions
{
    /// <summary>Makes tools, credentials and policies in code, on top of the configuration.</summary>
    public static RunAgentsBuilder ConfigureEgress(this RunAgentsBuilder builder, Action<EgressOptions> configure)
    {
        builder.AddEgress().Services.Configure(configure);
        return builder;
    }

    /// <summary>Takes secrets from <typeparamref name="T"/> in place of the configuration. Each call gets its own service scope, unless it is a singleton.</summary>
    public static RunAgentsBuilder UseCredentialStore<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] T>(this RunAgentsBuilder builder)
        where T : class, ICredentialStore => builder.AddEgress().Use<ICredentialStore, T>();

    /// <summary>Lets <typeparamref name="T"/> get a tool's tokens or sign its requests. Each call gets its own service scope, unless it is a singleton.</summary>
    /// <param name="builder">The builder.</param>
    /// <param name="tool">A tool of the type <see cref="AuthType.CustomToken"/> or <see cref="AuthType.CustomSignature"/>.</param>
    public static RunAgentsBuilder UseToolAuthenticator<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] T>(
        this RunAgentsBuilder builder, string tool)
        where T : class, IToolAuthenticator
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(tool);
        builder.AddEgress().Services.AddSingleton(AuthenticatorChoice.Of(tool, typeof(T))).TryAddScoped<T>();
        return builder;
    }

    /// <summary>Lets <typeparamref name="T"/> decide in place of the configured rules. Each call gets its own service scope, unless it is a singleton.</summary>
    public static RunAgentsBuilder UsePolicyEvaluator<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] T>(this RunAgentsBuilder builder)
        where T : class, IPolicyEvaluator
    {
        var parameters = typeof(T).GetConstructors().SelectMany(constructor => constructor.GetParameters());
        builder.AddEgress().Services.AddSingleton(new ChosenEvaluator(parameters.Any(parameter => parameter.ParameterType == typeof(RulePolicyEvaluator))));
        return builder.Use<IPolicyEvaluator, T>();
    }

    /// <summary>Tells <typeparamref name="T"/> of each call that begins to wait for approval. Each call gets its own service scope, unless it is a singleton.</summary>
    public static RunAgentsBuilder UseApprovalNotifier<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] T>(this RunAgentsBuilder builder)
        where T : class, IApprovalNotifier => builder.AddEgress().Use<IApprovalNotifier, T>();
}
