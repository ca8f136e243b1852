package simulation_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
)

var mutantHistories = flag.Uint64("mutants", 0, "turn off each check in turn, and allow so many histories to notice")

// mutant is the product without one of its checks.
type mutant struct {
	name, file string
	// check is a condition in the file that the mutant finds false, unless mutated gives its new form, with %s for "it is on".
	check, mutated string
	// coveredBy names the checks that, in every history so far, refuse all that this one would. They are turned off too,
	// and a history must then fail that this check alone saves.
	coveredBy string
	// kind and committer, if set, spare the search the histories in which the check does nothing.
	kind, committer string
}

var mutants = []mutant{
	{name: "removed files are live", file: "snapshot/conflict.go", check: "stored == nil || stored.Level != f.Level"},
	// A plan is valid for the levels that it was made on.
	{name: "levels do not overlap", file: "snapshot/conflict.go", check: "c.Kind != Append",
		coveredBy: "removed files are live, upper levels are as planned"},
	{name: "the schema is as planned", file: "snapshot/conflict.go", check: "c.Kind == Compact && len(c.Changes) > 0"},
	// A merge names the files above it that it relies on, as inputs or in vectors.
	{name: "upper levels are as planned", file: "snapshot/state.go", check: "f.Level > 0",
		coveredBy: "files with vectors are live", kind: "deletion-vectors"},
	{name: "files with vectors are live", file: "snapshot/conflict.go", check: "remaining[vector.DataFile] == nil",
		coveredBy: "upper levels are as planned", kind: "deletion-vectors"},
	{name: "deletion vectors are as planned", file: "snapshot/state.go", check: "f.Type != manifest.HashIndex", kind: "deletion-vectors"},
	{name: "no new file is older", file: "snapshot/conflict.go", check: "other.MinSequence <= input.MaxSequence", kind: "java"},
	{name: "sequence numbers rise", file: "snapshot/conflict.go", check: "other.MaxSequence >= f.MinSequence"},
	{name: "the bucket count is unchanged", file: "snapshot/conflict.go", check: "partitionBuckets != change.TotalBuckets"},
	{name: "the id was not freed", file: "snapshot/publish.go", check: "f, storedBase, err := p.readFloorAndBase(ctx)", committer: byFile,
		mutated: "if !%s { return lostUnless(p.fileIsOurs, committed), nil }; f, storedBase, err := p.readFloorAndBase(ctx)"},
	{name: "the expiry floor is obeyed", file: "snapshot/floor.go", check: "untried[len(untried)-1] > id", committer: byFile},
	{name: "stale snapshot files are not expired", file: "snapshot/expire.go", check: "!f.isReal(s)",
		kind: "changelog-producer", committer: byFile},
	{name: "identifiers rise", file: "snapshot/commit.go", check: "last >= c.Identifier"},
	{name: "a new tag has not expired", file: "snapshot/tag.go", check: "earliest.ID > s.ID"},
	{name: "dynamic buckets are as read", file: "writer/dynamic.go", check: "!maps.Equal(current[basis.Partition], basis.Files)",
		kind: "dynamic"},
	{name: "a rescaled partition is as read", file: "writer/rescale.go", check: "!maps.EqualFunc(source, bucketsOf(state, partition), same)"},
	{name: "an expired partition is still old", file: "table/retention.go", check: "!slices.Contains(still, p)", kind: "expiration"},
	{name: "commits take the lock", file: "snapshot/file_committer.go", check: "c.entry.Lock == nil",
		mutated: "c.entry.Lock == nil || !%s", committer: byLock},
	{name: "a rollback moves consumers back", file: "snapshot/rollback.go", check: "next > to"},
	{name: "a cached state was not rolled back", file: "snapshot/head.go", check: "!chain[0].is(known.Snapshot)"},
	{name: "notes are carried forward", file: "snapshot/carried.go", check: "facts.notes != nil"},
}

// switchSource joins each package that has mutants. One build then serves them all, and no real build has a switch.
const switchSource = `package %s

import (
	"os"
	"strings"
)

func isOn(check string) bool { return !strings.Contains(os.Getenv("CHECKS_OFF"), check) }
`

// TestMutants always sees that each check is still where the list says. Only with -mutants does it run them.
func TestMutants(t *testing.T) {
	dir := t.TempDir()
	overlay := writeOverlay(t, dir)
	if *mutantHistories == 0 {
		return
	}
	binary := filepath.Join(dir, "mutants.test")
	if out, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", binary).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			seed, failure := m.hunt(t, binary)
			fmt.Printf("%-40s seed %-5d %.110s\n", m.name, seed, serials.ReplaceAllString(failure, ""))
		})
	}
}

func writeOverlay(t *testing.T, dir string) (file string) {
	sources := map[string]string{}
	for _, m := range mutants {
		path := filepath.Join(testenv.Root(), m.file)
		stored, err := os.ReadFile(path)
		OK(t, err)
		if strings.Count(string(stored), m.check) != 1 {
			t.Fatalf("%s should have the check %q once", m.file, m.check)
		}
		form := cmp.Or(m.mutated, "("+m.check+") && %s")
		sources[path] = strings.Replace(cmp.Or(sources[path], string(stored)), m.check, fmt.Sprintf(form, "isOn("+strconv.Quote(m.name)+")"), 1)
		sources[filepath.Join(filepath.Dir(path), "mutant_switch.go")] = fmt.Sprintf(switchSource, filepath.Dir(m.file))
	}
	replace := map[string]string{}
	for path, source := range sources {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		OK(t, os.WriteFile(replace[path], []byte(source), 0o600))
	}
	text, err := json.Marshal(map[string]any{"Replace": replace})
	OK(t, err)
	file = filepath.Join(dir, "overlay.json")
	OK(t, os.WriteFile(file, text, 0o600))
	return file
}

// hunt returns the first history that fails with the check off, and passes with it on.
func (m mutant) hunt(t *testing.T, binary string) (seed uint64, failure string) {
	failed := regexp.MustCompile(`--- FAIL: TestHistories/seed=(\d+) .*\n\s*\S+: (.*)`)
	atOnce := uint64(2 * len(kinds))
	run := func(off string, first, count uint64) [][]string {
		command := historiesIn(binary, first, count, m.kind, m.committer)
		command.Env = append(os.Environ(), "CHECKS_OFF="+off)
		out, err := command.CombinedOutput()
		if err != nil && !failed.Match(out) {
			t.Fatalf("%v\n%s", err, out)
		}
		return failed.FindAllStringSubmatch(string(out), -1)
	}
	for first := *firstSeed; first < *firstSeed+*mutantHistories; first += atOnce {
		for _, found := range run(m.name+", "+m.coveredBy, first, atOnce) {
			seed, _ = strconv.ParseUint(found[1], 10, 64)
			if run(m.coveredBy, seed, 1) == nil {
				return seed, found[2]
			}
		}
	}
	t.Fatalf("%d histories do not notice", *mutantHistories)
	return 0, ""
}
