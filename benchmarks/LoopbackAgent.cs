using System.Net;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace RunAgents.Identity.Benchmarks;

/// <summary>One agent, in a process of its own, with no identity code, the stock stack or this library.</summary>
internal static class LoopbackAgent
{
    public static WebApplicationBuilder CreateBuilder()
    {
        var builder = WebApplication.CreateSlimBuilder();
        builder.Logging.ClearProviders();
        builder.WebHost.ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        return builder;
    }

    public static async Task RunAsync(string stack, string issuer, string tool)
    {
        var builder = CreateBuilder();
        var services = builder.Services;
        services.AddHttpClient(Stacks.Client);
        if (stack == "runagents")
        {
            services.AddOurIngress(issuer);
            services.AddOurEgress(tool, $"{tool}/token");
        }
        else if (stack == "stock")
        {
            services.AddStockIngress(issuer);
            services.AddHeaderPropagation(options => options.Headers.Add("X-End-User-ID", request => request.HttpContext.User.FindFirst("email")?.Value));
            services.AddStockEgress($"{tool}/token").AddHeaderPropagation();
        }

        var app = builder.Build();
        var url = new Uri($"{tool}/{(stack == "none" ? "open" : "user")}/contacts");
        var chat = app.MapGet("/chat", (IHttpClientFactory clients) => clients.CreateClient(Stacks.Client).GetStringAsync(url));
        if (stack == "stock")
        {
            app.UseHeaderPropagation();
            chat.RequireAuthorization();
        }

        await app.StartAsync();
        Console.WriteLine(app.Urls.Single());
        await Task.WhenAny(app.WaitForShutdownAsync(), Task.Run(Console.In.ReadToEnd));
    }
}
