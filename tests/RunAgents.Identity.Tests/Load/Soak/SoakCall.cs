namespace RunAgents.Identity.Tests;

/// <summary>One user's proof, in the header that carries it.</summary>
internal sealed record SoakLogin(int User, string Name, string Header, string Value, long TokenId, string KeyId)
{
    public bool IsCookie => Header == "Cookie";

    public bool IsCustomer => SoakUsers.IsCustomer(Name);
}

/// <summary>A tool call. Its path holds all that the tool needs to check it.</summary>
/// <param name="Login">Who calls.</param>
/// <param name="Tool">The tool's name.</param>
/// <param name="Account">The part of the path that selects a budget.</param>
/// <param name="Number">Tells it from the user's other calls.</param>
/// <param name="Amount">With one, the call is a POST.</param>
internal sealed record SoakCall(SoakLogin Login, string Tool, string Account, long Number, int? Amount = null)
{
    public string Path { get; } = $"/{Tool}/{Account}/{Login.Name}/{Login.TokenId}/{Number}";
}
