package snapshot_test

import (
	"bytes"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/writer"
)

// commitAs makes a commit whose snapshot has the keys that a release writes.
func commitAs(x *Table, release string) {
	x.Reopen().Commit("1, 1")
	missing := map[string][]string{
		"Paimon 0.9":           {"writerVersion", "properties", "baseManifestListSize", "deltaManifestListSize"},
		"Paimon 1.3":           {"writerVersion", "properties"},
		"tamp's first release": {"properties"},
	}
	x.RemoveFromSnapshot(x.Head().ID(), missing[release]...)
}

// expectDeltas checks what a writer and a compactor of the table are told of the delta encodings.
func expectDeltas(t *testing.T, x *Table, allowed bool) {
	t.Helper()
	survey, err := compactor.TakeSurvey(t.Context(), x.Table, compactor.Options{})
	OK(t, err)
	compactors := survey.Schema.Options[spec.DeltaEncodingKey]
	writers := x.Writer(writer.Options{}).Schema().Options[spec.DeltaEncodingKey]
	if compactors != writers || (writers != "false") != allowed {
		t.Fatalf("the option is %q for compactors and %q for writers; deltas allowed: %t", compactors, writers, allowed)
	}
}

func TestAnOldClientIsFoundAndRemembered(t *testing.T) {
	x := New(t, "k INT, v INT")
	expectDeltas(t, x.Reopen(), true)
	commitAs(x, "Paimon 1.3")
	x.Reopen().Commit("2, 2")
	running := x.Reopen()
	expectDeltas(t, running, true)

	commitAs(x, "Paimon 0.9")
	commitAs(x, "Paimon 1.3")
	expectDeltas(t, running, false)
	expectDeltas(t, x.Reopen(), false)
	expectDeltas(t, x.Reopen().With(spec.DeltaEncodingKey+"=true"), true)

	x.Reopen().Full()
	x.Reopen().ExpireAll()
	expectDeltas(t, x.Reopen(), false)
	commitAs(x, "Paimon 1.3")
	x.Reopen().ExpireAll() // No snapshot of ours is left.
	expectDeltas(t, x.Reopen(), false)
}

func TestAnOldClientIsFoundBehindOurFirstRelease(t *testing.T) {
	x := New(t, "k INT, v INT")
	commitAs(x, "Paimon 0.9")
	for range 40 {
		commitAs(x, "tamp's first release")
	}
	OK(t, x.Faults.Delete(t.Context(), "tamp/old-clients"))
	expectDeltas(t, x.Reopen(), false)
}

func TestAnOldSchemaStandsForAnEmptyTablesClients(t *testing.T) {
	x := New(t, "k INT, v INT", "file.format=parquet")
	text, err := x.Faults.Get(t.Context(), "schema/schema-0")
	OK(t, err)
	OK(t, x.Faults.Put(t.Context(), "schema/schema-0", bytes.Replace(text, []byte(`"version": 3`), []byte(`"version": 2`), 1)))
	expectDeltas(t, x.Reopen(), false)
}

func TestFollowingATableCostsNoSearchForItsClients(t *testing.T) {
	x := New(t, "k INT, v INT")
	commitAs(x, "Paimon 1.3")
	running := x.Reopen()
	look := func() {
		_, err := compactor.TakeSurvey(t.Context(), running.Table, compactor.Options{})
		OK(t, err)
	}
	look()
	for range 3 {
		commitAs(x, "Paimon 1.3")
		look()
	}
	running.Faults.Calls()
	commitAs(x, "Paimon 1.3")
	look()
	for _, name := range running.Faults.Names("get") {
		if name == "tamp/old-clients" || name == "snapshot/snapshot-3" {
			t.Errorf("it read %s", name)
		}
	}
}
