namespace RunAgents.Identity.Tests;

/// <summary>Tells whether a server was down at any time during a call.</summary>
internal sealed class SoakOutage
{
    // Odd while the server is down.
    private int _changes;

    /// <summary>Take it before a call, for <see cref="TouchedSince"/>.</summary>
    public int Mark => Volatile.Read(ref _changes);

    public void Begin() => Interlocked.Increment(ref _changes);

    public void End() => Interlocked.Increment(ref _changes);

    public bool TouchedSince(int mark) => int.IsOddInteger(mark) || Mark != mark;
}
