package advisor_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor/internal/advisor"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func sourceOf(t *testing.T, x *Table) advisor.Source {
	t.Helper()
	s, err := x.Schema(t.Context())
	OK(t, err)
	return advisor.Source{Store: x.Store(), Log: x.Log(), Spec: spec.Inspect(s)}
}

func mergeNothing(*advisor.Bucket) advisor.Planner {
	return func(context.Context, time.Time) (*advisor.Plan, error) { return nil, nil }
}

func mergeEverything(b *advisor.Bucket) advisor.Planner {
	return func(context.Context, time.Time) (*advisor.Plan, error) {
		if len(b.Files()) < 2 {
			return nil, nil
		}
		newestFirst := slices.Clone(b.Files())
		slices.Reverse(newestFirst)
		return &advisor.Plan{Inputs: b.Files(), Rewrites: []advisor.Rewrite{{Files: newestFirst, Level: 5}}}, nil
	}
}

// Four commits write the same rows. Without merges, the bucket holds 1, 2, 3 and then 4 copies, which is
// 2.5 on average. With a merge after each commit but the first, it holds one, and seven files are written for four.
func TestTheCostsOfTwoSimplePlanners(t *testing.T) {
	x := New(t, "k INT, v INT")
	for range 4 {
		x.Commit(Each(500, func(i int) string { return fmt.Sprint(i, ",", i*i%991) })...)
	}
	source := sourceOf(t, x)
	recording, err := advisor.Record(t.Context(), source, 100, 1)
	OK(t, err)

	for _, c := range []struct {
		name               string
		planner            func(*advisor.Bucket) advisor.Planner
		write, read, space float64
	}{
		{name: "no merges", planner: mergeNothing, write: 1, read: 2.5, space: 2.5},
		{name: "full merges", planner: mergeEverything, write: 1.75, read: 1, space: 1},
	} {
		got, err := recording.Replay(t.Context(), source.Spec, c.planner)
		OK(t, err)
		isNear := func(a, b float64) bool { return math.Abs(a/b-1) < 0.01 }
		if !isNear(got.WriteAmplification, c.write) || got.ReadAmplification != c.read || !isNear(got.SpaceAmplification, c.space) {
			t.Errorf("%s: got %+v, want to write %g, read %g and store %g", c.name, got, c.write, c.read, c.space)
		}
	}
}

func TestAnEmptyTableHasNoHistory(t *testing.T) {
	_, err := advisor.Record(t.Context(), sourceOf(t, New(t, "k INT, v INT")), 100, 1)
	if !errors.Is(err, advisor.ErrNoHistory) {
		t.Errorf("got %v", err)
	}
}
