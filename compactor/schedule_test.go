package compactor_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/table"
)

func reasons(t *testing.T, x *Table, at time.Time) (reasons []string, next time.Time) {
	t.Helper()
	survey, err := compactor.SurveyAt(t.Context(), x.Table, compactor.Options{}, at)
	OK(t, err)
	for _, p := range survey.Plans {
		reasons = append(reasons, p.Reason)
	}
	return reasons, survey.NextDue
}

func TestTimeMakesCompactionsDue(t *testing.T) {
	for setting, reason := range map[string]string{
		"tamp.full-compaction.cron=0 3 1 1 *":                                             "cron",
		"tamp.full-compaction.idle-time=1h":                                               "quiet partition",
		"tamp.auto-compaction.period=1h":                                                  "periodic",
		"tamp.forced-compaction.before=" + time.Now().Add(time.Hour).Format(time.RFC3339): "forced",
	} {
		for _, key := range [][]string{{"key=k"}, {"key=", "bucket=-1"}} {
			x := New(t, "k INT", append(key, setting)...)
			x.Commit("1")
			x.Commit("2")
			due, next := reasons(t, x, time.Now())
			Same(t, due, nil)
			due, _ = reasons(t, x, next.Add(-time.Millisecond))
			Same(t, due, nil)
			due, _ = reasons(t, x, next)
			Same(t, due, []string{reason})
		}
	}
}

func TestAPartitionIsQuietOnlyWhenAllItsBucketsAre(t *testing.T) {
	x := New(t, "k INT, p INT", "key=k,p", "partition=p", "bucket=2", "tamp.full-compaction.idle-time=1h")
	x.Commit(Each(20, func(i int) string { return fmt.Sprint(i, ",", i%2) })...)
	time.Sleep(5 * time.Millisecond)
	between := time.Now().Add(-2 * time.Millisecond)
	x.Commit("0, 0")
	due, _ := reasons(t, x, between.Add(time.Hour))
	Same(t, due, []string{"quiet partition", "quiet partition"})
}

func TestOldFilesAreRewritten(t *testing.T) {
	for mode, levels := range map[string][]int{"store": {4, 5, 5, 5, 5, 5, 5}, "partition": {5, 5, 5, 5, 5, 5}} {
		x := New(t, "k INT, v INT", "deletion-vectors.enabled=true", "target-file-row-num=1000")
		x.Commit(Each(6000, func(i int) string { return fmt.Sprint(i, ",", i*i%9973) })...)
		x.Compact(compactor.Options{Force: true})
		x.Commit("5, 0")
		x.Compact(compactor.Options{})
		time.Sleep(5 * time.Millisecond)
		report := x.With("tamp.auto-compaction.period=1ms", "tamp.auto-compaction.mode="+mode).Compact(compactor.Options{})
		expectLevels(t, x, levels...)
		if report.InputFiles != 7 || report.OutputRows != 6000 {
			t.Errorf("mode %s: %+v", mode, report)
		}
		x.ExpectWhere("k IN (4, 5)", "4,16", "5,0")

		time.Sleep(2 * time.Millisecond)
		forced := x.With("tamp.forced-compaction.before=" + time.Now().Format(time.RFC3339Nano))
		time.Sleep(2 * time.Millisecond)
		if report := forced.Compact(compactor.Options{}); report.InputFiles != len(levels) || report.Compactions < 2 {
			t.Errorf("a forced rewrite must take every file, in steps: %+v", report)
		}
		if report := forced.Compact(compactor.Options{}); report.Compactions > 0 {
			t.Errorf("a forced rewrite is done twice: %+v", report)
		}
		x.ExpectTidy()
	}
}

// One table is compacted plainly. In its twin, level 0 is emptied several times during each merge of the upper levels.
func TestQuickCompactionsBelowALongOne(t *testing.T) {
	for seed, settings := range []string{
		"deletion-vectors.enabled=true", "deletion-vectors.enabled=true changelog-producer=lookup sequence.field=v", "changelog-producer=lookup",
		"deletion-vectors.enabled=true merge-engine=aggregation fields.v.aggregate-function=sum", "merge-engine=first-row ignore-delete=true",
		"changelog-producer=lookup merge-engine=aggregation fields.v.aggregate-function=sum",
		"deletion-vectors.enabled=true target-file-row-num=1000",
	} {
		ctx := t.Context()
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		plain := New(t, "k INT, v INT", strings.Fields(settings)...)
		split := New(t, "k INT, v INT", strings.Fields(settings)...)
		run := func(options compactor.Options) *compactor.Result {
			plans, err := compactor.Plans(ctx, split.Table, options)
			OK(t, err)
			if len(plans) == 0 {
				return nil
			}
			result, err := compactor.Execute(ctx, split.Table, plans[0], compactor.Resources{})
			OK(t, err)
			return result
		}
		commit := func(r *compactor.Result) {
			OK(t, compactor.Rebase(ctx, split.Table, r))
			_, err := compactor.Commit(ctx, split.Table, "c", r)
			OK(t, err)
		}
		busy := compactor.Options{Busy: map[manifest.Bucket]bool{}}
		write := func(rows int) {
			batch := Each(rows, func(int) string {
				return fmt.Sprint([]string{"", "", "", "-D "}[random.IntN(4)], random.IntN(4000), ",", random.IntN(99))
			})
			plain.Commit(batch...)
			plain.Compact(compactor.Options{})
			split.Commit(batch...)
			commit(run(busy))
			consumer := table.ChangeOptions{Consumer: "c", Snapshot: 1}
			Same(t, split.Changed(consumer), plain.Changed(consumer))
		}
		write(5000)
		busy.Busy[split.Head().Sorted()[0]] = true
		var rebased int
		for range 6 {
			write(300)
			write(300)
			long := run(compactor.Options{Full: true, QuickBytes: 1})
			if long == nil {
				continue
			}
			if long.UpperBasis != "" {
				rebased++
				for range 1 + random.IntN(5) {
					write(100)
				}
			}
			split.ExpireAll() // with the vectors that it was planned on
			commit(long)
			want, err := plain.TryRows(table.ScanOptions{})
			OK(t, err)
			split.Expect(want...)
		}
		if rebased < 2 {
			t.Errorf("%s: only %d merges ran beside others", settings, rebased)
		}
		split.ExpectTidy()
	}
}

func TestALargePlanIsSplitOnlyWhileRowsArrive(t *testing.T) {
	x := New(t, "k INT, v INT", "deletion-vectors.enabled=true", "num-levels=4")
	x.Commit(Each(9000, func(i int) string { return fmt.Sprint(i*i, ",", i*i%991) })...)
	x.Full()
	plan := func(at time.Time) *compactor.Plan {
		survey, err := compactor.SurveyAt(t.Context(), x.Table, compactor.Options{Full: true, QuickBytes: 5000}, at)
		OK(t, err)
		return survey.Plans[0]
	}
	for _, rows := range []int{600, 1} {
		x.Commit(Each(rows, func(i int) string { return fmt.Sprint(i*i*7, ",", i*i%991) })...)
		if p := plan(time.Now()); p.Reason != "level 0" || (p.Postponed != nil) != (rows == 1) {
			t.Fatalf("with %d new rows: %+v", rows, p)
		}
		x.Compact(compactor.Options{})
	}
	expectLevels(t, x, 1, 2, 3)
	now := plan(time.Now())
	later := plan(time.Now().Add(time.Hour))
	if now.Cost().InputFiles != 2 || later.Cost().InputFiles != 3 {
		t.Errorf("now %+v, and later %+v", now.Cost(), later.Cost())
	}
}

func TestRebaseLeavesARealConflict(t *testing.T) {
	x := New(t, "k INT, v INT", "deletion-vectors.enabled=true")
	x.Commit(Each(3000, func(i int) string { return fmt.Sprint(i*i, ",", i*i%991) })...)
	x.Full()
	x.Commit("1, 2")
	x.Compact(compactor.Options{})
	plans, err := compactor.Plans(t.Context(), x.Table, compactor.Options{Full: true})
	OK(t, err)
	result, err := compactor.Execute(t.Context(), x.Table, plans[0], compactor.Resources{})
	OK(t, err)
	x.Commit("1, 3")
	x.Compact(compactor.Options{})
	OK(t, compactor.Rebase(t.Context(), x.Table, result))
	_, err = compactor.Commit(t.Context(), x.Table, "c", result)
	Refused(t, err, "conflict")
	x.ExpectWhere("k = 1", "1,3")
	x.ExpectTidy()
}
