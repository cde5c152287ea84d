using Microsoft.AspNetCore.DataProtection;

namespace RunAgents.Identity.Tests;

/// <summary>Fixtures/additions-3/ticket.txt is of a user whose registered provider pins the claim "tenant", and not "team".</summary>
public sealed class TicketFixtureTests : IDisposable
{
    private readonly KeyRingFolder _keyRing = KeyRingFolder.OfFixtures();

    [Theory]
    [InlineData("tenant", null)]
    [InlineData("team", "POLICY_DENIED")]
    public async Task A_ticket_keeps_which_claims_a_rule_may_believe(string claim, string? code)
    {
        await using var rig = WithFixturesKeys(await Rig.CreateAsync());
        await rig.With($"{Setup.Rule}:When:0:Query=org", $"{Setup.Rule}:When:0:IsClaim={claim}").StartAsync();

        using var job = rig.Agent.Services.GetRequiredService<EndUserTickets>().Resume(File.ReadAllText(KeyRingFolder.Fixture("additions-3/ticket.txt")));
        using var response = await rig.Tools.GetAsync("/?org=acme", TestContext.Current.CancellationToken);

        Assert.Equal("acme", rig.Agent.Services.GetRequiredService<IEndUserAccessor>().Current!.Claims[claim].Single());
        Assert.Equal(code, response.GetRefusal()?.Code);
    }

    [Fact(Explicit = true)]
    public async Task A_fixture_of_pinned_claims_is_written()
    {
        await using var app = await RegistryRig.CreateAsync();
        await WithFixturesKeys(app.Rig).StartAsync();
        await app.RegisterAsync("""{"RequiredClaims":{"tenant":"acme"}}""");
        var token = app.Customer.CreateToken(RegistryRig.Dana, token => (token.Claims["tenant"], token.Claims["team"]) = ("acme", "acme"));
        var tickets = app.Rig.Agent.Services.GetRequiredService<EndUserTickets>();

        File.WriteAllText(RecordFixture.PathOf("ticket.txt"), await app.Rig.InRequestAsync(token, _ => Task.FromResult(tickets.Capture(TimeSpan.FromDays(1)))));
    }

    public void Dispose() => _keyRing.Dispose();

    private Rig WithFixturesKeys(Rig rig)
    {
        rig.Time.SetUtcNow(new DateTimeOffset(2100, 1, 1, 0, 0, 0, TimeSpan.Zero));
        rig.Builder += builder =>
        {
            _keyRing.AddTo(builder.Services);
            builder.Services.AddDataProtection().DisableAutomaticKeyGeneration();
        };
        return rig;
    }
}
