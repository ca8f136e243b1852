package table_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// marked has a run at the top, of which a deletion vector marks a row that a second run replaces.
func marked(t *testing.T) *Table {
	x := New(t, "k INT, v INT", "deletion-vectors.enabled=true")
	x.Commit(Each(3000, func(k int) string { return fmt.Sprint(k, ",", k*k%9973) })...)
	x.Full()
	x.Commit("7,null", "8,-1")
	x.Compact(compactor.Options{})
	return x
}

func expectFault(t *testing.T, x *Table, deep bool, file, words string) {
	t.Helper()
	faults, err := x.Reopen().Check(t.Context(), table.CheckOptions{Deep: deep})
	OK(t, err)
	if !slices.ContainsFunc(faults, func(f snapshot.Fault) bool {
		return strings.Contains(f.File, file) && strings.Contains(f.Err.Error(), words)
	}) {
		t.Errorf("found %v, want a fault of %s with %q", faults, file, words)
	}
}

func TestCheckNamesEachFileThatIsMissingOrCutShort(t *testing.T) {
	x := marked(t)
	x.ExpectTidy()
	for _, name := range x.Stored("") {
		if strings.HasPrefix(name, "schema/") || strings.HasSuffix(name, "EST") {
			continue
		}
		data, err := x.Store().Get(t.Context(), name)
		OK(t, err)
		OK(t, x.Store().Put(t.Context(), name, data[:len(data)/2]))
		expectFault(t, x, false, name, "")
		OK(t, x.Store().Delete(t.Context(), name))
		if strings.HasPrefix(name, "snapshot/expired/") { // Tables that only Java has expired have none.
			x.ExpectClean()
		} else if strings.HasPrefix(name, "snapshot/") {
			expectFault(t, x, false, "snapshot/LATEST", "")
		} else {
			expectFault(t, x, false, name, "")
		}
		OK(t, x.Store().Put(t.Context(), name, data))
	}
}

func TestCheckFindsAGapAndAFlippedBit(t *testing.T) {
	x := marked(t)
	OK(t, x.Store().Delete(t.Context(), "snapshot/snapshot-2"))
	expectFault(t, x, false, "snapshot/snapshot-2", "missing")
	name := "bucket-0/" + slices.MaxFunc(x.Files(), func(a, b *manifest.File) int { return a.Level - b.Level }).Name
	data, err := x.Store().Get(t.Context(), name)
	OK(t, err)
	data[len(data)/2] ^= 1
	OK(t, x.Store().Put(t.Context(), name, data))
	expectFault(t, x, true, name, "checksum")
}

func TestADeepCheckComparesRowsWithTheirEntries(t *testing.T) {
	for words, spoil := range map[string]func(low, top *manifest.File, c *snapshot.Change){
		"key is outside the range": func(low, _ *manifest.File, _ *snapshot.Change) { low.MaxKey = low.MinKey },
		"outside the bounds":       func(low, top *manifest.File, _ *snapshot.Change) { low.ValueStats.Min = top.ValueStats.Max },
		"has 1 nulls":              func(low, top *manifest.File, _ *snapshot.Change) { low.ValueStats.Nulls = top.ValueStats.Nulls },
		"0 retracts":               func(low, _ *manifest.File, _ *snapshot.Change) { low.Retracts = new(int64(1)) },
		"sequence number":          func(low, _ *manifest.File, _ *snapshot.Change) { low.MinSequence++ },
		"3002 rows for 3000 keys": func(_, _ *manifest.File, c *snapshot.Change) {
			c.Index = &manifest.IndexFile{Type: manifest.DeletionVectors}
		},
	} {
		x := marked(t)
		files := slices.SortedFunc(slices.Values(x.Files()), func(a, b *manifest.File) int { return a.Level - b.Level })
		change := snapshot.Change{Bucket: x.Head().Sorted()[0], TotalBuckets: 1, Delete: files[:1], Add: []*manifest.File{files[0].AtLevel(1)}}
		spoil(change.Add[0], files[1], &change)
		current, err := x.Schema(t.Context())
		OK(t, err)
		_, err = x.Log().Commit(t.Context(), snapshot.Commit{Schema: current, Kind: snapshot.Compact, Changes: []snapshot.Change{change}})
		OK(t, err)
		expectFault(t, x, true, "bucket-0/", words)
	}
}
