using System.Text;

namespace RunAgents.Identity.Tests;

/// <summary>Makes and reads large bodies with no string, whose copies would take the capped heap from the library.</summary>
internal static class LargeBody
{
    private const int Block = 64 * 1024;

    /// <summary>As much filler as fits between the start and the end, and then at least one space.</summary>
    public static byte[] Of(int length, string start, string filler, string end)
    {
        var body = new byte[length];
        Array.Fill(body, (byte)' ');
        var written = Encoding.UTF8.GetBytes(start, body);
        while (written + filler.Length + end.Length < length)
        {
            written += Encoding.UTF8.GetBytes(filler, body.AsSpan(written));
        }

        Encoding.UTF8.GetBytes(end, body.AsSpan(written));
        return body;
    }

    public static async Task WriteAsync(HttpResponse response, string type, int length, string start, string end)
    {
        var block = Encoding.UTF8.GetBytes(new string('a', Block));
        response.ContentType = type;
        await response.WriteAsync(start);
        for (var left = length - start.Length - end.Length; left > 0; left -= Block)
        {
            await response.Body.WriteAsync(block.AsMemory(0, Math.Min(left, Block)));
        }

        await response.WriteAsync(end);
    }

    public static async Task<long> LengthAsync(Stream body)
    {
        var block = new byte[Block];
        long length = 0;
        while (await body.ReadAsync(block) is > 0 and var read)
        {
            length += read;
        }

        return length;
    }
}
