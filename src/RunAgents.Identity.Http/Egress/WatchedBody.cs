using System.Net;

namespace RunAgents.Identity.Http;

/// <summary>A response's body that tells when reading it fails. To a client that retries, that is a call with no answer.</summary>
internal sealed class WatchedBody(Stream body, HttpContent owner, Action onCut) : ReadOnlyStream
{
    public static async Task WatchAsync(HttpResponseMessage response, Action onCut)
    {
        // A WebSocket's stream is also written to.
        var isUpgrade = response.StatusCode == HttpStatusCode.SwitchingProtocols || response.RequestMessage?.Method == HttpMethod.Connect;
        if (isUpgrade)
        {
            return;
        }

        var content = response.Content;
        response.Content = new StreamContent(new WatchedBody(await content.ReadAsStreamAsync(), content, onCut));
        foreach (var (name, values) in content.Headers.NonValidated)
        {
            response.Content.Headers.TryAddWithoutValidation(name, values);
        }
    }

    public override int Read(byte[] buffer, int offset, int count)
    {
        try
        {
            return body.Read(buffer, offset, count);
        }
        catch
        {
            onCut();
            throw;
        }
    }

    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        try
        {
            return await body.ReadAsync(buffer, cancellationToken).ConfigureAwait(false);
        }
        catch
        {
            onCut();
            throw;
        }
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            owner.Dispose();
        }

        base.Dispose(disposing);
    }
}
