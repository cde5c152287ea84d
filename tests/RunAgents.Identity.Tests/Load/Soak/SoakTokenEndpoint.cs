using System.Buffers.Text;
using System.Collections.Concurrent;
using System.Globalization;
using System.Text.Json;

namespace RunAgents.Identity.Tests;

/// <summary>Exchanges users' tokens, and rotates their refresh tokens. Each token says whose it is, so the tool needs no list of them.</summary>
internal sealed class SoakTokenEndpoint(SoakTally tally)
{
    public const int GrantSeconds = 300;

    private readonly ConcurrentDictionary<string, int> _unspentRefreshTokens = new();
    private int _era;

    public static string Exchanged(string user, string tokenId) => $"exchanged-{user}-{tokenId}";

    /// <summary>How an access token of this user's grant begins, unless it has expired.</summary>
    public string GrantPrefix(string user) => $"access-{user}-{Volatile.Read(ref _era)}-";

    /// <summary>Call it when the clocks have skipped <see cref="GrantSeconds"/>, with no call under way.</summary>
    public void ExpireGrants() => Interlocked.Increment(ref _era);

    public async Task AnswerAsync(HttpContext context)
    {
        var form = await context.Request.ReadFormAsync();
        var reply = form["grant_type"].ToString() switch
        {
            "authorization_code" => Redeem(user: form["code"].ToString()),
            "refresh_token" => Refresh(form["refresh_token"].ToString()),
            _ => Exchange(form["subject_token"].ToString()),
        };
        context.Response.StatusCode = reply is null ? StatusCodes.Status400BadRequest : StatusCodes.Status200OK;
        context.Response.ContentType = "application/json";
        await SoakServer.ReplyAsync(context, reply ?? """{"error":"invalid_grant"}""");
    }

    private static string Exchange(string subjectToken)
    {
        using var claims = JsonDocument.Parse(Base64Url.DecodeFromChars(subjectToken.Split('.')[1]));
        var token = Exchanged(claims.RootElement.GetProperty("email").ToString(), claims.RootElement.GetProperty("jti").ToString());

        // It outlasts the run, so only the cache's own limit keeps memory level.
        return $$"""{"access_token":"{{token}}","token_type":"Bearer","expires_in":86400}""";
    }

    private string? Redeem(string user) => _unspentRefreshTokens.TryAdd(user, 0) ? Grant(user, 0) : null;

    private string? Refresh(string refreshToken)
    {
        var parts = refreshToken.Split('/');
        var user = parts[0];
        var number = int.Parse(parts[1], CultureInfo.InvariantCulture);
        if (!_unspentRefreshTokens.TryUpdate(user, number + 1, number))
        {
            tally.Add(SoakFault.RefreshTokenSpentTwice, refreshToken);
            return null;
        }

        tally.Add(SoakEvent.RefreshTokenSpent);
        return Grant(user, number + 1);
    }

    private string Grant(string user, int number) =>
        $$"""{"access_token":"{{GrantPrefix(user)}}{{number}}","refresh_token":"{{user}}/{{number}}","token_type":"Bearer","expires_in":{{GrantSeconds}}}""";
}
