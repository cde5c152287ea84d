namespace RunAgents.Identity.Http;

/// <summary>A tool's secrets: an entry of <c>RunAgents:Credentials</c>. Its <see cref="AuthType"/> decides which are used.</summary>
public sealed class ToolCredential
{
    /// <summary>The key for the type <see cref="AuthType.ApiKey"/>.</summary>
    public Secret? ApiKey { get; set; }

    /// <summary>
    /// The user name for the type <see cref="AuthType.Basic"/>, which needs this or <see cref="Password"/>. It is a
    /// secret, since some APIs put their key here.
    /// </summary>
    /// <value>By default, empty.</value>
    public Secret? Username { get; set; }

    /// <summary>The password for the type <see cref="AuthType.Basic"/>.</summary>
    /// <value>By default, empty.</value>
    public Secret? Password { get; set; }

    /// <summary>The client's ID, for the OAuth types. A consent link shows it.</summary>
    public Secret? ClientId { get; set; }

    /// <summary>The client's secret, for the OAuth types.</summary>
    public Secret? ClientSecret { get; set; }

    /// <summary>
    /// For <see cref="ClientAuthentication.PrivateKeyJwt"/> and <see cref="AuthType.JwtBearer"/>: a PEM key (RSA or
    /// EC), optionally followed by its certificate.
    /// </summary>
    public Secret? PrivateKey { get; set; }

    /// <summary>The passphrase of an encrypted <see cref="PrivateKey"/>.</summary>
    public Secret? PrivateKeyPassword { get; set; }

    /// <summary>The <c>kid</c> that the server knows <see cref="PrivateKey"/> by.</summary>
    public string? KeyId { get; set; }

    /// <summary>
    /// More secret headers, by name, beside any type. One that the configuration names and leaves blank is taken from
    /// the store.
    /// </summary>
    /// <seealso href="docs/reference/credentials.md#several-secret-headers"/>
    public IDictionary<string, Secret?> Headers { get; } = new Dictionary<string, Secret?>(StringComparer.OrdinalIgnoreCase);

    internal void Read(SettingsReader reader)
    {
        ApiKey = reader.Read(ApiKey);
        Username = reader.Read(Username);
        Password = reader.Read(Password);
        ClientId = reader.Read(ClientId);
        ClientSecret = reader.Read(ClientSecret);
        PrivateKey = reader.Read(PrivateKey);
        PrivateKeyPassword = reader.Read(PrivateKeyPassword);
        KeyId = reader.Read(KeyId);
        reader.Read(Headers);
    }
}
