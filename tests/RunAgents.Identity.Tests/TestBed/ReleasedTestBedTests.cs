using Microsoft.Extensions.Time.Testing;

namespace RunAgents.Identity.Tests;

/// <summary>What tests do to an agent's services after the bed is attached.</summary>
public class ReleasedTestBedTests
{
    [Fact]
    public async Task A_dropped_check_can_be_put_back_on_the_provider_named_test()
    {
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp
        {
            AddLast = services => services.PostConfigure<RunAgentsOptions>(options => options.Providers["test"].AllowedEmailDomains.Add("acme.example")),
        }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);

        await bed.SignIn(app.CreateClient(), "ann@acme.example").GetAsync("/me").OkAsync();
        await bed.SignInAt(app.CreateClient(), "main", Rig.Alice).GetAsync("/me").RefusedAsync(403, "CALLER_NOT_ALLOWED");
    }

    [Fact]
    public async Task The_one_clock_can_be_swapped_for_a_fake()
    {
        var fake = new FakeTimeProvider();
        await using var bed = await AgentTestBed.StartAsync();
        await using var app = await new UsersApp
        {
            AddLast = services =>
            {
                services.Remove(services.Single(service => service.ServiceType == typeof(TimeProvider)));
                services.AddSingleton<TimeProvider>(fake);
            },
        }.StartAsync(bed, UsersApp.Bearer, UsersApp.Crm);

        Assert.Same(fake, app.Services.GetRequiredService<TimeProvider>());
    }
}
