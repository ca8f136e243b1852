package compactor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/table"
)

func inLevel0(f *manifest.File) bool { return f.Level == 0 }

func rowsPerFile(x *Table) (rows []int64) {
	for _, f := range x.Files() {
		rows = append(rows, f.Rows)
	}
	slices.Sort(rows)
	return rows
}

func expectFiles(t *testing.T, x *Table, where string, want int) {
	t.Helper()
	scan, err := x.PlanScan(t.Context(), table.ScanOptions{Where: where})
	OK(t, err)
	if scan.Files != want {
		t.Errorf("%d files may hold %s, want %d", scan.Files, where, want)
	}
}

// GreptimeDB's example: [0, 3], [3, 8] and [8, 10], in windows of four seconds. An INT time is in seconds.
func TestAStrictWindowCutsAtItsBounds(t *testing.T) {
	for _, key := range []string{"k,v", "v,k"} {
		x := New(t, "k INT, v INT", "key="+key, "tamp.time-window.column=k")
		for _, times := range [][2]int{{0, 3}, {3, 8}, {8, 10}} {
			x.Commit(slices.Concat(span(times[0], times[1]+1, "1"), span(times[0], times[1]+1, "2"))...)
		}
		x.Compact(compactor.Options{Window: 4 * time.Second})
		if got := rowsPerFile(x); !slices.Equal(got, []int64{6, 8, 8}) {
			t.Errorf("with the key %s, the files have %v rows", key, got)
		}
		for _, window := range []string{"0 AND 3", "4 AND 7", "8 AND 10"} {
			expectFiles(t, x, "k BETWEEN "+window, 1)
		}
		x.Expect(slices.Concat(span(0, 11, "1"), span(0, 11, "2"))...)
		x.ExpectTidy()
	}
}

func TestAStrictWindowNamesTheAlternative(t *testing.T) {
	for words, settings := range map[string][]string{
		"no timestamp or DATE":        nil,
		"v is not in the primary key": {"tamp.time-window.column=v"},
		"put v first in the key":      {"key=k,v", "tamp.time-window.column=v"},
		"partition it by time":        {"key=", "bucket=-1"},
	} {
		x := New(t, "k INT, v INT", settings...)
		x.Commit("1,0", "2,1000")
		_, err := compactor.Compact(t.Context(), x.Table, compactor.Options{Window: time.Second})
		Refused(t, err, words)
	}
}

func TestWindowsCloseAsOneRunAndExpireUnread(t *testing.T) {
	x := New(t, "k INT, v INT", "tamp.strategy=time-window", "tamp.time-window.column=k", "tamp.time-window.size=100s",
		"tamp.time-window.ttl=1000s")
	for from := 0; from < 350; from += 25 {
		time.Sleep(time.Millisecond) // Commits of one millisecond would all count as the latest.
		x.Commit(span(max(from-10, 0), from+25, "1")...)
		compactAt(t, x, compactor.Options{}, time.Unix(400, 0))
	}
	expectFiles(t, x, "k < 100", 1)
	expectFiles(t, x, "k BETWEEN 100 AND 199", 1)
	x.Faults.Calls()
	compactAt(t, x, compactor.Options{}, time.Unix(1250, 0))
	if reads := x.Faults.Names("read"); len(reads) > 0 {
		t.Errorf("expiry read %v", reads)
	}
	x.Expect(span(200, 350, "1")...)
}

func TestWindowsOfWriteTimeCloseByTheClock(t *testing.T) {
	x := New(t, "k INT, v INT", "tamp.strategy=time-window", "tamp.time-window.size=3650d")
	for v := range 3 {
		x.Commit(span(0, 10, fmt.Sprint(v))...)
	}
	survey, err := compactor.TakeSurvey(t.Context(), x.Table, compactor.Options{})
	OK(t, err)
	if len(survey.Plans) > 0 || !survey.NextDue.After(time.Now()) {
		t.Fatalf("an active window with three runs has %d plans, and is next due at %v", len(survey.Plans), survey.NextDue)
	}
	compactAt(t, x, compactor.Options{}, survey.NextDue)
	expectLevels(t, x, 5)
	x.Expect(span(0, 10, "2")...)
}

func TestAnInferredWindowIsKept(t *testing.T) {
	x := New(t, "k INT, v INT", "tamp.strategy=time-window", "tamp.time-window.column=k")
	for _, hours := range []int{4, 4, 4, 4, 4, 100} {
		x.Commit("0,1", fmt.Sprint(hours*3600, ",1"))
		x.Compact(compactor.Options{})
		survey, err := compactor.TakeSurvey(t.Context(), x.Reopen().Table, compactor.Options{})
		OK(t, err)
		if !strings.Contains(survey.Strategy.Why, "12 h") {
			t.Fatalf("after a file of %d h: %s", hours, survey.Strategy.Why)
		}
	}
}
