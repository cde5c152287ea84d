using System.Diagnostics.Metrics;
using RunAgents.Identity.EntityFrameworkCore;

namespace ReplicaAgent;

/// <summary>Adds up the library's metrics into <see cref="Counts"/>.</summary>
internal sealed class CountListener : IDisposable
{
    private readonly MeterListener _listener = new();
    private readonly AuditTrail _trail;
    private long _verifiedTokens;
    private long _toolTokens;

    public CountListener(AuditTrail trail)
    {
        _trail = trail;
        _listener.InstrumentPublished = (instrument, listener) =>
        {
            if (instrument.Name is "runagents.cache.lookups" or "runagents.token.fetches")
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        _listener.SetMeasurementEventCallback<long>((_, _, tags, _) => Count(tags));
        _listener.Start();
    }

    public Counts Read() => new(Volatile.Read(ref _verifiedTokens), Volatile.Read(ref _toolTokens), _trail.DroppedRecords);

    public void Dispose() => _listener.Dispose();

    private void Count(ReadOnlySpan<KeyValuePair<string, object?>> tags)
    {
        if (tags is [{ Value: "user_tokens" }, { Value: "miss" }])
        {
            Interlocked.Increment(ref _verifiedTokens);
        }
        else if (tags is [_, { Value: "ok" }])
        {
            Interlocked.Increment(ref _toolTokens);
        }
    }
}
