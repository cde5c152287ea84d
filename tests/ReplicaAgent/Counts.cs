using System.Diagnostics.Metrics;
using System.Text.Json;

namespace ReplicaAgent;

/// <summary>What the library has counted so far. Unlike <see cref="Usage"/>, it costs no collection to read.</summary>
/// <param name="VerifiedTokens">Lookups of a user's token that missed the cache.</param>
/// <param name="DroppedRecords">Audit records that were not stored.</param>
public sealed record Counts(long VerifiedTokens, long DroppedRecords)
{
    public static Counts Parse(string json) => JsonSerializer.Deserialize<Counts>(json, JsonSerializerOptions.Web)!;

    internal static MeterListener OnVerifiedToken(Action count)
    {
        var listener = new MeterListener
        {
            InstrumentPublished = (instrument, listener) =>
            {
                if (instrument.Name == "runagents.cache.lookups")
                {
                    listener.EnableMeasurementEvents(instrument);
                }
            },
        };
        listener.SetMeasurementEventCallback<long>((_, _, tags, _) =>
        {
            if (tags is [{ Value: "user_tokens" }, { Value: "miss" }])
            {
                count();
            }
        });
        listener.Start();
        return listener;
    }
}
