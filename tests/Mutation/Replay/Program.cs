// Runs tests against each of Stryker's mutants in one warm process, likeliest killer first. See docs/reference/verification.md.
// Arguments: the mutated assembly's name, Stryker's report, the most tests to try on one mutant, then the test classes.
using System.Globalization;
using System.Reflection;
using System.Text.Json;
using System.Text.Json.Nodes;
using RunAgents.Identity.Mutation;

var (assembly, most) = (args[0], int.Parse(args[2], CultureInfo.InvariantCulture));
var (coverageFile, resultFile) = ($"{assembly}.coverage.json", $"{assembly}.results.tsv");
var switches = new Switchboard(assembly);
var tests = Assembly.Load("RunAgents.Identity.Tests").GetExportedTypes().Where(type => args.Skip(3).Contains(type.Name)).SelectMany(TestCase.In).ToList();
var mutants = (
    from file in JsonNode.Parse(File.ReadAllText(args[1]))!["files"]!.AsObject()
    where file.Key.Contains($"/{assembly}/")
    from mutant in file.Value!["mutants"]!.AsArray()
    where (string?)mutant!["status"] is not ("Ignored" or "CompileError")
    select (Id: int.Parse((string)mutant!["id"]!, CultureInfo.InvariantCulture), File: Path.GetFileName(file.Key), Line: (int)mutant["location"]!["start"]!["line"]!))
    .ToDictionary(mutant => mutant.Id);

// One test at a time, so that what server threads reach is put down to the right one.
var coverage = File.Exists(coverageFile) ? JsonSerializer.Deserialize<Dictionary<string, int[]>>(File.ReadAllText(coverageFile))! : [];
switches.Record(true);
foreach (var test in tests.Where(test => !coverage.ContainsKey(test.Name)))
{
    var (passed, seconds) = await test.RunAsync();
    var reached = switches.Reached();
    coverage[test.Name] = passed == true ? [.. reached.Where(mutants.ContainsKey)] : [];
    Console.WriteLine($"{(passed == true ? "covers" : "left out")}\t{seconds:F2}\t{test.Name}");
}

switches.Record(false);
File.WriteAllText(coverageFile, JsonSerializer.Serialize(coverage));
var covering = tests.SelectMany(test => coverage[test.Name], (test, id) => (test, id)).ToLookup(pair => pair.id, pair => pair.test);

// The file is a journal, so a later run goes on where this one stopped and tries no pair twice.
var journal = (File.Exists(resultFile) ? File.ReadAllLines(resultFile) : []).Select(line => line.Split('\t')).ToList();
foreach (var mutant in mutants.Values)
{
    var id = $"{mutant.Id}";
    var past = journal.Where(entry => entry[0] == id).ToList();
    if (past is [.., [_, "Killed" or "Timeout", ..]])
    {
        continue;
    }

    var tried = past.SelectMany(entry => entry[2..]).ToHashSet();
    var killers = journal.Where(entry => entry[1] == "Killed").ToLookup(entry => entry[2], entry => int.Parse(entry[0], CultureInfo.InvariantCulture));

    // First the tests that killed a neighbour, then one for each way through the file, the rarest way first.
    var queue = covering[mutant.Id]
        .GroupBy(test => string.Join(' ', coverage[test.Name].Where(other => Nearness(other) > 0).Order()))
        .SelectMany(way => way.GroupBy(test => test.Method).SelectMany(rows => rows.Index()).OrderBy(row => row.Index)
            .Select((row, turn) => (Test: row.Item, Turn: turn, Peers: way.Count())))
        .OrderByDescending(choice => Math.Floor(4 * killers[choice.Test.Name].Sum(Nearness))).ThenBy(choice => (choice.Turn + 1) * Math.Sqrt(choice.Peers))
        .Select(choice => choice.Test).Where(test => !tried.Contains(test.Name))
        .Take(Math.Max(0, most - tried.Count)).ToList();
    if (queue.Count == 0 && past.Count > 0)
    {
        continue;
    }

    string[] result = [id, covering.Contains(mutant.Id) ? "Survived" : "NoCoverage", .. queue.Select(test => test.Name)];
    foreach (var test in queue)
    {
        switches.Activate(mutant.Id);
        var (passed, _) = await test.RunAsync();
        switches.Activate(Switchboard.None);

        // A failure counts only if the test passes again without the mutant, so a busy machine kills nothing.
        if (passed != true)
        {
            result = [id, (await test.RunAsync()).Passed != true ? "Unsure" : passed is null ? "Timeout" : "Killed", test.Name];
            break;
        }
    }

    Note(result);

    double Nearness(int other) => mutants[other] is var near && near.File == mutant.File ? 1.0 / (1 + Math.Abs(near.Line - mutant.Line)) : 0;
}

// A test that timed out may have left a thread behind.
Environment.Exit(0);

void Note(string[] entry)
{
    journal.Add(entry);
    File.AppendAllLines(resultFile, [string.Join('\t', entry)]);
}
