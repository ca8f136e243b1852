package service_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/table"
)

func (s *served) metric(line string) bool {
	_, metrics := s.request("GET", "/metrics")
	return strings.Contains(metrics, line+"\n")
}

func isReadOfBucket(call Call, bucket int) bool {
	return call.Op == "read" && strings.Contains(call.Name, fmt.Sprint("/bucket-", bucket, "/"))
}

func TestEverySnapshotShowsWholeCommits(t *testing.T) {
	for _, setting := range []string{vectors, "changelog-producer=lookup", "changelog-producer=full-compaction"} {
		t.Run(setting, func(t *testing.T) {
			w := newWarehouse(t)
			x := w.create("t", "bucket=8", setting)
			x.CommitNewKeys(0, 400)
			x.CommitNewKeys(1, 400)
			open := gate(w, func(call Call) bool { return isReadOfBucket(call, 3) })
			defer open()
			// Merges above level 0 are heavy, and so run beside those that empty it.
			s := serve(t, service.Config{Slots: 3, SmallMerge: 4000}, w.faults)
			s.await("only the held bucket is left", func() bool { return len(s.Status().Tasks) == 1 && s.table("t").Queued == 0 })

			// The other buckets must not go ahead with these either.
			x.CommitNewKeys(2, 400)
			s.await("the commit is seen", func() bool { return s.table("t").Snapshot >= 3 })
			open()
			for n := 3; n < 12; n++ {
				x.CommitNewKeys(n, 400)
				if n%4 == 0 {
					s.act("compact", "t")
				}
			}
			s.awaitIdle("t", x)
			s.stop()
			x.ExpectWholeCommits(400)
			if slices.Contains(x.Levels(), 0) {
				t.Errorf("the levels are %v", x.Levels())
			}
			x.ExpectTidy()
		})
	}
}

func TestAFailingBucketHoldsBackItsGroupAndLeavesNothing(t *testing.T) {
	w := newWarehouse(t)
	waiting, eager := w.create("waiting", "bucket=4", vectors), w.create("eager", "bucket=4", vectors, "lookup-wait=false")
	for n := range 2 {
		waiting.CommitNewKeys(n, 100)
		eager.CommitNewKeys(n, 100)
	}
	var mended atomic.Bool
	w.faults.Around(func(call Call, do func() error) error {
		if !mended.Load() && isReadOfBucket(call, 2) {
			return ErrInjected
		}
		return do()
	})
	s := serve(t, service.Config{}, w.faults)
	s.await("the other buckets are compacted without lookup-wait", func() bool { return len(eager.Files()) == 5 })
	s.await("the error shows", func() bool { return strings.Contains(s.table("waiting").Message, "bucket 2") })
	waiting.Expect()
	mended.Store(true)
	s.awaitIdle("waiting", waiting)
	s.stop()
	if id := waiting.Head().ID(); id != 3 || slices.Contains(waiting.Levels(), 0) {
		t.Errorf("snapshot %d has the levels %v", id, waiting.Levels())
	}
	waiting.ExpectTidy()
}

func TestStoppingCommitsNoHalfOfAGroup(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "bucket=4", vectors)
	x.CommitNewKeys(0, 100)
	x.CommitNewKeys(1, 100)
	w.faults.Around(func(call Call, do func() error) error {
		if isReadOfBucket(call, 2) {
			<-call.Context.Done()
			return call.Context.Err()
		}
		return do()
	})
	s := serve(t, service.Config{}, w.faults)
	s.await("only the held bucket is left", func() bool { return len(s.Status().Tasks) == 1 && s.table("t").Queued == 0 })
	s.stop()
	x.Expect()
	x.ExpectTidy()
}

// unreliable gives back the first job of bucket 0, as when another service has won its result, and
// answers the first of bucket 1 with the result of an earlier plan.
type unreliable struct {
	earlier *compactor.Result
	seen    sync.Map
}

func (u *unreliable) Workers(context.Context) ([]service.Worker, error) {
	return []service.Worker{{Name: "w", Slots: map[string]int{service.FreshLane: 1, service.HeavyLane: 1}}}, nil
}

func (u *unreliable) Execute(ctx context.Context, job service.Job) (*compactor.Result, error) {
	_, isRepeat := u.seen.LoadOrStore(job.Plan.Bucket, true)
	switch {
	case !isRepeat && job.Plan.Bucket.Number == 0:
		return nil, service.ErrPlanAgain
	case !isRepeat && job.Plan.Bucket.Number == 1:
		return u.earlier, nil
	}
	return compactor.Execute(ctx, job.Table, job.Plan, compactor.Resources{})
}

func TestAGroupTakesOnlyTheResultsOfItsOwnPlans(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "bucket=4", vectors)
	x.CommitNewKeys(0, 100)
	x.CommitNewKeys(1, 100)
	plans, err := compactor.Plans(t.Context(), x.Table, compactor.Options{})
	OK(t, err)
	earlier, err := compactor.Execute(t.Context(), x.Table, plans[1], compactor.Resources{})
	OK(t, err)
	x.CommitNewKeys(2, 100)

	s := serve(t, service.Config{Executor: &unreliable{earlier: earlier}}, w.faults)
	s.awaitIdle("t", x)
	for outcome, count := range map[string]int{"returned": 2, "committed": 4, "aborted": 0} {
		if !s.metric(fmt.Sprintf(`tamp_tasks_total{lane="fresh",outcome=%q} %d`, outcome, count)) {
			t.Errorf("not %d tasks were %s", count, outcome)
		}
	}
	s.stop()
	x.ExpectWholeCommits(300)
	x.ExpectTidy()
}

// A stopped Flink job can be restored only while its last snapshot is in the table.
func TestAFullCompactionInManySnapshotsSparesAWritersLast(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "bucket=6", "snapshot.num-retained.min=2", "snapshot.time-retained=0ms")
	x.CommitNewKeys(0, 100)
	x.CommitNewKeys(1, 100)
	// Each bucket may finish only once the one before it is committed.
	var turn atomic.Int64
	w.faults.Around(func(call Call, do func() error) error {
		if call.Op == "upload" {
			for mine := turn.Add(1); x.Head().ID() <= mine && call.Context.Err() == nil; {
				time.Sleep(5 * time.Millisecond)
			}
		}
		return do()
	})
	s := serve(t, service.Config{}, w.faults)
	s.awaitIdle("t", x)
	s.act("compact", "t")
	s.await("all buckets are compacted", func() bool { return len(x.Files()) == 6 })
	s.stop()
	_, err := x.Expire(t.Context(), table.ExpireOptions{})
	OK(t, err)
	if all := x.Snapshots(); all[0].ID != 2 || len(all) != 7 {
		t.Errorf("there are %d snapshots from %d on", len(all), all[0].ID)
	}
}
