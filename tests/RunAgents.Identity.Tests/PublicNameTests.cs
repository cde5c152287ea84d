using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.PortableExecutable;

namespace RunAgents.Identity.Tests;

/// <summary>A type whose name another library also has is ambiguous in a file that uses both.</summary>
public sealed class PublicNameTests
{
    private static readonly string[] Neighbours = ["System.", "Microsoft.AspNetCore.", "Microsoft.Extensions.", "Microsoft.IdentityModel.", "ModelContextProtocol"];

    [Fact]
    public void No_new_public_type_has_the_name_of_one_in_the_frameworks()
    {
        var files = ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")!).Split(Path.PathSeparator);
        var ours = Directory.GetDirectories(Repository.PathOf("src")).Select(folder => $"{Path.GetFileName(folder)}.dll");
        var theirs = files.Where(file => Neighbours.Any(Path.GetFileName(file).StartsWith));

        var shared = files.Where(file => ours.Contains(Path.GetFileName(file))).SelectMany(PublicNames).Intersect(theirs.SelectMany(PublicNames));

        // These were released. ASP.NET's IPolicyEvaluator is in a namespace that apps seldom use, and no example has a user write Secret.
        Assert.Equal(["IPolicyEvaluator", "Secret"], shared.Order());
    }

    private static List<string> PublicNames(string file)
    {
        using var image = new PEReader(File.OpenRead(file));
        var metadata = image.GetMetadataReader();
        var types = metadata.TypeDefinitions.Select(metadata.GetTypeDefinition);
        return [.. types.Where(type => (type.Attributes & TypeAttributes.VisibilityMask) == TypeAttributes.Public).Select(type => metadata.GetString(type.Name))];
    }
}
