using System.Runtime.InteropServices;
using System.Text.Json;

namespace RunAgents.Identity.Http;

internal enum EditResult
{
    Added,
    Changed,
    Removed,
    Invalid,
    NotFound,

    /// <summary>The provider exists, and the edit named no ETag.</summary>
    NeedsETag,

    /// <summary>The edit named an ETag that is not the provider's.</summary>
    Stale,
}

/// <summary>How an edit ended, and the provider that it was about, where there is one.</summary>
internal sealed record Edit(EditResult Result, CheckedProvider? Subject = null);

/// <summary>Adds, changes and removes providers, and audits each change. Its callers decide who may.</summary>
internal sealed class ProviderEdits(ProviderSync sync, ProviderCatalog catalog, SettingsStore settings, Auditor auditor, TimeProvider time)
{
    public const string Path = "/runagents/providers";
    public const string AnyETag = "*";
    public const int MaxSettingsBytes = 16 * 1024;

    private const int MaxProviders = 10_000;
    private const int MaxTotalBytes = 8 * 1024 * 1024;

    public async Task<Edit> PutAsync(string name, JsonElement providerSettings, string? etag, CancellationToken cancellation)
    {
        var candidate = new StoredProvider { Name = name, Revision = Guid.NewGuid().ToString("N"), Settings = providerSettings, ChangedAt = time.GetUtcNow() };
        var edit = new Edit(EditResult.NotFound);
        await sync.ChangeAsync(all =>
        {
            StoredProvider[] after = [.. all.Where(other => !ProviderCatalog.IsNamed(other, name)), candidate];
            edit = JudgePut(candidate, etag, after);
            return edit.Result is EditResult.Added or EditResult.Changed ? after : null;
        }, cancellation);

        if (edit is { Result: EditResult.Added or EditResult.Changed, Subject: { } saved })
        {
            await AuditAsync(HttpMethods.Put, edit.Result, saved.Stored);
            return edit with { Subject = InForce(saved) };
        }

        return edit;
    }

    public async Task<Edit> RemoveAsync(string name, string? etag, CancellationToken cancellation)
    {
        var edit = new Edit(EditResult.NotFound);
        await sync.ChangeAsync(all =>
        {
            edit = JudgeRemoval(name, etag);
            return edit.Result == EditResult.Removed ? [.. all.Where(other => !ProviderCatalog.IsNamed(other, name))] : null;
        }, cancellation);

        if (edit is { Result: EditResult.Removed, Subject: { } removed })
        {
            await AuditAsync(HttpMethods.Delete, edit.Result, removed.Stored);
        }

        return edit;
    }

    private static bool Matches(string etag, CheckedProvider? current) => current is not null && (etag == AnyETag || etag == current.Stored.ETag);

    private static int SizeOf(StoredProvider provider) => JsonMarshal.GetRawUtf8Value(provider.Settings).Length;

    private static string? OverLimit(StoredProvider candidate, StoredProvider[] after)
    {
        if (SizeOf(candidate) > MaxSettingsBytes)
        {
            return $"A provider's settings may take {MaxSettingsBytes} bytes. Shorten its lists.";
        }

        if (after.Length > MaxProviders)
        {
            return $"The limit of {MaxProviders} registered providers is reached. Remove one.";
        }

        return after.Sum(SizeOf) > MaxTotalBytes ? "The registered providers' settings may take 8 MiB together. Remove one, or shorten their lists." : null;
    }

    // After a reload in between, the one that was tried is not the one in force.
    private CheckedProvider InForce(CheckedProvider tried) =>
        catalog.Find(tried.Name) is { } current && current.Stored.Revision == tried.Stored.Revision ? current : tried;

    private Edit JudgePut(StoredProvider candidate, string? etag, StoredProvider[] after)
    {
        var current = catalog.Find(candidate.Name);
        if (etag is null && current is not null)
        {
            return new Edit(EditResult.NeedsETag);
        }

        if (etag is not null && !Matches(etag, current))
        {
            return new Edit(EditResult.Stale);
        }

        if (OverLimit(candidate, after) is { } excess)
        {
            return new Edit(EditResult.Invalid, new CheckedProvider(candidate, Provider: null, [excess], Warnings: []));
        }

        var tried = catalog.Try(candidate);
        if (tried.Errors.Length > 0)
        {
            return new Edit(EditResult.Invalid, tried);
        }

        return new Edit(current is null ? EditResult.Added : EditResult.Changed, tried);
    }

    private Edit JudgeRemoval(string name, string? etag)
    {
        if (catalog.Find(name) is not { } current)
        {
            return new Edit(EditResult.NotFound);
        }

        var isStale = etag is not null && !Matches(etag, current);
        return new Edit(isStale ? EditResult.Stale : EditResult.Removed, current);
    }

    private ValueTask AuditAsync(string method, EditResult result, StoredProvider provider)
    {
        if (!auditor.Count(AuditKind.Provider, refusal: null))
        {
            return default;
        }

        var choice = result.ToString().ToLowerInvariant();
        var agent = settings.Current.Get<AgentSettings>().Resolve();
        var record = auditor.Describe(AuditKind.Provider, UserScope.Current?.User, agent, method, $"{Path}/{provider.Name}", refusal: null);
        var detail = $"The provider {Text.Quote(provider.Name)} was {choice}. {ProviderSummary.Of(provider)}";
        return auditor.WriteAsync(record with { Choice = choice, Detail = Text.Printable(detail, Refusal.MaxDetailLength) });
    }
}
