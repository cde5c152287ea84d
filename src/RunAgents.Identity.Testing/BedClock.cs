namespace RunAgents.Identity.Testing;

/// <summary>A clock whose date can be moved on. Its timers stay the source's, so that a jump times out no call and stalls no retry.</summary>
internal sealed class BedClock(TimeProvider source) : TimeProvider
{
    private static readonly TimeSpan MaxStep = TimeSpan.FromDays(3660);

    private long _aheadTicks;

    public override TimeZoneInfo LocalTimeZone => source.LocalTimeZone;

    public override long TimestampFrequency => source.TimestampFrequency;

    public override DateTimeOffset GetUtcNow() => source.GetUtcNow().AddTicks(Interlocked.Read(ref _aheadTicks));

    public override long GetTimestamp() => source.GetTimestamp();

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period) =>
        source.CreateTimer(callback, state, dueTime, period);

    public void Advance(TimeSpan by)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(by, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(by, MaxStep);
        Interlocked.Add(ref _aheadTicks, by.Ticks);
    }

    /// <summary>Takes the place of the system's clock. An agent that was given another keeps it.</summary>
    public void Install(IServiceCollection services)
    {
        var own = services.LastOrDefault(service => service.ServiceType == typeof(TimeProvider) && !service.IsKeyedService);
        if (own is null || own.ImplementationInstance == System)
        {
            services.AddSingleton<TimeProvider>(this);
        }
    }
}
