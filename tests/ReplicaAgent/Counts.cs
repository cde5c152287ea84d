namespace ReplicaAgent;

/// <summary>What the library has counted so far. Unlike <see cref="Usage"/>, it costs no collection to read.</summary>
/// <param name="VerifiedTokens">Lookups of a user's token that missed the cache.</param>
/// <param name="ToolTokens">Tokens that were fetched for tools.</param>
/// <param name="DroppedRecords">Audit records that were not stored.</param>
public sealed record Counts(long VerifiedTokens, long ToolTokens, long DroppedRecords);
