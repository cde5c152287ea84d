using BenchmarkDotNet.Attributes;

namespace RunAgents.Identity.Benchmarks;

/// <summary>A request with a token that is not remembered, so that its provider is looked up each time.</summary>
public class ManyProviders : Rounds
{
    private static readonly TestIssuer Own = TestIssuer.StartAsync("RS256").Result;
    private static readonly TestIssuer Customer = TestIssuer.StartAsync("RS256").Result;
    private static readonly string Header = $"Bearer {Customer.Token()}";

    // Once for the whole run, since registering takes seconds.
    private static readonly Lazy<Pipeline> WithOne = new(() => StartAsync(1).Result);
    private static readonly Lazy<Pipeline> WithThousand = new(() => StartAsync(1000).Result);

    private Pipeline _one = null!;
    private Pipeline _thousand = null!;

    [GlobalSetup]
    public void Setup() => (_one, _thousand) = (WithOne.Value, WithThousand.Value);

    [Benchmark(Baseline = true)]
    public Task One() => _one.SendAsync(Header);

    [Benchmark]
    public Task Thousand() => _thousand.SendAsync(Header);

    private static async Task<Pipeline> StartAsync(int providers)
    {
        var pipeline = new Pipeline(services =>
        {
            services.AddOurEgress("https://crm.invalid", "https://crm.invalid/token");
            services.AddOurIngress(Own.Issuer);
            services.Configure<RunAgentsOptions>(options =>
            {
                options.UserTokenCacheSize = 0;
                options.RegisteredProviders.Enabled = true;
                options.RegisteredProviders.AllowedNetworks.Add("127.0.0.0/8");
            });
        });

        var registry = pipeline.Services.GetRequiredService<ProviderRegistry>();
        for (var i = 1; i < providers; i++)
        {
            await registry.AddAsync($"p{i}", new() { Issuer = $"issuer-{i}", JwksUrl = Customer.JwksUrl, Audience = { "a" }, UserIdClaim = "sub" });
        }

        await registry.AddAsync("customer", new() { Issuer = Customer.Issuer, Audience = { Stacks.Audience }, AllowedEmailDomains = { "example.com" } });
        return pipeline;
    }
}
