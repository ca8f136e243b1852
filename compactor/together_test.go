package compactor_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

var shownByCompaction = []string{
	"deletion-vectors.enabled=true", "changelog-producer=lookup", "changelog-producer=full-compaction", "merge-engine=first-row",
}

func TestManyBucketsShowACommitInOneSnapshot(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=300", "deletion-vectors.enabled=true") // more than share a commit otherwise
	x.CommitNewKeys(0, 3000)
	if report := x.Compact(compactor.Options{}); len(report.Snapshots) != 1 || report.Compactions != 300 {
		t.Errorf("%+v", report)
	}
	x.ExpectWholeCommits(3000)
}

func TestOneFailingBucketHoldsBackThoseThatGoWithIt(t *testing.T) {
	for _, setting := range shownByCompaction {
		for _, waits := range []bool{true, false} {
			x := New(t, "k INT, v INT", "bucket=4", setting, fmt.Sprint("lookup-wait=", waits))
			x.CommitNewKeys(0, 50)
			x.CommitNewKeys(1, 50)
			x.Faults.Around(func(call Call, do func() error) error {
				if call.Op == "read" && strings.HasPrefix(call.Name, "bucket-2/") {
					return ErrInjected
				}
				return do()
			})
			report, err := compactor.Compact(t.Context(), x.Table, compactor.Options{})
			want := 3
			if waits || setting == "changelog-producer=full-compaction" {
				want = 0
			}
			if !errors.Is(err, ErrInjected) || report.Compactions != want {
				t.Fatalf("%s, lookup-wait=%t: %v after %+v", setting, waits, err, report)
			}
			x.Faults.Around(nil)
			x.Compact(compactor.Options{})
			x.ExpectTidy()
		}
	}
}

func TestAConflictInOneBucketHasAllPlannedAgain(t *testing.T) {
	for _, setting := range shownByCompaction {
		x := New(t, "k INT, v INT", "bucket=4", setting)
		x.CommitNewKeys(0, 50)
		x.CommitNewKeys(1, 50)
		other := x.Reopen()
		x.Faults.Before("create", "snapshot/", func() {
			other.Compact(compactor.Options{Buckets: other.Head().Sorted()[:1]})
			other.CommitNewKeys(2, 50)
		})
		report := x.Compact(compactor.Options{})
		if len(report.Snapshots) != 1 || report.Compactions != 4 || slices.Contains(x.Levels(), 0) {
			t.Fatalf("%s: the levels are %v after %+v", setting, x.Levels(), report)
		}
		x.ExpectTidy()
	}
}

// Some strategies must make room above level 0 before they can empty it, and in one bucket earlier than in another.
func TestEveryStrategyShowsWholeCommits(t *testing.T) {
	var waited int
	for seed, strategy := range []string{"universal", "leveled", "size-tiered", "incremental", "size-ratio", "cumulative", "time-window"} {
		x := New(t, "k INT, v INT", "bucket=3", "deletion-vectors.enabled=true", "num-levels=4", "tamp.strategy="+strategy)
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		for n := range 30 {
			x.CommitNewKeys(n, 4)
			if random.IntN(3) == 0 {
				continue
			}
			// Only some of what is due gets done before the next commit, as in a busy service.
			survey, err := compactor.TakeSurvey(t.Context(), x.Table, compactor.Options{})
			OK(t, err)
			waited += len(survey.Waiting)
			var results []*compactor.Result
			for _, plan := range survey.Plans {
				result, err := compactor.Execute(t.Context(), x.Table, plan, compactor.Resources{})
				OK(t, err)
				results = append(results, result)
			}
			_, err = compactor.Commit(t.Context(), x.Table, "test", results...)
			OK(t, err)
		}
		x.Compact(compactor.Options{})
		x.ExpectWholeCommits(4)
		if slices.Contains(x.Levels(), 0) {
			t.Errorf("%s: the levels are %v", strategy, x.Levels())
		}
	}
	if waited == 0 {
		t.Error("no bucket had to wait for another")
	}
}

func TestARegularFullCompactionTakesAllBucketsAlong(t *testing.T) {
	x := New(t, "k INT, p INT", "key=k,p", "partition=p", "changelog-producer=full-compaction", "full-compaction.delta-commits=3")
	x.Commit("1, 1")
	x.Commit("2, 1", "2, 2")
	due, _ := reasons(t, x, time.Now())
	Same(t, due, nil)
	x.Commit("3, 3")
	due, _ = reasons(t, x, time.Now())
	Same(t, due, []string{"delta commits", "delta commits", "delta commits"})
	x.Compact(compactor.Options{})
	if s := x.Head().Snapshot; s.ID != 4 || s.ChangelogRows != 4 {
		t.Errorf("%+v", s)
	}
}

func TestTheCompactionIntervalSpacesFullCompactions(t *testing.T) {
	settings := []string{
		"key=k,p", "partition=p", "changelog-producer=full-compaction", "changelog-producer.compaction-interval=10min", "file.compression=none",
	}
	InBubble(t, func(t *testing.T) { // It is midnight.
		x := New(t, "k INT, p INT", append(settings, "num-sorted-run.compaction-trigger=2", "compaction.size-ratio=100")...)
		x.Commit(Each(3000, func(i int) string { return fmt.Sprint(i*i, ", 1") })...)
		x.Full()
		time.Sleep(3 * time.Minute)
		x.Commit("-1, 1")
		x.Commit("-1, 1")
		x.Compact(compactor.Options{})
		expectLevels(t, x, 1, 2)
		due, next := reasons(t, x, time.Now())
		if len(due) > 0 || time.Until(next) != 7*time.Minute {
			t.Fatalf("%v is due, and the next at %v", due, next)
		}
		time.Sleep(7 * time.Minute)
		x.Commit("5, 2")
		due, _ = reasons(t, x, time.Now())
		Same(t, due, []string{"compaction interval", "with other buckets"})
		due, _ = reasons(t, x.With("full-compaction.delta-commits=100"), time.Now())
		Same(t, due, nil)
		x.Compact(compactor.Options{})

		x.Commit("6, 2")
		due, _ = reasons(t, x, time.Now().Add(-8*time.Hour)) // as seen from another time zone
		Same(t, due, []string{"compaction interval"})
	})
	InBubble(t, func(t *testing.T) {
		x := New(t, "k INT, p INT", append(settings, "write-only=false")...)
		w := x.Writer(writer.Options{CommitUser: "stream"})
		for i := range 4 {
			OK(t, w.Write(t.Context(), x.Batch(fmt.Sprint("1, ", i))))
			OK(t, w.Commit(t.Context(), int64(i)))
			if got := len(x.Changed(table.ChangeOptions{Snapshot: 1})); got != i/3*4 {
				t.Fatalf("there are %d changes at %v", got, time.Now())
			}
			time.Sleep(4 * time.Minute)
		}
		OK(t, w.Close(t.Context()))
		x.Commit("2, 0") // A batch does not wait for the interval.
		if got := len(x.Changed(table.ChangeOptions{Snapshot: 1})); got != 5 {
			t.Fatalf("there are %d changes after a batch", got)
		}
	})
}

func TestOnlyAFullCompactionHasTheIdentifierOfOne(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=2", "full-compaction.delta-commits=100")
	expectCompactedFull := func(want int) {
		t.Helper()
		rows, err := x.With("scan.mode=compacted-full").TryRows(table.ScanOptions{})
		OK(t, err)
		if len(rows) != want {
			t.Fatalf("it reads %d rows, want %d", len(rows), want)
		}
	}
	x.CommitNewKeys(0, 10)
	x.Full()
	for n := range 5 {
		x.CommitNewKeys(n+1, 10)
	}
	if report := x.Compact(compactor.Options{}); report.Compactions == 0 {
		t.Fatal("no minor compaction was due")
	}
	expectCompactedFull(10)
	x.CommitNewKeys(6, 10)
	x.Full()
	expectCompactedFull(70)

	plain := New(t, "k INT, v INT")
	for n := range 5 {
		plain.CommitNewKeys(n, 10)
	}
	plain.Compact(compactor.Options{})
	minor := plain.Head().Snapshot
	plain.CommitNewKeys(5, 10)
	plain.Full()
	if full := plain.Head().Snapshot; minor.Identifier != 1 || full.Identifier != snapshot.BatchIdentifier {
		t.Errorf("the identifiers are %d and %d", minor.Identifier, full.Identifier)
	}
}

func TestAWriterTakesAlongTheBucketsOfEarlierWriters(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=2", "write-only=false", "changelog-producer=full-compaction", "full-compaction.delta-commits=3")
	x.CommitNewKeys(0, 100)
	x.Commit("0, 1")
	x.Commit("0, 2")
	if s := x.Head().Snapshot; s.ID != 4 || s.ChangelogRows != 100 {
		t.Errorf("%+v", s)
	}
}

func TestFullCompactionsComeWithLookupCompactionToo(t *testing.T) {
	x := New(t, "k INT, v INT", "bucket=2", "deletion-vectors.enabled=true", "full-compaction.delta-commits=3")
	sinceFull := 0
	for n := range 12 {
		x.Commit(span(n*10, n*10+10, "0")...)
		x.Compact(compactor.Options{})
		sinceFull++
		if x.Head().Snapshot.Identifier == snapshot.BatchIdentifier {
			sinceFull = 0
		}
		if sinceFull != (n+1)%3 {
			t.Fatalf("commit %d is %d after a full compaction", n+1, sinceFull)
		}
	}
}

func TestFullCompactionsComeAlthoughMinorOnesReachTheTop(t *testing.T) {
	x := New(t, "k INT, v INT", "full-compaction.delta-commits=7")
	var fullAfter []int
	for n := 1; n <= 20; n++ {
		x.Commit(span(n*10, n*10+10, "0")...)
		x.Compact(compactor.Options{})
		if s := x.Head().Snapshot; s.Kind == snapshot.Compact && s.Identifier == snapshot.BatchIdentifier {
			fullAfter = append(fullAfter, n)
		}
	}
	if !slices.Equal(fullAfter, []int{7, 14}) {
		t.Errorf("full compactions came after the commits %v", fullAfter)
	}

	x.With("num-sorted-run.compaction-trigger=2").Compact(compactor.Options{})
	if report := x.Full(); report.Compactions != 0 || len(report.Snapshots) != 1 {
		t.Errorf("a request must give readers a snapshot, although there is no work: %+v", report)
	}
	if report := x.Full(); len(report.Snapshots) != 0 {
		t.Errorf("once is enough: %+v", report)
	}
	x.ExpectTidy()
}

func TestACompactionCountsOnceTowardsTheMinimumRetained(t *testing.T) {
	x := New(t, "k INT, v INT", "target-file-row-num=1000", "snapshot.time-retained=0ms", "snapshot.num-retained.min=3",
		"snapshot.num-retained.max=3")
	x.CommitNewKeys(0, 17_000)
	x.Compact(compactor.Options{Force: true})
	x.CommitNewKeys(1, 1)
	written := x.Head().ID()
	rewrite := func() {
		time.Sleep(2 * time.Millisecond)
		forced := x.With("tamp.forced-compaction.before=" + time.Now().Format(time.RFC3339Nano))
		time.Sleep(2 * time.Millisecond)
		if report := forced.Compact(compactor.Options{}); len(report.Snapshots) < 4 {
			t.Fatalf("it took only the snapshots %v", report.Snapshots)
		}
		_, err := x.Expire(t.Context(), table.ExpireOptions{})
		OK(t, err)
	}
	expectEarliest := func(want int64) {
		t.Helper()
		if got := x.Snapshots()[0].ID; got != want {
			t.Fatalf("the earliest snapshot is %d, want %d", got, want)
		}
	}
	rewrite()
	firstEnd := x.Head().ID()
	expectEarliest(written - 1)
	rewrite()
	expectEarliest(written)
	rewrite() // Compactions of an idle table do not pile up for ever.
	expectEarliest(firstEnd)
	x.ExpectTidy()
}
