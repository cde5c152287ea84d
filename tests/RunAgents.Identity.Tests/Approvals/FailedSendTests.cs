using System.Collections.Concurrent;
using System.Net.Sockets;
using Microsoft.Extensions.Http.Resilience;
using Stripe;

namespace RunAgents.Identity.Tests;

/// <summary>An approved call reaches the tool, and the agent cannot tell whether it took effect.</summary>
public sealed class FailedSendTests
{
    private const string Idempotent = "Tools:crm:IdempotencyHeader=Idempotency-Key";

    public static TheoryData<string, string> Failures => new()
    {
        { "500", "answered 500" }, { "503", "answered 503" }, { "408", "answered 408" }, { "abort", "gave no answer" }, { "redirect, then 502", "answered 502" },
    };

    [Theory]
    [MemberData(nameof(Failures))]
    public async Task The_standard_resilience_handlers_retry_is_told_that_the_approval_is_spent(string failure, string result)
    {
        await using var desk = await RetryingAsync($"{Setup.Rule}:Operations=POST", "Policies:main:Rules:1:Permission=Allow");
        var id = await desk.ApprovedAsync(desk.CallAsync());
        desk.Rig.Tool.Respond = context => FailAsync(context, failure);

        var answer = await desk.CallAsync();

        Assert.Contains(result, await answer.RefusedAsync(403, "APPROVAL_SPENT"));
        Assert.Equal(id, answer.GetRefusal()!.ActionId);
        Assert.Single(desk.Rig.Tool.Calls, call => call.Method == "POST");
        Assert.Empty(await desk.ListAsync());
        Assert.Equal(("APPROVAL_SPENT", id), (desk.Rig.Audit.ToolCalls[^1].Code, desk.Rig.Audit.ToolCalls[^1].ActionId));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Stripes_own_retry_never_pays_twice(bool hasIdempotencyHeader)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, hasIdempotencyHeader ? [Idempotent] : []);
        var rig = desk.Rig;
        await Assert.ThrowsAsync<StripeException>(RefundAsync);
        await desk.ApproveAsync((string)Assert.Single(await desk.ListAsync())!["action_id"]!).OkAsync();
        rig.Tool.Respond = context => (rig.Tool.Calls.Count == 1 ? Results.StatusCode(500) : Results.Json(new { id = "re_1", @object = "refund" })).ExecuteAsync(context);

        if (hasIdempotencyHeader)
        {
            Assert.Equal("re_1", (await RefundAsync()).Id);
            Assert.Equal(2, rig.Tool.Calls.Count);
            Assert.Single(Keys(rig).Distinct());
        }
        else
        {
            Assert.Contains("APPROVAL_SPENT", (await Assert.ThrowsAsync<StripeException>(RefundAsync)).StripeResponse.Content);
            Assert.Single(rig.Tool.Calls);
        }

        Assert.Empty(await desk.ListAsync());

        Task<Refund> RefundAsync() => rig.AsUserAsync(Rig.Alice, tools =>
            new StripeClient("sk_test_placeholder", httpClient: new SystemNetHttpClient(tools, maxNetworkRetries: 1, enableTelemetry: false), apiBase: rig.Tool.Url)
                .V1.Refunds.CreateAsync(new RefundCreateOptions { Charge = "ch_1", Amount = 500 }));
    }

    [Fact]
    public async Task An_answer_that_is_cut_short_counts_as_none()
    {
        await using var desk = await ApprovalRig.RunAsync();
        await desk.ApprovedAsync(desk.CallAsync());
        var headersRead = new TaskCompletionSource();
        desk.Rig.Tool.Respond = async context =>
        {
            await context.Response.WriteAsync("{");
            await headersRead.Task;
            context.Abort();
        };

        var retry = desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            using var first = await tools.SendAsync(new HttpRequestMessage(HttpMethod.Post, "/charges") { Content = new StringContent("10") }, HttpCompletionOption.ResponseHeadersRead);
            headersRead.SetResult();
            await Assert.ThrowsAsync<HttpRequestException>(first.Content.ReadAsStringAsync);
            return await ChargeAsync(tools);
        });

        Assert.Contains("cut short", await retry.RefusedAsync(403, "APPROVAL_SPENT"));
    }

    [Fact]
    public async Task A_redirect_that_is_handed_back_and_cut_short_counts_as_no_answer()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, $"{Setup.Rule}:Operations=POST");
        await desk.ApprovedAsync(desk.CallAsync());
        var headersRead = new TaskCompletionSource();
        desk.Rig.Tool.Respond = async context =>
        {
            (context.Response.StatusCode, context.Response.Headers.Location) = (303, "/charges/1");
            await context.Response.WriteAsync("{");
            await headersRead.Task;
            context.Abort();
        };

        var retry = desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            using var first = await tools.SendAsync(new HttpRequestMessage(HttpMethod.Post, "/charges") { Content = new StringContent("10") }, HttpCompletionOption.ResponseHeadersRead);
            headersRead.SetResult();
            await Assert.ThrowsAsync<HttpRequestException>(first.Content.ReadAsStringAsync);
            return await ChargeAsync(tools);
        });

        Assert.Contains("answered 303, but the answer was cut short", await retry.RefusedAsync(403, "APPROVAL_SPENT"));
        Assert.Contains(desk.Rig.Audit.ToolCalls, record => record is { Method: "GET", Code: "POLICY_DENIED" });
    }

    [Theory]
    [InlineData("POST", false)]
    [InlineData("DELETE", false)]
    [InlineData("GET", false)]
    [InlineData("HEAD", false)]
    [InlineData("POST", true)]
    public async Task A_connection_that_closes_with_no_answer_does_not_make_the_client_send_again(string method, bool expectsContinue)
    {
        using var tool = new TcpListener(IPAddress.Loopback, 0);
        tool.Start();
        var (url, received) = ($"http://{tool.LocalEndpoint}", 0);
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, $"Tools:crm:BaseUrl={url}");
        _ = HangUpAsync();
        await desk.ApprovedAsync(CallAsync());

        await Assert.ThrowsAsync<HttpRequestException>(CallAsync);

        Assert.Equal(1, received);

        Task<HttpResponseMessage> CallAsync() => desk.Rig.CallToolAsync($"{url}/capture", method, edit: request =>
            (request.Headers.ExpectContinue, request.Content) = (expectsContinue, expectsContinue ? new StringContent("10") : null));

        async Task HangUpAsync()
        {
            while (true)
            {
                using var socket = await tool.AcceptSocketAsync();
                await using var stream = new NetworkStream(socket);
                await stream.ReadExactlyAsync(new byte[1]);
                received++;
                socket.Shutdown(SocketShutdown.Send);
                await Task.WhenAny(stream.CopyToAsync(Stream.Null));
            }
        }
    }

    [Fact]
    public async Task Only_a_call_under_a_one_time_approval_is_given_a_body_and_never_a_WebSockets_handshake()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, $"{Setup.Rule}:Operations=GET", "Policies:main:Rules:1:Permission=Allow");
        var rig = desk.Rig;
        await desk.ApprovedAsync(rig.CallToolAsync());
        await rig.CallToolAsync().OkAsync();
        await desk.ApprovedAsync(rig.CallToolAsync());
        await rig.CallToolAsync(edit: request => request.Headers.Add("Upgrade", "websocket")).OkAsync();
        await rig.CallToolAsync(method: "DELETE").OkAsync();

        Assert.Equal([true, false, false], rig.Tool.Calls.Select(call => call.Headers.ContainsKey("Content-Length")));
    }

    [Theory]
    [InlineData(303, 429, "APPROVAL_SPENT", 303)]
    [InlineData(302, 404, "APPROVAL_SPENT", 302)]
    [InlineData(303, 200, "APPROVAL_REQUIRED", 303)]
    [InlineData(307, 500, "APPROVAL_SPENT", 500)]
    [InlineData(307, 402, "APPROVAL_REQUIRED", 402)]
    public async Task The_page_that_a_redirect_names_does_not_speak_for_the_approved_call(int redirect, int next, string retry, int shown)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Policies:main:Rules:1:Permission=Allow");
        desk.Rig.With($"{Setup.Rule}:Resource={desk.Rig.Tool.Url}/charges").Settings.Reload();
        await desk.ApprovedAsync(desk.CallAsync());
        desk.Rig.Tool.Respond = context =>
        {
            context.Response.Headers.Location = "/next";
            return Results.StatusCode(context.Request.Path == "/next" ? next : redirect).ExecuteAsync(context);
        };

        await desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            Assert.Equal(next, (int)(await ChargeAsync(tools)).StatusCode);
            return await ChargeAsync(tools);
        }).RefusedAsync(403, retry);

        await desk.CallAsync().HeldAsync();
        Assert.Equal(shown, (int?)Assert.Single(await desk.ListAsync())!["last_status"]);
    }

    [Theory]
    [InlineData("504 409", 504)]
    [InlineData("504 422 429", 504)]
    [InlineData("abort 409", null)]
    [InlineData("504 200", 200)]
    [InlineData("429 402", 402)]
    public async Task A_repeat_that_is_refused_does_not_hide_that_the_call_may_have_taken_effect(string answers, int? shown)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent);
        var (rig, each) = (desk.Rig, answers.Split(' '));
        await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = context => FailAsync(context, each[rig.Tool.Calls.Count - 1]);

        await rig.AsUserAsync(Rig.Alice, async tools =>
        {
            foreach (var answer in each)
            {
                await Task.WhenAny(ChargeAsync(tools));
            }

            return true;
        });

        await desk.CallAsync().HeldAsync();
        Assert.Equal((each.Length, shown), (rig.Tool.Calls.Count, (int?)Assert.Single(await desk.ListAsync())!["last_status"]));
    }

    [Fact]
    public async Task While_a_repeat_is_under_way_the_next_approver_is_not_shown_the_429_before_it()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent);
        var (rig, release) = (desk.Rig, new TaskCompletionSource());
        await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = context => rig.Tool.Calls.Count == 1 ? FailAsync(context, "429") : release.Task;
        var repeat = rig.AsUserAsync(Rig.Alice, async tools =>
        {
            await ChargeAsync(tools);
            return await ChargeAsync(tools);
        });
        await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 2);

        await desk.CallAsync().HeldAsync();
        var shown = Assert.Single(await desk.ListAsync())!;
        release.SetResult();

        await repeat.OkAsync();
        Assert.Equal((true, null), (shown["last_sent_at"] is not null, (int?)shown["last_status"]));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_twin_of_a_call_that_succeeds_is_held_a_second_longer_and_is_neither_sent_nor_asks_for_approval(bool hasIdempotencyHeader)
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Memory, hasIdempotencyHeader ? [Idempotent] : []);
        var pauses = Pauses.Of(desk.Rig);
        await desk.Rig.StartAsync();
        await desk.ApprovedAsync(desk.CallAsync());
        var release = new TaskCompletionSource();
        desk.Rig.Tool.Respond = _ => release.Task;

        var twin = desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            var first = ChargeAsync(tools);
            await Expect.EventuallyAsync(() => desk.Rig.Tool.Calls.Count == 1);
            var hedge = ChargeAsync(tools);
            release.SetResult();
            await first.OkAsync();
            await pauses.SkipAsync(TimeSpan.Zero, hedge);
            pauses.EndOne();
            return await hedge;
        });

        Assert.Contains("answered 200", await twin.RefusedAsync(403, "APPROVAL_SPENT"));
        Assert.Single(desk.Rig.Tool.Calls);
        Assert.Empty(await desk.ListAsync());
    }

    [Theory]
    [InlineData(false, "200", 200, 1)]
    [InlineData(true, "200", 200, 1)]
    [InlineData(false, "500", 403, 1)]
    [InlineData(true, "500 200", 200, 2)]
    public async Task Hedges_that_start_before_the_approval_is_spent_ask_for_no_new_one(bool hasIdempotencyHeader, string answers, int status, int sends)
    {
        await using var desk = await ApprovalRig.CreateAsync(Store.Memory, hasIdempotencyHeader ? [Idempotent] : []);
        var (rig, credentials, attempts) = (desk.Rig, new SlowCredentials(), 0);
        rig.Builder += builder =>
        {
            var client = builder.Services.AddSingleton<ICredentialStore>(credentials).AddHttpClient("hedged").AddRunAgentsIdentity();
            client.AddStandardHedgingHandler().Configure(options => (options.Hedging.Delay, options.Hedging.MaxHedgedAttempts) = (TimeSpan.Zero, 2));
            client.AddHttpMessageHandler(() => new AfterStart(() => Interlocked.Increment(ref attempts)));
        };
        await rig.StartAsync();
        await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = context => FailAsync(context, answers.Split(' ')[rig.Tool.Calls.Count - 1]);

        var call = rig.AsUserAsync(Rig.Alice, _ =>
            rig.Agent.Services.GetRequiredService<IHttpClientFactory>().CreateClient("hedged").PostAsync($"{rig.Tool.Url}/charges", new StringContent("10")));
        await Expect.EventuallyAsync(() => attempts == 3);
        credentials.Answer.SetResult();

        Assert.Equal((status, status == 403 ? "APPROVAL_SPENT" : null), ((int)(await call).StatusCode, (await call).GetRefusal()?.Code));
        Assert.Equal(sends, rig.Tool.Calls.Count);
        Assert.Empty(await desk.ListAsync());
    }

    [Fact]
    public async Task A_twin_gets_the_approval_when_the_first_attempt_gives_up_before_it_is_sent()
    {
        await using var desk = await ApprovalRig.CreateAsync();
        var (rig, credentials) = (desk.Rig, new SlowCredentials());
        rig.Builder += builder => builder.Services.AddSingleton<ICredentialStore>(credentials);
        await rig.StartAsync();
        await desk.ApprovedAsync(desk.CallAsync());

        await rig.AsUserAsync(Rig.Alice, async tools =>
        {
            using var caller = new CancellationTokenSource();
            var first = tools.PostAsync("/charges", new StringContent("10"), caller.Token);
            var twin = ChargeAsync(tools);
            await caller.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => first);
            credentials.Answer.SetResult();
            return await twin;
        }).OkAsync();

        Assert.Single(rig.Tool.Calls);
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_twin_waits_two_minutes_for_a_tool_that_does_not_answer()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent);
        var (rig, release) = (desk.Rig, new TaskCompletionSource());
        await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = _ => release.Task;

        var twin = rig.AsUserAsync(Rig.Alice, async tools =>
        {
            var first = ChargeAsync(tools);
            await Expect.EventuallyAsync(() => rig.Tool.Calls.Count == 1);
            var hedge = ChargeAsync(tools);
            rig.Time.Advance(TimeSpan.FromMinutes(2));
            await hedge;
            release.SetResult();
            await first.OkAsync();
            return await hedge;
        });

        Assert.Contains("has not answered yet", await twin.RefusedAsync(403, "APPROVAL_SPENT"));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task A_twin_that_waits_two_minutes_for_an_attempt_that_is_not_yet_sent_is_told_to_try_again()
    {
        await using var desk = await ApprovalRig.CreateAsync();
        var (rig, store) = (desk.Rig, new Moq.Mock<ICredentialStore>());
        Task<HttpResponseMessage>? twin = null;
        ExecutionContext? request = null;
        store.Setup(s => s.GetAsync(Moq.It.IsAny<ToolCall>(), Moq.It.IsAny<CancellationToken>())).Callback(() =>
        {
            ExecutionContext.Run(request!, _ => twin = ChargeAsync(rig.Tools), null);
            rig.Time.Advance(TimeSpan.FromMinutes(2));
            Task.WaitAny([twin!], Expect.Patience);
        });
        rig.Builder += builder => builder.Services.AddSingleton(store.Object);
        await rig.StartAsync();
        await desk.ApprovedAsync(desk.CallAsync());

        await rig.AsUserAsync(Rig.Alice, tools =>
        {
            request = ExecutionContext.Capture();
            return ChargeAsync(tools);
        });

        Assert.Contains("Another attempt", await twin!.RefusedAsync(503, "STORE_UNAVAILABLE"));
        Assert.Empty(rig.Tool.Calls);
    }

    [Theory]
    [InlineData(200)]
    [InlineData(402)]
    public async Task After_a_clear_answer_the_same_call_is_held_anew_at_once(int status)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent);
        await desk.ApprovedAsync(desk.CallAsync());
        desk.Rig.Tool.Respond = Results.Json("body", statusCode: status).ExecuteAsync;

        await desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            using var first = await ChargeAsync(tools);
            Assert.Equal(("\"body\"", "application/json"), (await first.Content.ReadAsStringAsync(), first.Content.Headers.ContentType!.MediaType));
            return await ChargeAsync(tools);
        }).HeldAsync();

        Assert.Equal(status, (int?)Assert.Single(await desk.ListAsync())!["last_status"]);
    }

    [Theory]
    [InlineData(Store.Memory, "500", 500)]
    [InlineData(Store.Sqlite, "abort", null)]
    [InlineData(Store.PostgreSql, "503", 503)]
    public async Task A_later_request_is_held_anew_and_its_approver_sees_the_last_send_for_30_days(Store store, string failure, int? status)
    {
        await using var desk = await ApprovalRig.CreateAsync(store);
        var (rig, notified) = (desk.Rig, new Notified());
        rig.Builder += builder => builder.Services.AddSingleton<IApprovalNotifier>(notified);
        await rig.StartAsync();
        var (id, sentAt) = (await desk.ApprovedAsync(desk.CallAsync()), rig.Time.GetUtcNow());
        rig.Tool.Respond = context => FailAsync(context, failure);
        await Task.WhenAny(desk.CallAsync());
        rig.Time.Advance(TimeSpan.FromDays(29));

        Assert.NotEqual(id, await desk.CallAsync().HeldAsync());
        var shown = Assert.Single(await desk.ListAsync())!;
        Assert.Equal((sentAt, status), ((DateTimeOffset)shown["last_sent_at"]!, (int?)shown["last_status"]));
        await desk.CallAsync("11").HeldAsync();
        await desk.CallAsync(user: Rig.Bob).HeldAsync();
        rig.Time.Advance(TimeSpan.FromDays(1));
        await desk.CallAsync().HeldAsync();

        Assert.Equal([null, sentAt, null, null, null], notified.Select(request => request.LastSentAt));
        Assert.Equal(status, notified.ElementAt(1).LastStatus);
    }

    [Fact]
    public async Task A_job_knows_its_own_retry_hours_later_and_the_next_job_is_held_anew()
    {
        await using var desk = await ApprovalRig.RunAsync();
        var (rig, tickets) = (desk.Rig, desk.Rig.Agent.Services.GetRequiredService<EndUserTickets>());
        var ticket = await rig.AsUserAsync(Rig.Alice, _ => Task.FromResult(tickets.Capture(TimeSpan.FromDays(1))));
        await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = Results.StatusCode(500).ExecuteAsync;

        using (tickets.Resume(ticket))
        {
            await ChargeAsync(rig.Tools);
            rig.Time.Advance(TimeSpan.FromHours(3));
            await ChargeAsync(rig.Tools).RefusedAsync(403, "APPROVAL_SPENT");
        }

        using (tickets.Resume(ticket))
        {
            await ChargeAsync(rig.Tools).HeldAsync();
        }
    }

    [Fact]
    public async Task With_no_user_the_same_call_is_a_retry_for_five_minutes()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, "Tools:crm:RequireUser=false");
        var rig = desk.Rig;
        await desk.ApprovedAsync(ChargeAsync(rig.Tools));
        rig.Tool.Respond = Results.StatusCode(500).ExecuteAsync;
        await ChargeAsync(rig.Tools);

        rig.Time.Advance(TimeSpan.FromSeconds(299));
        await ChargeAsync(rig.Tools).RefusedAsync(403, "APPROVAL_SPENT");
        rig.Time.Advance(TimeSpan.FromSeconds(1));
        await ChargeAsync(rig.Tools).HeldAsync();
    }

    [Theory]
    [InlineData("500")]
    [InlineData("429")]
    [InlineData("abort")]
    public async Task With_an_idempotency_header_a_retry_goes_under_the_same_approval_and_key_and_the_next_approval_has_another(string failure)
    {
        await using var desk = await RetryingAsync(Idempotent);
        var rig = desk.Rig;
        var id = await desk.ApprovedAsync(desk.CallAsync());
        rig.Tool.Respond = context => rig.Tool.Calls.Count == 1 ? FailAsync(context, failure) : Task.CompletedTask;

        await rig.CallToolAsync("/charges", "POST", edit: request =>
        {
            request.Content = new StringContent("10") { Headers = { { "idempotency_key", "of-the-agent" } } };
            request.Headers.Add("Idempotency-Key", "of-the-agent");
        }).OkAsync();
        await desk.ApprovedAsync(desk.CallAsync());
        await desk.CallAsync().OkAsync();

        var keys = Keys(rig).Select(Guid.Parse).ToList();
        Assert.Equal([true, true, false], keys.Select(key => key == keys[0]));
        Assert.DoesNotContain(rig.Tool.Calls, call => call.Headers.ContainsKey("idempotency_key"));
        Assert.Equal(2, rig.Audit.ToolCalls.Count(record => record.Allowed && record.ActionId == id));
    }

    [Theory]
    [InlineData(0, 10)]
    [InlineData(20, 3)]
    [Trait("Limit", "Input")]
    public async Task One_approval_is_sent_under_its_key_at_most_ten_times_and_for_an_hour(int minutesBetween, int sends)
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent);
        await desk.ApprovedAsync(desk.CallAsync());
        desk.Rig.Tool.Respond = Results.StatusCode(500).ExecuteAsync;

        await desk.Rig.AsUserAsync(Rig.Alice, async tools =>
        {
            for (var i = 0; i < sends; i++)
            {
                Assert.Equal(HttpStatusCode.InternalServerError, (await ChargeAsync(tools)).StatusCode);
                desk.Rig.Time.Advance(TimeSpan.FromMinutes(minutesBetween));
            }

            return await ChargeAsync(tools);
        }).RefusedAsync(403, "APPROVAL_SPENT");

        Assert.Equal(sends, desk.Rig.Tool.Calls.Count);
    }

    [Fact]
    public async Task Under_a_window_each_call_keeps_the_agents_own_key()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, Idempotent, $"{Setup.Rule}:ApprovalWindow=10m");
        await desk.ApprovedAsync(desk.CallAsync());

        await desk.Rig.CallWithHeaderAsync("Idempotency-Key", "first").OkAsync();
        await desk.Rig.CallWithHeaderAsync("Idempotency-Key", "second").OkAsync();

        Assert.Equal(["first", "second"], Keys(desk.Rig));
    }

    [Fact]
    [Trait("Limit", "Input")]
    public async Task Only_a_users_last_thousand_sends_are_kept()
    {
        await using var desk = await ApprovalRig.RunAsync(Store.Memory, $"{Setup.Rule}:UserConfirms=true");
        var rig = desk.Rig;
        var token = rig.Token();
        await rig.InRequestAsync(token, async _ =>
        {
            for (var i = 0; i <= 1000; i++)
            {
                await desk.ApproveAsync(await ChargeAsync(rig.Tools, $"{i}").HeldAsync(), token).OkAsync();
                await ChargeAsync(rig.Tools, $"{i}").OkAsync();
                rig.Time.Advance(TimeSpan.FromMilliseconds(1));
            }

            return true;
        });

        await desk.CallAsync("0").HeldAsync();
        await desk.CallAsync("1").HeldAsync();

        Assert.Equal("1", (string?)Assert.Single(await desk.ListAsync("/mine", token), request => request!["last_sent_at"] is not null)!["body"]);
    }

    private static Task<HttpResponseMessage> ChargeAsync(HttpClient tools, string amount = "10") => tools.PostAsync("/charges", new StringContent(amount));

    private static IEnumerable<string> Keys(Rig rig) => rig.Tool.Calls.Select(call => call.Headers["Idempotency-Key"].ToString());

    private static async Task<ApprovalRig> RetryingAsync(params string[] settings)
    {
        var desk = await ApprovalRig.CreateAsync(Store.Memory, settings);
        desk.Rig.Clients = services => services.AddHttpClient("tools").AddRunAgentsIdentity().AddStandardResilienceHandler((HttpStandardResilienceOptions options) =>
            (options.Retry.Delay, options.Retry.MaxRetryAttempts) = (TimeSpan.Zero, 1));
        await desk.Rig.StartAsync();
        return desk;
    }

    private static Task FailAsync(HttpContext context, string failure)
    {
        if (failure == "abort")
        {
            context.Abort();
        }
        else if (failure.StartsWith("redirect", StringComparison.Ordinal) && context.Request.Method == "POST")
        {
            (context.Response.StatusCode, context.Response.Headers.Location) = (303, "/charges/1");
        }
        else
        {
            context.Response.StatusCode = int.Parse(failure[^3..], provider: null);
        }

        return Task.CompletedTask;
    }

    private sealed class SlowCredentials : ICredentialStore
    {
        public TaskCompletionSource Answer { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public async ValueTask<ToolCredential?> GetAsync(ToolCall toolCall, CancellationToken cancellationToken)
        {
            await Answer.Task.WaitAsync(Expect.Patience, cancellationToken);
            return new ToolCredential { ApiKey = new Secret(Rig.ApiKey) };
        }
    }

    /// <summary>Tells when an attempt has gone as far as it can without waiting.</summary>
    private sealed class AfterStart(Action started) : DelegatingHandler
    {
        protected override Task<HttpResponseMessage> SendAsync(HttpRequestMessage request, CancellationToken cancellationToken)
        {
            var answer = base.SendAsync(request, cancellationToken);
            started();
            return answer;
        }
    }

    private sealed class Notified : ConcurrentQueue<ApprovalRequest>, IApprovalNotifier
    {
        public ValueTask NotifyAsync(ApprovalRequest request, CancellationToken cancellationToken)
        {
            Enqueue(request);
            return default;
        }
    }
}
