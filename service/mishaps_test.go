package service_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// grudging gives back every twelfth job, and is slow with the heavy ones.
type grudging struct{ jobs atomic.Int64 }

func (*grudging) Workers(context.Context) ([]service.Worker, error) {
	return []service.Worker{{Name: "w", Slots: map[string]int{service.FreshLane: 1, service.HeavyLane: 2}}}, nil
}

func (g *grudging) Execute(ctx context.Context, job service.Job) (*compactor.Result, error) {
	if g.jobs.Add(1)%12 == 0 {
		return nil, service.ErrPlanAgain
	}
	if job.Lane == service.HeavyLane {
		time.Sleep(40 * time.Millisecond)
	}
	return compactor.Execute(ctx, job.Table, job.Plan, compactor.Resources{})
}

func TestCommitsStayWholeThroughActionsRestartsAndASecondCompactor(t *testing.T) {
	const commits, keys = 20, 60
	for seed, settings := range [][]string{
		{vectors}, {vectors, "tamp.strategy=leveled"},
		{"changelog-producer=lookup", "tamp.strategy=size-tiered"}, {"changelog-producer=full-compaction"},
	} {
		t.Run(fmt.Sprint(settings), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			memory := store.NewMemory()
			x := NewIn(t, memory, "p INT, k INT, v INT", append(settings, "key=p,k", "partition=p", "bucket=2", "target-file-size=3kb")...)
			config := service.Config{Slots: 3, SmallMerge: 2500 + random.Int64N(6000)}
			if seed%2 == 1 {
				config.Executor = new(grudging)
			}
			var s *served
			var name string
			start := func() {
				s = serve(t, config, memory)
				s.await("the table is found", func() bool { return len(s.Status().Tables) == 1 })
				name = s.Status().Tables[0].Name
			}
			start()
			for n := range commits {
				partitions := 1 + random.IntN(3)
				x.Commit(Each(keys, func(i int) string { return fmt.Sprint(i%partitions, ",", i*1000+n, ",", n) })...)
				s.Notify(memory.String())
				time.Sleep(time.Duration(random.IntN(50)) * time.Millisecond)
				switch action := []string{"compact", "rewrite", "abort", "pause", "restart", "rival", "", ""}[random.IntN(8)]; action {
				case "compact", "rewrite", "abort":
					s.act(action, name)
				case "pause":
					s.act("pause", name)
					s.await("it is paused", func() bool { return s.table(name).Paused })
					s.act("resume", name)
					s.await("it has resumed", func() bool { return !s.table(name).Paused })
				case "restart":
					s.stop()
					start()
				case "rival":
					x.Reopen().Compact(compactor.Options{Full: n%2 == 0})
					s.Notify(memory.String())
				}
			}
			s.await("all is done", func() bool { return !slices.Contains(x.Levels(), 0) && len(x.Stored("tamp")) == 0 })
			s.stop()
			x.ExpectWholeCommits(keys)
			rows, err := x.TryRows(table.ScanOptions{})
			OK(t, err)
			if len(rows) != commits*keys {
				t.Errorf("there are %d rows", len(rows))
			}
			x.ExpectTidy()
		})
	}
}
