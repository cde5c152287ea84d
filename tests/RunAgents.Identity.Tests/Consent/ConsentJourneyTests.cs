namespace RunAgents.Identity.Tests;

public class ConsentJourneyTests
{
    [Fact]
    public async Task A_user_consents_once_and_their_token_is_attached_and_refreshed_from_then_on()
    {
        await using var consent = await ConsentRig.StartAsync();
        var rig = consent.Rig;

        await consent.ConsentAsync();
        await rig.CallToolAsync().OkAsync();
        await consent.CallLaterAsync().OkAsync();

        Assert.Equal([$"Bearer access-{Rig.Alice}-1", $"Bearer access-{Rig.Alice}-2"], consent.Sent);
        await rig.CallToolAsync(user: Rig.Bob).RefusedAsync(403, "CONSENT_REQUIRED");
    }

    [Fact]
    public async Task A_401_for_a_token_that_was_read_again_meanwhile_still_brings_a_new_one()
    {
        await using var consent = await ConsentRig.StartAsync();
        var rig = consent.Rig;
        await consent.ConsentAsync();
        rig.Tool.Respond = async context =>
        {
            if (rig.Tool.Calls.Count == 1)
            {
                rig.Time.Advance(TimeSpan.FromSeconds(31));
                await rig.CallToolAsync().OkAsync();
                context.Response.StatusCode = 401;
            }
        };

        await rig.CallToolAsync().OkAsync();

        Assert.Equal("112", string.Concat(consent.Sent.Select(token => token[^1])));
    }
}
