package compactor_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/table"
)

// dueForReview returns a table under auto with rows in level 0, and enough snapshots for the first review.
// It also names a file that has been replaced, and that only a review has a reason to read.
func dueForReview(t *testing.T) (x *Table, replaced string) {
	x = New(t, "k INT, v INT", "tamp.strategy=auto", "deletion-vectors.enabled=true")
	x.Commit("1,0")
	replaced = x.Files()[0].Name
	x.Commit("1,1")
	x.Compact(compactor.Options{})
	for v := range 20 {
		x.Commit(fmt.Sprint("1,", v))
	}
	return x, replaced
}

func wasReviewed(t *testing.T, x *Table) bool {
	t.Helper()
	survey, err := compactor.TakeSurvey(t.Context(), x.Reopen().Table, compactor.Options{})
	OK(t, err)
	return strings.Contains(survey.Strategy.Why, "over the last")
}

func TestTheReviewBeginsOnlyOnceTheRowsShow(t *testing.T) {
	for name, compact := range map[string]func(*testing.T, *Table){
		"Compact": func(_ *testing.T, x *Table) { x.Compact(compactor.Options{}) },
		"three steps": func(t *testing.T, x *Table) {
			_, err := compactor.Commit(t.Context(), x.Table, "", execute(t, x, compactor.Options{})...)
			OK(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			x, replaced := dueForReview(t)
			reader := x.Reopen()
			var seen []string
			var readErr error
			x.Faults.Before("read", "bucket-0/"+replaced, func() { seen, readErr = reader.TryRows(table.ScanOptions{}) })
			compact(t, x)
			OK(t, readErr)
			Same(t, seen, []string{"1,19"})
			if !wasReviewed(t, x) {
				t.Error("auto was not reviewed")
			}
			x.Expect("1,19")
			x.ExpectTidy()
		})
	}
}

func TestAReviewIsDoneOnceAndOutlastsAnEarlierPlan(t *testing.T) {
	x, _ := dueForReview(t)
	x.RemoveFromSnapshot(x.Head().ID(), "properties") // as in a snapshot from Java, so that the plan repeats the notes
	x = x.Reopen()
	results := execute(t, x, compactor.Options{})
	if results[0].Notes == "" || wasReviewed(t, x) {
		t.Fatalf("the result has the notes %q", results[0].Notes)
	}
	results[0].ReviewDue = false

	for _, isDue := range []bool{true, false} {
		s, err := compactor.Review(t.Context(), x.Table, "")
		OK(t, err)
		if (s != nil) != isDue {
			t.Fatalf("a review is due: %v, and its snapshot is %v", isDue, s)
		}
	}
	_, err := compactor.Commit(t.Context(), x.Table, "", results...)
	OK(t, err)
	if !wasReviewed(t, x) {
		t.Error("the plan's notes have replaced those of the review")
	}
}

func TestAReviewThatFailsDoesNotFailTheCompaction(t *testing.T) {
	x, _ := dueForReview(t)
	reviewSnapshot := fmt.Sprint("snapshot/snapshot-", x.Head().ID()+2)
	x.Faults.Around(func(call Call, do func() error) error {
		if call.Name == reviewSnapshot && call.Op == "create" {
			return errors.New("access denied")
		}
		return do()
	})
	if report := x.Compact(compactor.Options{}); len(report.Snapshots) != 1 || wasReviewed(t, x) {
		t.Fatalf("it committed the snapshots %v", report.Snapshots)
	}
	x.Expect("1,19")

	x.Faults.Around(nil)
	x.Commit("1,20")
	if report := x.Compact(compactor.Options{}); len(report.Snapshots) != 2 || !wasReviewed(t, x) {
		t.Errorf("the next compaction committed the snapshots %v, and no review", report.Snapshots)
	}
}
