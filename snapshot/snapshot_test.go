package snapshot_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

// versions returns a table in which key 1 has been 1 to n. Snapshot 2i-1 writes i, and 2i compacts it.
func versions(t *testing.T, n int, settings ...string) *Table {
	x := New(t, "k INT, v INT", settings...)
	for i := 1; i <= n; i++ {
		x.Commit(fmt.Sprint("1, ", i))
		x.Full()
	}
	return x
}

func earliest(t *testing.T, x *Table) int64 {
	t.Helper()
	s, err := x.Reopen().Log().Earliest(t.Context())
	OK(t, err)
	return s.ID
}

func put(t *testing.T, x *Table, name, text string) {
	t.Helper()
	OK(t, x.Store().Put(t.Context(), name, []byte(text)))
}

func copyFile(t *testing.T, x *Table, from, to string) {
	t.Helper()
	data, err := x.Store().Get(t.Context(), from)
	OK(t, err)
	put(t, x, to, string(data))
}

func TestHintsAreOnlyHints(t *testing.T) {
	for _, hint := range []string{"", "garbled", "1", "7", "999", "-3"} {
		x := versions(t, 5)
		put(t, x, "snapshot/LATEST", hint)
		put(t, x, "snapshot/EARLIEST", hint)
		put(t, x, "snapshot/snapshot-11.tmp", "stray")
		x.Reopen().Commit("1, 6")
		x.Expect("1,6")
		if x.Head().ID() != 11 || earliest(t, x) != 1 {
			t.Errorf("with the hint %q, history runs from %d to %d", hint, earliest(t, x), x.Head().ID())
		}
	}
}

func TestHeadFollowsDeltasAndNoticesARollback(t *testing.T) {
	x := versions(t, 10)
	other := x.Reopen()
	other.Commit("2, 2")
	x.Faults.Calls()
	_, err := x.Log().Head(t.Context())
	OK(t, err)
	read := slices.DeleteFunc(x.Faults.Names("get"), func(name string) bool { return !strings.HasPrefix(name, "manifest/") })
	if len(read) > 4 {
		t.Errorf("one new commit costs %v", read)
	}
	OK(t, x.Store().Delete(t.Context(), "snapshot/snapshot-21", "snapshot/snapshot-20"))
	other = x.Reopen()
	other.Commit("3, 3")
	other.Commit("4, 4") // a new snapshot 21
	x.Commit("5, 5")
	x.Expect("1,10", "3,3", "4,4", "5,5")
}

func TestManifestsAreMerged(t *testing.T) {
	for _, settings := range []string{
		"manifest.merge-min-count=4",
		"manifest.full-compaction-threshold-size=10kb",
		"manifest.target-file-size=1b manifest.full-compaction-threshold-size=9kb",
	} {
		x := New(t, "k INT, p INT", append(strings.Fields(settings), "key=k,p", "partition=p")...)
		for i := range 20 {
			x.Commit(fmt.Sprint(i, ", ", i%3))
			x.Full()
		}
		x.Expect(Each(20, func(i int) string { return fmt.Sprint(i, ",", i%3) })...)
		x.ExpectTidy()
		if len(x.Stored("manifest")) > 16 {
			t.Errorf("%s: 40 commits leave %d manifests", settings, len(x.Stored("manifest")))
		}
	}
}

func TestCommitChecks(t *testing.T) {
	x := versions(t, 1)
	s, err := x.Schema(t.Context())
	OK(t, err)
	live := x.Files()[0]
	twin := *live
	twin.Name = "twin.parquet"
	files := func(f *manifest.File) []*manifest.File { return []*manifest.File{f} }
	for words, change := range map[string]snapshot.Change{
		"has 1 buckets, not 2": {TotalBuckets: 2, Add: files(twin.AtLevel(1))},
		"in the table already": {TotalBuckets: 1, Add: files(live.AtLevel(3))},
		"no longer in level 4": {TotalBuckets: 1, Delete: files(live.AtLevel(4))},
		"overlap in level 5":   {TotalBuckets: 1, Add: files(&twin)},
		"which is not live":    {TotalBuckets: 1, Index: &manifest.IndexFile{Vectors: []*manifest.VectorRange{{DataFile: "gone"}}}},
	} {
		change.Bucket = x.Head().Sorted()[0]
		_, err := x.Log().Commit(t.Context(), snapshot.Commit{Schema: s, Kind: snapshot.Compact, Changes: []snapshot.Change{change}})
		Refused(t, err, words)
		if !errors.Is(err, snapshot.ErrConflict) {
			t.Errorf("%v is no conflict", err)
		}
	}
	x.ExpectTidy()
}

func TestStrictMode(t *testing.T) {
	x := versions(t, 1)
	Refused(t, x.With("commit.strict-mode.last-safe-snapshot=1").TryCommit(writer.Options{}, 1, "1, 2"), "the COMPACT snapshot 2")
	strict := x.With("commit.strict-mode.last-safe-snapshot=2")
	x.Commit("1, 3")
	strict.Commit("1, 4")
	Refused(t, strict.TryCommit(writer.Options{Overwrite: true}, 1, "1, 5"), "the APPEND snapshot 4")
	x.Expect("1,4")
}

func TestRetriesCanBeLimited(t *testing.T) {
	x := New(t, "k INT, v INT", "commit.max-retries=2")
	rival := x.Reopen()
	races := 0
	x.Faults.Around(func(call Call, do func() error) error {
		if call.Op == "create" {
			races++
			rival.Commit(fmt.Sprint(10+races, ", 0"))
		}
		return do()
	})
	Refused(t, x.TryCommit(writer.Options{}, 1, "1, 1"), "got in first 3 times")
	x.ExpectTidy()
}

func TestRetentionByCountAndAge(t *testing.T) {
	for settings, want := range map[string]int64{
		"":                             1,
		"snapshot.num-retained.max=12": 9,
		"snapshot.time-retained=1ms":   11,
		"snapshot.time-retained=1ms snapshot.num-retained.min=3 snapshot.expire.limit=2": 18,
	} {
		x := versions(t, 10, strings.Fields(settings)...)
		time.Sleep(3 * time.Millisecond)
		stored := x.Stored("")
		planned, err := x.Expire(t.Context(), table.ExpireOptions{DryRun: true})
		OK(t, err)
		Same(t, x.Stored(""), stored)
		removed, err := x.Expire(t.Context(), table.ExpireOptions{})
		OK(t, err)
		if removed != planned || earliest(t, x) != want || removed.Snapshots != int(want-1) {
			t.Errorf("%s: removed %+v of %+v, up to %d", settings, removed, planned, earliest(t, x))
		}
		for id := want; id <= 20; id++ {
			x.ExpectScan(table.ScanOptions{Snapshot: id}, fmt.Sprint("1,", (id+1)/2))
		}
		x.ExpectTidy()
	}
}

func TestTags(t *testing.T) {
	x := versions(t, 4, "deletion-vectors.enabled=true")
	for name, id := range map[string]int64{"a": 2, "b": 4, "also b": 4} {
		_, err := x.CreateTag(t.Context(), name, id)
		OK(t, err)
	}
	x.ExpireAll()
	for name, words := range map[string]string{"a": "exists already", "../x": "cannot name a tag", " ": "cannot name a tag"} {
		_, err := x.CreateTag(t.Context(), name, 0)
		Refused(t, err, words)
	}
	if _, err := x.CreateTag(t.Context(), "late", 6); !errors.Is(err, snapshot.ErrExpired) {
		t.Errorf("got %v", err)
	}
	OK(t, x.DeleteTag(t.Context(), "b"))
	x.ExpectScan(table.ScanOptions{Tag: "a"}, "1,1")
	x.ExpectScan(table.ScanOptions{Tag: "also b"}, "1,2")
	OK(t, errors.Join(x.DeleteTag(t.Context(), "a"), x.DeleteTag(t.Context(), "also b")))
	if err := x.DeleteTag(t.Context(), "a"); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("got %v", err)
	}
	x.Expect("1,4")
	x.ExpectTidy()
}

// At each store call of an expiry, another process tags an old snapshot, deletes a tag, and reads.
func TestTagsAndReadsDuringExpiry(t *testing.T) {
	for n, reached := 1, true; reached; n++ {
		x := versions(t, 3)
		_, err := x.CreateTag(t.Context(), "old", 1)
		OK(t, err)
		other := x.Reopen()
		calls := make(chan struct{}, 1000)
		tagged := false
		reached = false
		x.Faults.Around(func(call Call, do func() error) error {
			if call.Op == "get" { // These run in parallel.
				return do()
			}
			calls <- struct{}{}
			if len(calls) == n {
				_, err := other.CreateTag(t.Context(), "new", 3)
				rows, readErr := other.TryRows(table.ScanOptions{Snapshot: 3})
				tagIsRight := err == nil || errors.Is(err, snapshot.ErrExpired)
				readIsRight := errors.Is(readErr, snapshot.ErrExpired) || slices.Equal(rows, []string{"1,2"})
				if !tagIsRight || !readIsRight {
					t.Errorf("at call %d: tagging gives %v, and reading %v, %v", n, err, rows, readErr)
				}
				reached = true
				tagged = err == nil
				OK(t, other.DeleteTag(t.Context(), "old"))
			}
			return do()
		})
		x.ExpireAll()
		if tagged {
			x.ExpectScan(table.ScanOptions{Tag: "new"}, "1,2")
			OK(t, other.DeleteTag(t.Context(), "new"))
		}
		x.Expect("1,3")
		if reached {
			x.ExpectTidy()
		}
	}
}

func TestAnUnreadableTagStopsExpiry(t *testing.T) {
	x := versions(t, 3)
	s, err := x.CreateTag(t.Context(), "kept", 2)
	OK(t, err)
	put(t, x, "manifest/"+s.BaseList, "garbled")
	x.Faults.Calls()
	_, err = x.KeepingOne().Expire(t.Context(), table.ExpireOptions{})
	Refused(t, err, "tag kept: read manifest/"+s.BaseList)
	Same(t, x.Faults.Names("delete"), nil)
}

func TestConsumersHoldBackExpiry(t *testing.T) {
	x := versions(t, 4)
	OK(t, errors.Join(x.Log().SaveConsumer(t.Context(), "slow", 3), x.Log().SaveConsumer(t.Context(), "quick", 6)))
	for _, step := range []struct {
		before func()
		want   int64
	}{
		{func() {}, 3},
		{func() { OK(t, x.Log().DeleteConsumer(t.Context(), "slow")) }, 6},
		{func() { x = x.With("consumer.expiration-time=1ms"); time.Sleep(3 * time.Millisecond) }, 8},
	} {
		step.before()
		x.ExpireAll()
		if earliest(t, x) != step.want {
			t.Errorf("expired up to %d, want %d", earliest(t, x), step.want)
		}
	}
	put(t, x, "consumer/consumer-bad", "{")
	_, err := x.With("consumer.expiration-time=1d").Expire(t.Context(), table.ExpireOptions{})
	Refused(t, err, "consumer/consumer-bad")
}

func TestBranchesKeepTheFilesThatTheyShare(t *testing.T) {
	x := versions(t, 3)
	copyFile(t, x, "snapshot/snapshot-2", "branch/branch-b/snapshot/snapshot-2")
	copyFile(t, x, "snapshot/snapshot-3", "branch/branch-b/snapshot/snapshot-3")
	copyFile(t, x, "snapshot/snapshot-4", "branch/branch-c/tag/tag-t")
	x.ExpireAll()
	for file, want := range map[string]string{"b/snapshot/snapshot-2": "1,1", "b/snapshot/snapshot-3": "1,2", "c/tag/tag-t": "1,2"} {
		copyFile(t, x, "branch/branch-"+file, "tag/tag-view")
		x.ExpectScan(table.ScanOptions{Tag: "view"}, want)
	}
}

func TestChangelogsOutliveTheirSnapshots(t *testing.T) {
	for producer, want := range map[string][]string{"none": {"+I,1,3", "+I,1,4"}, "lookup": {"-U,1,2", "+U,1,3", "-U,1,3", "+U,1,4"}} {
		x := versions(t, 4, "changelog-producer="+producer)
		longer := x.With("changelog.num-retained.min=4", "changelog.num-retained.max=4")
		if removed := longer.ExpireAll(); removed.Snapshots != 7 || removed.Changelogs != 4 {
			t.Errorf("removed %+v", removed)
		}
		Same(t, x.Changed(table.ChangeOptions{Snapshot: 1}), want)
		x.Commit("2, 2")
		longer.ExpireAll()
		x.ExpectTidy() // without the longer retention
		put(t, x, "changelog/EARLIEST", "5")
		x.ExpectTidy() // after a hint has landed late
	}
}
