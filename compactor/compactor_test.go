package compactor_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

// span returns the rows from..to-1 of a table (k, v), and their lines.
func span(from, to int, v string) []string {
	return Each(to-from, func(i int) string { return fmt.Sprint(from+i, ",", v) })
}

// large makes a run that later small ones are not merged into.
func large(x *Table) {
	x.Commit(Each(3000, func(i int) string { return fmt.Sprint(i, ",", i*i*i%100_003) })...)
	x.Full()
}

func expectLevels(t *testing.T, x *Table, want ...int) {
	t.Helper()
	if got := x.Levels(); !slices.Equal(got, want) {
		t.Fatalf("the files are at the levels %v, want %v", got, want)
	}
}

// compactAt compacts as if it were another time.
func compactAt(t *testing.T, x *Table, options compactor.Options, now time.Time) {
	t.Helper()
	_, err := compactor.CompactAt(t.Context(), x.Table, options, now)
	OK(t, err)
}

func throughJSON[T any](t testing.TB, v *T) (restored *T) {
	t.Helper()
	text, err := json.Marshal(v)
	OK(t, err)
	OK(t, json.Unmarshal(text, &restored))
	return restored
}

// execute plans and executes, passing both through JSON, but does not commit.
func execute(t testing.TB, x *Table, options compactor.Options) (results []*compactor.Result) {
	t.Helper()
	plans, err := compactor.Plans(t.Context(), x.Table, options)
	OK(t, err)
	for _, p := range plans {
		result, err := compactor.Execute(t.Context(), x.Reopen().Table, throughJSON(t, p), compactor.Resources{})
		OK(t, err)
		results = append(results, throughJSON(t, result))
	}
	return results
}

func expectConflict(t *testing.T, x *Table, results []*compactor.Result, words string) {
	t.Helper()
	_, err := compactor.Commit(t.Context(), x.Table, "", results...)
	Refused(t, err, words)
	if !errors.Is(err, snapshot.ErrConflict) {
		t.Fatalf("%v is no conflict", err)
	}
}

func TestUniversalKeepsTombstonesUntilItReachesTheOldestRun(t *testing.T) {
	x := New(t, "k INT, v INT", "num-sorted-run.compaction-trigger=3", "num-levels=6", "compaction.size-ratio=20")
	large(x)
	x.Commit("-D 1, 0")
	if x.Compact(compactor.Options{}).Compactions != 0 {
		t.Error("two runs are below the trigger")
	}
	x.Commit("2, 7")
	x.Compact(compactor.Options{})
	expectLevels(t, x, 4, 5)
	x.ExpectWhere("k < 3", "0,0", "2,7")
	x.Full()
	if x.Head().Snapshot.TotalRows != 2999 || x.Full().Compactions != 0 {
		t.Errorf("the table stores %d rows", x.Head().Snapshot.TotalRows)
	}
	x.ExpectTidy()
}

func TestFilesThatOverlapNothingMoveUpUnread(t *testing.T) {
	x := New(t, "k INT, v INT", "compaction.small-file-ratio=0")
	x.Commit(span(0, 10, "1")...)
	x.Commit(span(10, 20, "1")...)
	x.Commit(span(15, 30, "2")...)
	x.Commit("-D 40, 0", "41, 3")
	moved := x.Files()[0].Name
	x.Faults.Calls()
	if report := x.Full(); report.MovedFiles != 1 || report.InputFiles != 3 || slices.Contains(x.Faults.Names("read"), "bucket-0/"+moved) {
		t.Errorf("got %+v", report)
	}
	expectLevels(t, x, 5, 5, 5)
	x.ExpectTidy()
	x.Expect(slices.Concat(span(0, 15, "1"), span(15, 30, "2"), span(41, 42, "3"))...)
	if report := x.Compact(compactor.Options{Force: true}); report.InputFiles != 3 || report.MovedFiles != 0 {
		t.Errorf("forcing gives %+v", report)
	}
}

func TestInputsAreOpenedWhenTheMergeReachesThem(t *testing.T) {
	x := New(t, "k INT, v INT", "target-file-row-num=1000")
	x.Commit(span(0, 6000, "1")...)
	x.Commit("0, 2", "5999, 2")
	x.Faults.Calls()
	x.Full()
	open, most := 0, 0
	for _, call := range x.Faults.Calls() {
		switch call.Op {
		case "read":
			open++
		case "upload":
			open--
		}
		most = max(most, open)
	}
	if most > 3 {
		t.Errorf("up to %d of the 7 inputs were open ahead of the output", most)
	}
}

func TestScheduledFullCompactions(t *testing.T) {
	x := New(t, "k INT, v INT", "full-compaction.delta-commits=3", "num-sorted-run.compaction-trigger=3", "num-levels=6",
		"compaction.size-ratio=20")
	large(x)
	for _, want := range [][]int{{0, 5}, {4, 5}, {5}, {0, 5}} {
		x.Commit("1, 1")
		x.Compact(compactor.Options{})
		expectLevels(t, x, want...)
	}
	x.With("compaction.optimization-interval=1h").Compact(compactor.Options{})
	expectLevels(t, x, 0, 5)
	time.Sleep(5 * time.Millisecond)
	x.With("compaction.optimization-interval=2ms").Compact(compactor.Options{})
	expectLevels(t, x, 5)
}

func TestGentleLookupWaits(t *testing.T) {
	x := New(t, "k INT, v INT", "force-lookup=true", "lookup-compact=gentle", "lookup-compact.max-interval=6", "bucket=2",
		"bucket-function.type=mod")
	x.Commit("0, 0")
	for commits := 2; commits <= 6; commits++ {
		x.Commit(fmt.Sprint(2*commits+1, ", 0"))
		x.Compact(compactor.Options{})
		if level := x.Files()[0].Level; (level > 0) != (commits == 6) {
			t.Fatalf("after %d commits the first file is at level %d", commits, level)
		}
	}
}

func TestOnlySomePartitions(t *testing.T) {
	x := New(t, "k INT, p INT", "key=k,p", "partition=p")
	x.Commit("1, 1", "1, 2", "1, 3")
	x.Compact(compactor.Options{Full: true, Where: "p > ?", Args: []any{1}})
	x.ExpectScan(table.ScanOptions{ReadOptimized: true}, "1,2", "1,3")
	_, err := compactor.Compact(t.Context(), x.Table, compactor.Options{Where: "k = 1"})
	Refused(t, err, "k is not a partition column")
}

func TestAnAppendNeverConflictsWithACompaction(t *testing.T) {
	x := New(t, "k INT, v INT")
	x.Commit("1, 1", "2, 1")
	x.Commit("-D 1, 1")
	results := execute(t, x, compactor.Options{Full: true})
	x.Commit("1, 3")
	s, err := compactor.Commit(t.Context(), x.Table, "", results...)
	OK(t, err)
	if !strings.Contains(s.Properties["tamp.compaction"], `"input_rows":3`) {
		t.Errorf("the snapshot records %v", s.Properties)
	}
	expectLevels(t, x, 0, 5)
	x.Expect("1,3", "2,1")
}

func TestTheLoserRemovesItsOutputAndPlansAgain(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=2", "bucket-function.type=mod", "compaction.small-file-ratio=0")
	x.Commit("0, 1", "1, 1")
	x.Commit("0, 2", "1, 2")
	x.Commit("10, 2") // It is only moved, and must survive the loser's cleaning up.
	rival := x.Reopen()
	x.Faults.Before("create", "snapshot/", func() {
		rival.Compact(compactor.Options{Full: true, Buckets: rival.Head().Sorted()[:1]})
		rival.Commit("0, 3")
	})
	if report := x.Full(); report.Conflicts != 1 || report.Compactions != 2 {
		t.Errorf("got %+v", report)
	}
	x.ExpectScan(table.ScanOptions{ReadOptimized: true}, "0,3", "1,2", "10,2")
	x.ExpectTidy()
}

func TestInputsThatExpireUnderACompaction(t *testing.T) {
	x := New(t, "k INT, v INT")
	x.Commit("1, 1")
	x.Commit("1, 2")
	rival := x.Reopen()
	x.Faults.Before("read", "bucket-0", func() {
		rival.Full()
		rival.ExpireAll()
	})
	if report := x.Full(); report.Conflicts != 1 || report.Compactions != 0 {
		t.Errorf("got %+v", report)
	}
	x.Expect("1,2")
}

func TestPlansGoStale(t *testing.T) {
	for words, meanwhile := range map[string]func(*Table){
		"no longer in level 0": func(x *Table) {
			OK(t, x.With("overwrite-upgrade=false").TryCommit(writer.Options{Overwrite: true}, 1, "5, 5"))
		},
		"upper levels": func(x *Table) { x.Full() },
		"schema has changed": func(x *Table) {
			_, err := x.Alter(t.Context(), schema.SetOption("target-file-size", "1mb"))
			OK(t, err)
		},
		"may hold rows older": func(x *Table) { // as from a Java writer that opened the bucket long ago
			stale := *x.Files()[0]
			data, err := x.Store().Get(t.Context(), "bucket-0/"+stale.Name)
			OK(t, err)
			stale.Name = "data-stale.parquet"
			OK(t, x.Store().Put(t.Context(), "bucket-0/"+stale.Name, data))
			s, err := x.Schema(t.Context())
			OK(t, err)
			change := snapshot.Change{Bucket: x.Head().Sorted()[0], TotalBuckets: 1}
			change.Add = append(change.Add, &stale)
			_, err = x.Log().Commit(t.Context(), snapshot.Commit{Schema: s, Kind: snapshot.Overwrite, Changes: []snapshot.Change{change}})
			OK(t, err)
		},
	} {
		x := New(t, "k INT, v INT")
		x.Commit("1, 1")
		x.Commit("1, 2")
		results := execute(t, x, compactor.Options{Full: true})
		meanwhile(x)
		expectConflict(t, x, results, words)
		x.ExpectTidy()
	}
}

func TestDeletionVectors(t *testing.T) {
	x := New(t, "k INT, v INT", "deletion-vectors.enabled=true")
	large(x)
	x.Commit("1, -1", "-D 2, 0", "5000, 0")
	scan, err := x.PlanScan(t.Context(), table.ScanOptions{})
	OK(t, err)
	if scan.WaitingRows != 3 {
		t.Errorf("%d rows wait", scan.WaitingRows)
	}
	x.ExpectWhere("k IN (1, 2, 5000)", "1,1", "2,8")
	got, err := x.With("deletion-vectors.merge-on-read=true").TryRows(table.ScanOptions{Where: "k IN (1, 2, 5000)"})
	OK(t, err)
	Same(t, got, []string{"1,-1", "5000,0"})

	// A second compactor's vectors lack the rows that the first marked deleted.
	first := execute(t, x, compactor.Options{})
	x.Commit("-D 3, 0")
	second := execute(t, x, compactor.Options{})
	_, err = compactor.Commit(t.Context(), x.Table, "", first...)
	OK(t, err)
	expectConflict(t, x, second, "deletion vectors have changed")
	x.Compact(compactor.Options{})
	x.ExpectWhere("k < 5 OR k > 2999", "0,0", "1,-1", "4,64", "5000,0")
	x.ExpectWhere("v = 1") // the replaced value of key 1
	x.ExpectTidy()
	x.Full()
	if len(x.Stored("index")) != 1 || len(x.Head().Buckets[x.Head().Sorted()[0]].Index) != 0 {
		t.Errorf("a full compaction leaves vectors")
	}
	x.ExpectTidy()
}

func TestALookupReadsOnlyThePagesThatItNeeds(t *testing.T) {
	for producer, share := range map[string]int64{"none": 25, "lookup": 6} {
		x := New(t, "k BIGINT, v STRING", "deletion-vectors.enabled=true", "changelog-producer="+producer, "file.compression=none")
		x.Commit(Each(150_000, func(i int) string { return fmt.Sprintf(`%d, "%030d"`, i*i, i) })...)
		x.Full()
		x.Commit(`10000000000, "new"`)
		x.Faults.Calls()
		x.Compact(compactor.Options{})
		var read int64
		for _, call := range x.Faults.Calls() {
			if call.Op == "read" {
				read += int64(call.Bytes)
			}
		}
		if size := x.Files()[0].Size; read > size/share {
			t.Errorf("producer %s: read %d bytes of %d", producer, read, size)
		}
		x.ExpectWhere("k = 10000000000", "10000000000,new")
	}
}

func TestRecordExpiry(t *testing.T) {
	old := fmt.Sprint(time.Now().Add(-2 * time.Hour).Unix())
	recent := fmt.Sprint(time.Now().UnixMilli())
	settings := []string{
		"record-level.expire-time=1h", "record-level.time-field=v", "num-sorted-run.compaction-trigger=3", "num-levels=6",
		"compaction.size-ratio=50",
	}
	x := New(t, "k INT, v BIGINT", settings...)
	x.Commit(append(Each(20_000, func(i int) string { return fmt.Sprint(i*1000+i*i*i%997+10, ",", recent) }), "1, "+recent,
		"2, "+recent, "3, null")...)
	x.Full()
	// Java would drop these two unmerged, and so revive the older rows.
	x.Commit("1, " + old)
	x.Commit("-D 2, " + old)
	x.Compact(compactor.Options{})
	expectLevels(t, x, 4, 5)
	x.ExpectWhere("k < 10", "1,"+old, "3,")
	x.Full()
	x.ExpectWhere("k < 10", "3,")

	x.Commit("-2, "+old, "-1, "+old)
	x.Faults.Calls()
	x.Full()
	Same(t, x.Faults.Names("read"), nil)
	x.ExpectWhere("k < 10", "3,")
}

func TestAFullCompactionExpiresRowsWithoutStatistics(t *testing.T) {
	x := New(t, "k INT, v TIMESTAMP(9)", "record-level.expire-time=1d", "record-level.time-field=v")
	x.Commit(`1, "2001-01-01T00:00:00"`, `2, "2201-01-01T00:00:00"`)
	x.Full()
	x.Expect("2,2201-01-01T00:00:00")
}

// In these histories Java's answer depends on when rows are folded. A bar ends a commit.
func TestTheAnswerDoesNotDependOnCompaction(t *testing.T) {
	const aggregate, partial = "merge-engine=aggregation fields.a.aggregate-function=", "merge-engine=partial-update "
	for _, c := range []struct{ settings, history, want string }{
		{partial + "partial-update.remove-record-on-delete=true", "1,1 | -D null,null ; 2,null", "1,2,"},
		{aggregate + "sum aggregation.remove-record-on-delete=true", "10,0 | -D null,null ; 1,0", "1,1,0"},
		{aggregate + "sum aggregation.remove-record-on-delete=true", "10,0 | -D 10,0 | 1,0", "1,11,0"},
		{partial + "fields.b.sequence-group=a fields.a.aggregate-function=sum", "10,1 | -U 3,2 ; -U 3,3", "1,4,3"},
		{aggregate + "product", "6,0 | -D 3,0 ; 5,0", "1,10,0"},
		{aggregate + "sum", "-D 5,null | 7,0", "1,2,0"},
		{aggregate + "sum", "1,5 | -U 1,5 ; +U 2,6 ; -U 2,6 ; +U 3,null", "1,3,"},
		{partial + "fields.b.sequence-group=a", "-D 1,9 | 2,5", "1,,9"},
	} {
		commits := strings.Split(c.history, " | ")
		for timing := range 1 << len(commits) {
			x := New(t, "k INT, a INT, b INT", append(strings.Fields(c.settings), "num-sorted-run.compaction-trigger=2", "num-levels=4")...)
			for i, commit := range commits {
				rows := strings.Split(commit, " ; ")
				for r, row := range rows {
					values := row[strings.LastIndex(row, " ")+1:]
					rows[r] = strings.TrimSuffix(row, values) + "1," + values
				}
				x.Commit(rows...)
				x.Compact(compactor.Options{Full: timing>>i&1 == 1})
			}
			x.Expect(c.want)
			x.Full()
			if x.Full().Compactions != 0 {
				t.Errorf("%s: full compactions go on for ever", c.history)
			}
			x.Expect(c.want)
		}
	}
}

func TestWhenRetractsGo(t *testing.T) {
	x := New(t, "k INT, v INT", "merge-engine=partial-update", "partial-update.remove-record-on-delete=true")
	x.Commit("1, 1", "2, 2", "3, 3")
	x.Commit("-D 1, null", "-D 2, 2")
	x.Full()
	if x.Head().Snapshot.TotalRows != 2 || x.Full().Compactions != 0 {
		t.Errorf("the delete with a value should stay, and only that: %d rows", x.Head().Snapshot.TotalRows)
	}
	x.Expect("3,3")
	x.With("tamp.keep-retracts=false").Full()
	expectLevels(t, x, 5)

	x = New(t, "k INT, v INT", "sequence.field=v")
	x.Commit("-D 1, 9")
	x.Commit("1, 1")
	x.Expect()
	x.Full()
	x.Commit("1, 1")
	x.Expect("1,1") // The tombstone went with the full compaction.
}

func TestADamagedInputFailsItsBucketAlone(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=2", "bucket-function.type=mod")
	x.Commit("0, 1", "1, 1", "2, 1")
	x.Commit("0, 2", "1, 2")
	name := "bucket-0/" + x.Files()[0].Name
	data, err := x.Store().Get(t.Context(), name)
	OK(t, err)
	OK(t, x.Store().Put(t.Context(), name, data[:len(data)-1]))
	report, err := compactor.Compact(t.Context(), x.Table, compactor.Options{Full: true})
	Refused(t, err, name)
	if report.Compactions != 1 {
		t.Errorf("got %+v", report)
	}
	x.ExpectNoLeftovers()
}
