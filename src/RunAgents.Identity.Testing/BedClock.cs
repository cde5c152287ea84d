using System.Runtime.CompilerServices;

namespace RunAgents.Identity.Testing;

/// <summary>A clock whose date can be moved on. Its timers stay the source's, so that a jump times out no call and stalls no retry.</summary>
internal sealed class BedClock(TimeProvider source, StrongBox<long>? aheadTicks = null) : TimeProvider
{
    private static readonly TimeSpan MaxStep = TimeSpan.FromDays(3660);

    private readonly StrongBox<long> _aheadTicks = aheadTicks ?? new();

    public override TimeZoneInfo LocalTimeZone => source.LocalTimeZone;

    public override long TimestampFrequency => source.TimestampFrequency;

    public override DateTimeOffset GetUtcNow() => source.GetUtcNow().AddTicks(Interlocked.Read(ref _aheadTicks.Value));

    public override long GetTimestamp() => source.GetTimestamp();

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period) =>
        source.CreateTimer(callback, state, dueTime, period);

    /// <summary>A clock that follows another source, and is moved on with this one.</summary>
    public BedClock Over(TimeProvider other) => new(other, _aheadTicks);

    public void Advance(TimeSpan by)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(by, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(by, MaxStep);
        Interlocked.Add(ref _aheadTicks.Value, by.Ticks);
    }

    /// <summary>Takes the place of the system's clock. An agent that was given another keeps it.</summary>
    public void Install(IServiceCollection services)
    {
        var own = services.LastOrDefault(service => service.ServiceType == typeof(TimeProvider) && !service.IsKeyedService);
        if (own is null)
        {
            services.AddSingleton<TimeProvider>(this);
        }
        else if (own.ImplementationInstance == System)
        {
            // In its place, for a test that goes on to remove the one registration.
            services[services.IndexOf(own)] = ServiceDescriptor.Singleton<TimeProvider>(this);
        }
    }
}
