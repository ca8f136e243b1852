package compactor_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/writer"
)

func describePlans(s *compactor.Survey) (lines []string) {
	for _, p := range s.Plans {
		lines = append(lines, fmt.Sprintf("%x %s %d %+v", p.Bucket, p.Reason, p.Level, p.Cost()))
	}
	return lines
}

func TestASurveyorAgreesWithWholeSurveys(t *testing.T) {
	settings := []string{
		"tamp.strategy=universal", "deletion-vectors.enabled=true", "full-compaction.delta-commits=4", "tamp.strategy=time-window",
	}
	for seed, setting := range settings {
		x := New(t, "k INT, p INT", "key=k,p", "partition=p", "bucket=2", "tamp.time-window.column=k", "tamp.time-window.size=10s", setting)
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		other := x.Reopen()
		var surveyor compactor.Surveyor
		for step := range 80 {
			options := compactor.Options{FullBuckets: map[manifest.Bucket]bool{}}
			rows := Each(3, func(int) string { return fmt.Sprint(step/3+random.IntN(4), ",", random.IntN(4)) })
			switch random.IntN(12) {
			case 0:
				OK(t, other.TryCommit(writer.Options{Overwrite: true}, 1, rows...))
			case 1:
				_, err := other.Alter(t.Context(), schema.SetOption("compaction.size-ratio", fmt.Sprint(random.IntN(200))))
				OK(t, err)
			case 2, 3:
				other.Compact(compactor.Options{Where: "p = ?", Args: []any{random.IntN(4)}})
			case 4:
				for _, id := range x.Head().Sorted() {
					options.FullBuckets[id] = random.IntN(2) == 0
				}
			default:
				other.Commit(rows...)
			}
			got, err := surveyor.Take(t.Context(), x.Table, options)
			OK(t, err)
			want, err := compactor.TakeSurvey(t.Context(), other.Table, options)
			OK(t, err)
			Same(t, describePlans(got), describePlans(want))
			wantShapes, _, err := compactor.Shapes(want.Schema, want.State)
			if shapes, _ := surveyor.Shapes(); err != nil || !maps.Equal(shapes, wantShapes) {
				t.Fatalf("%s, step %d: the shapes are %v, want %v (%v)", setting, step, shapes, wantShapes, err)
			}
		}
	}
}

// The new table's schema has the same id as the old one's, and here more columns.
func TestATableThatIsDroppedAndCreatedAgainIsAnotherTable(t *testing.T) {
	files := store.NewMemory()
	old := NewIn(t, files, "k INT")
	old.Commit("1")
	w := old.Writer(writer.Options{})
	late := old.Batch("2")
	surveyor := new(compactor.Surveyor)
	_, err := surveyor.Take(t.Context(), old.Table, compactor.Options{})
	OK(t, err)

	OK(t, files.Delete(t.Context(), old.Stored("")...))
	time.Sleep(2 * time.Millisecond) // Schemas are stamped in milliseconds.
	x := NewIn(t, files, "k INT, v INT")
	for range 5 {
		x.Commit("1, 7")
	}
	survey, err := surveyor.Take(t.Context(), old.Table, compactor.Options{})
	OK(t, err)
	result, err := compactor.Execute(t.Context(), old.Table, survey.Plans[0], compactor.Resources{})
	OK(t, err)
	_, err = compactor.Commit(t.Context(), old.Table, "test", result)
	OK(t, err)
	x.Expect("1,7")

	OK(t, w.Write(t.Context(), late))
	Refused(t, w.Commit(t.Context(), 1), "dropped and created again")
	x.Expect("1,7")
}
