using System.Collections.Concurrent;
using System.Net.Http.Json;
using System.Text.Json.Nodes;

namespace RunAgents.Identity.Tests;

/// <summary>
/// Users who call in turn. Each gets a new token after three calls, which keeps the share of new tokens,
/// and so the work in a call, the same for any number of users. One in fifty calls with a consent grant.
/// </summary>
internal sealed class SoakUsers(SoakRig soak, int count, int paddingKiB) : IDisposable
{
    private const int Connections = 16;
    private const int CallsPerToken = 3;
    private const int UsersPerGrant = 50;
    private const int MaxExtraCalls = 200_000;
    private const int MaxExamples = 10;

    private readonly HttpClient _client = new(new SocketsHttpHandler { UseCookies = false, AllowAutoRedirect = false }) { BaseAddress = soak.Agent.Address };
    private readonly Login?[] _logins = new Login?[count];
    private int _calls;
    private int _newTokens;
    private int _mismatches;
    private int _refused;
    private int _storeRefusals;

    public int Calls => _calls;

    public int NewTokens => _newTokens;

    public int Mismatches => _mismatches;

    public int Refused => _refused;

    /// <summary>Calls that needed a grant while the database was down, and got 503.</summary>
    public int StoreRefusals => _storeRefusals;

    public ConcurrentQueue<string> Examples { get; } = new();

    public Task ConsentAsync(CancellationToken cancellation) => Parallel.ForAsync(0, (count + UsersPerGrant - 1) / UsersPerGrant, cancellation, async (grant, _) =>
    {
        var user = Name(grant * UsersPerGrant);
        var token = soak.Issuer.CreateToken(user);
        using var asked = await SendAsync(token, $"/tool/{SoakTool.ByConsent}/", cancellation);
        await asked.RefusedAsync(403, "CONSENT_REQUIRED");
        var link = new Uri((string)JsonNode.Parse(await asked.Content.ReadAsStringAsync(cancellation))!["authorization_url"]!);
        using var returned = await _client.GetAsync(soak.ConsentServer.Approve(link, user), cancellation);
        var handle = AuthServer.Fields(returned.Headers.Location!.Query)["consent_handle"];
        await SendAsync(token, "/runagents/consent/complete", cancellation, JsonContent.Create(new { handle })).OkAsync();
    });

    /// <summary>Makes this many calls, and more for as long as the disturbance lasts. It begins a quarter of the way in.</summary>
    public async Task CallAsync(int calls, Func<Task> disturb, CancellationToken cancellation)
    {
        var (first, underWay) = (_calls, new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously));
        var disturbance = underWay.Task.ContinueWith(_ => disturb(), TaskScheduler.Default).Unwrap();
        await Task.WhenAll(Enumerable.Range(0, Connections).Select(_ => Task.Run(async () =>
        {
            while (Volatile.Read(ref _calls) - first < (disturbance.IsCompleted ? calls : calls + MaxExtraCalls))
            {
                var number = Interlocked.Increment(ref _calls) - 1;
                if (number - first == calls / 4)
                {
                    underWay.SetResult();
                }

                await CallOnceAsync(number, cancellation);
            }
        })));
        await disturbance;
    }

    public void Dispose() => _client.Dispose();

    private static string Name(int user) => $"user{user}@example.com";

    private async Task CallOnceAsync(int number, CancellationToken cancellation)
    {
        var (round, user) = Math.DivRem(number, count);
        var login = _logins[user] is { } held && held.KeyId != soak.RetiredKey && (round + user) % CallsPerToken != 0 ? held : _logins[user] = SignIn(user, number);
        var tool = user % UsersPerGrant == 0 ? SoakTool.ByConsent : SoakTool.ByExchange;
        var path = $"/{tool}/{Name(user)}/{login.TokenId}/{number}";

        var storeWasDown = soak.StoreIsDown;
        using var response = await SendAsync(login.Token, $"/tool{path}", cancellation);
        var body = await response.Content.ReadAsStringAsync(cancellation);
        if (response.StatusCode == HttpStatusCode.ServiceUnavailable && tool == SoakTool.ByConsent && (storeWasDown || soak.StoreIsDown) && body.Contains("CREDENTIAL_UNAVAILABLE"))
        {
            Interlocked.Increment(ref _storeRefusals);
        }
        else if (response.StatusCode != HttpStatusCode.OK || body != path)
        {
            ref var faults = ref response.StatusCode is HttpStatusCode.OK or HttpStatusCode.Conflict ? ref _mismatches : ref _refused;
            if (Interlocked.Increment(ref faults) <= MaxExamples)
            {
                Examples.Enqueue($"{path}: {(int)response.StatusCode} {body}");
            }
        }
    }

    private Login SignIn(int user, int tokenId)
    {
        Interlocked.Increment(ref _newTokens);
        var keyId = "";
        var token = soak.Issuer.CreateToken(Name(user), token =>
        {
            (token.Claims["jti"], keyId) = ($"{tokenId}", (string)token.Header["kid"]!);
            if (paddingKiB > 0)
            {
                token.Claims["padding"] = new string('p', paddingKiB * 1024);
            }
        });
        return new Login(token, tokenId, keyId);
    }

    private async Task<HttpResponseMessage> SendAsync(string token, string path, CancellationToken cancellation, HttpContent? body = null)
    {
        using var request = new HttpRequestMessage(body is null ? HttpMethod.Get : HttpMethod.Post, path) { Content = body };
        request.Headers.TryAddWithoutValidation("Authorization", $"Bearer {token}");
        return await _client.SendAsync(request, cancellation);
    }

    private sealed record Login(string Token, int TokenId, string KeyId);
}
