using System.Runtime.CompilerServices;

namespace RunAgents.Identity.Testing;

/// <summary>The header that proves who calls. It is no record, which would print it.</summary>
internal sealed class ProofHeader(string name, string value)
{
    public string Name => name;

    public string Value => value;

    public static ProofHeader Bearer(string token) => new("Authorization", $"Bearer {token}");

    public bool IsOn(HttpClient client) => client.DefaultRequestHeaders.NonValidated.TryGetValues(name, out var sent) && sent.ToString() == value;
}

/// <summary>Remembers how each client was signed in, for as long as the test holds that client.</summary>
internal sealed class SignedInClients
{
    private readonly ConditionalWeakTable<HttpClient, Entry> _entries = [];

    /// <param name="client">The client.</param>
    /// <param name="prove">Makes a new proof, or gives null once its agent has stopped.</param>
    public HttpClient SignIn(HttpClient client, Func<ProofHeader?> prove)
    {
        if (prove() is not { } proof)
        {
            return client;
        }

        // An earlier caller's proof in another header could outrank this one.
        var headers = client.DefaultRequestHeaders;
        if (_entries.TryGetValue(client, out var earlier) && earlier.Proof.IsOn(client))
        {
            headers.Remove(earlier.Proof.Name);
        }

        headers.Remove(proof.Name);
        headers.TryAddWithoutValidation(proof.Name, proof.Value);
        _entries.AddOrUpdate(client, new Entry(proof, prove));
        return client;
    }

    /// <summary>A client whose header the test has since changed or removed stays as it is.</summary>
    public void Renew()
    {
        foreach (var (client, entry) in _entries.Where(pair => pair.Value.Proof.IsOn(pair.Key)).ToList())
        {
            SignIn(client, entry.Prove);
        }
    }

    private sealed record Entry(ProofHeader Proof, Func<ProofHeader?> Prove);
}
