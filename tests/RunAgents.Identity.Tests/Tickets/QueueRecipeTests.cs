using System.Collections.Concurrent;
using MassTransit;
using MassTransit.Configuration;
using MassTransit.InMemoryTransport;

namespace RunAgents.Identity.Tests;

/// <summary>Runs the block in docs/reference/queues.md, with a few more consumers on its bus.</summary>
public sealed class QueueRecipeTests : IAsyncLifetime
{
    private const string Header = "MT-End-User-Ticket";
    private const string Nobody = "nobody";

    private static readonly Recipe Queues = new("docs/reference/queues.md");

    private readonly Journal _journal = new();
    private Rig _rig;

    public enum Route
    {
        Publish,
        Send,
        Bus,
    }

    private IBusControl Bus => _rig.Agent.Services.GetRequiredService<IBusControl>();

    public async ValueTask InitializeAsync()
    {
        _rig = await Rig.CreateAsync();
        Queues.ApplyTo(_rig);
        _rig.Builder += builder =>
        {
            builder.Services.AddSingleton(_journal).Configure<MassTransitHostOptions>(options => options.WaitUntilStarted = true);
            builder.Services.RegisterConsumer<JobConsumer>();
            builder.Services.RegisterConsumer<FaultConsumer>();
        };
    }

    public async ValueTask DisposeAsync()
    {
        await Bus.StopAsync();
        await _rig.DisposeAsync();
    }

    [Fact]
    public async Task The_pages_consumer_calls_the_tool_as_each_user_who_asked()
    {
        await _rig.StartAsync();
        string[] users = [.. Enumerable.Range(0, 20).Select(n => n % 2 == 0 ? Rig.Alice : Rig.Bob)];

        await Task.WhenAll(users.Select(user => _rig.SendAsync(_rig.Token(user), "/reports", request => request.Method = HttpMethod.Post).OkAsync()));

        await Expect.EventuallyAsync(() => _rig.Tool.Calls.Count == users.Length);
        Assert.Equal(users.Order(), _rig.Tool.Calls.Select(call => call.UserId).Order());
    }

    [Theory]
    [InlineData(Route.Publish)]
    [InlineData(Route.Send)]
    public async Task A_message_runs_as_its_sender_through_every_retry_and_redelivery(Route route)
    {
        await _rig.StartAsync();

        await PostAsync(Rig.Alice, new Job("a", Failures: 5), route);
        await PostAsync(Rig.Bob, new Job("b", Failures: 5), route);

        await RedeliverUntilAsync(() => _journal.Runs.Count == 12);
        Assert.Equal(Enumerable.Repeat(Rig.Alice, 6), ToolUsers("a"));
        Assert.Equal(Enumerable.Repeat(Rig.Bob, 6), ToolUsers("b"));
        Assert.Equal([0, 0, 1, 1, 2, 2], Runs("a").Select(run => run.Redeliveries));
    }

    [Theory]
    [InlineData(Route.Publish)]
    [InlineData(Route.Send)]
    [InlineData(Route.Bus)]
    public async Task A_message_from_a_consumer_keeps_the_user_and_the_first_expiry(Route route)
    {
        await _rig.StartAsync();
        _journal.BeforeNext = () => _rig.Time.Advance(TimeSpan.FromHours(1));

        await PostAsync(Rig.Alice, new Job("a", Next: route));
        await Expect.EventuallyAsync(() => Runs("a-next").Any());
        await PostAsync(Rig.Bob, new Job("b", Next: route));
        await Expect.EventuallyAsync(() => Runs("b-next").Any());

        Assert.Equal([Rig.Alice], ToolUsers("a-next"));
        Assert.Equal([Rig.Bob], ToolUsers("b-next"));
        _rig.Time.Advance(TimeSpan.FromHours(2));
        var tickets = _rig.Agent.Services.GetRequiredService<EndUserTickets>();
        Assert.Equal("TICKET_EXPIRED", Assert.Throws<RefusalException>(() => tickets.Resume(Runs("a-next").Single().Ticket)).Refusal.Code);
    }

    [Fact]
    public async Task A_bus_first_used_in_Alices_open_request_runs_Bobs_message_as_Bob_and_a_bare_one_as_nobody()
    {
        await _rig.StartAsync();

        await WhileAlicesRequestIsOpenAsync(() => Bus.Publish(new Job("a")), async () =>
        {
            await PostAsync(Rig.Bob, new Job("b"));
            await Bus.Publish(new Job("bare", Failures: 2, Next: Route.Publish));
            await RedeliverUntilAsync(() => ToolUsers("a").Any() && ToolUsers("b").Any() && Runs("bare-next").Any());
        });

        Assert.Equal([Rig.Alice, Rig.Bob], _rig.Tool.Calls.OrderBy(call => call.Path).Select(call => call.UserId));
        Assert.All(Runs("bare").Concat(Runs("bare-next")), run => Assert.Equal(Nobody, run.User));
        Assert.Contains("USER_REQUIRED", Runs("bare").First().Answer);
    }

    [Fact]
    public async Task A_bus_started_in_Alices_open_request_runs_nothing_else_as_Alice()
    {
        _rig.Builder += builder => builder.Services.Remove(builder.Services.Single(service => service.ImplementationType == typeof(MassTransitHostedService)));
        await _rig.StartAsync();

        await WhileAlicesRequestIsOpenAsync(() => Bus.StartAsync(), async () =>
        {
            await PostAsync(Rig.Bob, new Job("b", Failures: 2, Next: Route.Publish));
            await Bus.Publish(new Job("bare"));
            await RedeliverUntilAsync(() => Runs("b-next").Any() && (Runs("bare").Any() || _rig.Logs.Everything.Contains("R-FAULT")));
        });

        Assert.Empty(Runs("bare"));
        Assert.Contains("inherited a user", _rig.Logs.Everything);
        Assert.Equal(Enumerable.Repeat(Rig.Bob, 4), _rig.Tool.Calls.Select(call => call.UserId));

        await Bus.Publish(new Job("later"));
        await Expect.EventuallyAsync(() => Runs("later").Any());
        Assert.Equal(Nobody, Runs("later").Single().User);
    }

    [Theory]
    [InlineData("changed", "TICKET_INVALID")]
    [InlineData("empty", "TICKET_INVALID")]
    [InlineData("expired", "TICKET_EXPIRED")]
    public async Task A_message_with_a_bad_ticket_faults_without_running(string flaw, string code)
    {
        await _rig.StartAsync();
        await PostAsync(Rig.Alice, new Job("a"));
        await Expect.EventuallyAsync(() => Runs("a").Any());
        var good = Runs("a").Single().Ticket;
        var bad = flaw switch { "changed" => good[..^8], "empty" => "", _ => good };
        _rig.Time.Advance(TimeSpan.FromHours(flaw == "expired" ? 4 : 0));

        var queue = await Bus.GetSendEndpoint(JobConsumer.Queue);
        await queue.Send(new Job("bad"), context => context.Headers.Set(Header, bad));

        await RedeliverUntilAsync(() => !_journal.Faults.IsEmpty || Runs("bad").Any());
        Assert.Empty(Runs("bad"));
        Assert.Contains(code, Assert.Single(_journal.Faults).Text);
        Assert.Contains("MassTransit:ReceiveFault", _journal.Faults.Single().Text);
        Assert.DoesNotContain(good[..^8], _rig.Logs.Everything + _journal.Faults.Single().Text);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_fault_has_no_user_and_neither_it_nor_a_log_holds_the_ticket(bool toFaultAddress)
    {
        await _rig.StartAsync();

        await _rig.AsUserAsync(Rig.Alice, async _ =>
        {
            await Bus.Publish(new Job("a", Failures: 6), context => context.FaultAddress = toFaultAddress ? new Uri(Bus.Address, "/Fault") : null);
            return true;
        });

        await RedeliverUntilAsync(() => !_journal.Faults.IsEmpty && _rig.Logs.Everything.Contains("R-FAULT"));
        var fault = Assert.Single(_journal.Faults);
        var ticket = Assert.Single(Runs("a").Select(run => run.Ticket).Distinct());
        Assert.Equal(Nobody, fault.User);
        Assert.Contains("The job failed.", fault.Text);
        Assert.DoesNotContain(ticket, fault.Text);
        Assert.DoesNotContain(ticket, _rig.Logs.Everything);
    }

    [Fact]
    public async Task A_handler_delegate_is_outside_the_filter_and_has_no_user()
    {
        await _rig.StartAsync();
        var users = _rig.Agent.Services.GetRequiredService<IEndUserAccessor>();
        var ranAs = new TaskCompletionSource<string>(TaskCreationOptions.RunContinuationsAsynchronously);
        await Bus.ConnectReceiveEndpoint("inline", endpoint => endpoint.Handler<Half>(_ => Task.FromResult(ranAs.TrySetResult(users.Current?.Id)))).Ready;

        await PostAsync(Rig.Bob, new Half());

        Assert.Null(await ranAs.Task.WaitAsync(Expect.Patience));
    }

    [Fact]
    public async Task A_batch_of_two_users_messages_does_not_run()
    {
        _rig.Builder += builder => builder.Services.RegisterConsumer<PairConsumer, PairDefinition>();
        await _rig.StartAsync();

        await PostAsync(Rig.Alice, new Half());
        await PostAsync(Rig.Bob, new Half());

        await Expect.EventuallyAsync(() => !_journal.Runs.IsEmpty || _rig.Logs.Everything.Contains("A batch mixes users"));
        Assert.Empty(_journal.Runs);
    }

    private IEnumerable<Run> Runs(string name) => _journal.Runs.Where(run => run.Name == name);

    private IEnumerable<string> ToolUsers(string name) => _rig.Tool.Calls.Where(call => call.Path == $"/{name}").Select(call => call.UserId);

    private Task<bool> PostAsync(string user, object message, Route route = Route.Publish) => _rig.InRequestAsync(_rig.Token(user), async context =>
    {
        var queue = await context.RequestServices.GetRequiredService<ISendEndpointProvider>().GetSendEndpoint(JobConsumer.Queue);
        await (route == Route.Send ? queue.Send(message) : context.RequestServices.GetRequiredService<IPublishEndpoint>().Publish(message));
        return true;
    });

    private Task RedeliverUntilAsync(Func<bool> condition) => Expect.EventuallyAsync(async () =>
    {
        await _rig.Agent.Services.GetRequiredService<IInMemoryDelayProvider>().Advance(TimeSpan.FromMinutes(5));
        return condition();
    });

    private async Task WhileAlicesRequestIsOpenAsync(Func<Task> inRequest, Func<Task> meanwhile)
    {
        var begun = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var request = _rig.AsUserAsync(Rig.Alice, async _ =>
        {
            await inRequest();
            begun.SetResult();
            await done.Task;
            return true;
        });

        try
        {
            await begun.Task.WaitAsync(Expect.Patience);
            await meanwhile();
        }
        finally
        {
            done.SetResult();
            await request;
        }
    }

    public sealed record Job(string Name, int Failures = 0, Route? Next = null);

    public sealed record Half;

    private sealed record Run(string Name, string User, string Ticket = null, int Redeliveries = 0, string Answer = null);

    private sealed record SeenFault(string User, string Text);

    private sealed class Journal
    {
        public ConcurrentQueue<Run> Runs { get; } = new();

        public ConcurrentQueue<SeenFault> Faults { get; } = new();

        public Action BeforeNext { get; set; }
    }

    private sealed class JobConsumer(Journal journal, IEndUserAccessor users, IHttpClientFactory clients, IBus bus) : IConsumer<Job>
    {
        public static readonly Uri Queue = new("queue:Job");

        public async Task Consume(ConsumeContext<Job> context)
        {
            var job = context.Message;
            using var response = await clients.CreateClient("tools").GetAsync($"/{job.Name}");
            var answer = await response.Content.ReadAsStringAsync();
            var ticket = (string)context.Headers.GetAll().SingleOrDefault(header => header.Key.EndsWith("-Ticket", StringComparison.Ordinal)).Value;
            journal.Runs.Enqueue(new Run(job.Name, users.Current?.Id ?? Nobody, ticket, context.GetRedeliveryCount(), answer));
            if (journal.Runs.Count(run => run.Name == job.Name) <= job.Failures)
            {
                throw new IOException("The job failed.");
            }

            if (job.Next is { } route)
            {
                journal.BeforeNext?.Invoke();
                var next = new Job($"{job.Name}-next");
                await (route switch { Route.Publish => context.Publish(next), Route.Send => context.Send(Queue, next), _ => bus.Publish(next) });
            }
        }
    }

    private sealed class FaultConsumer(Journal journal, IEndUserAccessor users) : IConsumer<Fault<Job>>, IConsumer<ReceiveFault>
    {
        public Task Consume(ConsumeContext<Fault<Job>> context) => Note(context);

        public Task Consume(ConsumeContext<ReceiveFault> context) => Note(context);

        private Task Note(ConsumeContext context)
        {
            var headers = string.Join(' ', context.ReceiveContext.TransportHeaders.GetAll());
            journal.Faults.Enqueue(new SeenFault(users.Current?.Id ?? Nobody, $"{headers} {context.ReceiveContext.Body.GetString()}"));
            return Task.CompletedTask;
        }
    }

    private sealed class PairConsumer(Journal journal, IEndUserAccessor users) : IConsumer<Batch<Half>>
    {
        public Task Consume(ConsumeContext<Batch<Half>> context)
        {
            journal.Runs.Enqueue(new Run("pair", users.Current?.Id ?? Nobody));
            return Task.CompletedTask;
        }
    }

    private sealed class PairDefinition : ConsumerDefinition<PairConsumer>
    {
        protected override void ConfigureConsumer(
            IReceiveEndpointConfigurator endpointConfigurator, IConsumerConfigurator<PairConsumer> consumerConfigurator, IRegistrationContext context) =>
            consumerConfigurator.Options<BatchOptions>(options => options.SetMessageLimit(2).SetTimeLimit(TimeSpan.FromSeconds(5)));
    }
}
