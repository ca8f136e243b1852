package service

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/table"
)

const (
	// agingStep is the wait that counts as one point of score, so that nothing starves.
	agingStep = time.Second
	// longestPostponement is how long a merge of upper levels waits for level 0 to be empty.
	longestPostponement = 5 * time.Second
	// lowGainAmplification is the space amplification of a bucket that is four fifths one run.
	lowGainAmplification = 1.25
)

// task is one plan in the service's hands. It is queued, started, finished, and then committed or discarded.
type task struct {
	keeper    *keeper
	table     *table.Table
	plan      *compactor.Plan
	lane      string
	partition string
	// rows and bytes are what it has to read.
	rows, bytes int64
	score       int
	// lowGain tasks wait for a moment when nothing else runs, or for the table's off-peak hours.
	lowGain   bool
	isOffPeak func(time.Time) bool
	// belowLongMerge is set if it was planned to run while its bucket's upper levels are being merged.
	belowLongMerge bool
	rowsDone       atomic.Int64

	// Service.mu guards the rest.
	planned, queued, started, ended time.Time
	// returns counts the times that the Executor gave it back, and it was queued again for its group.
	returns int
	worker  string
	cancel  context.CancelFunc
	aborted bool
	result  *compactor.Result
	err     error
}

// dueAt orders tasks: each point of score puts a task one agingStep ahead of those queued at the same time.
func (t *task) dueAt() time.Time { return t.queued.Add(-time.Duration(t.score) * agingStep) }

// mergesOnlyUpperLevels reports a task that leaves levels 0 and 1 to others; see compactor.Plan.UpperBasis.
func (t *task) mergesOnlyUpperLevels() bool { return t.plan.UpperBasis != "" }

// progress goes from 0 to 1.
func (t *task) progress() float64 { return min(float64(t.rowsDone.Load())/float64(max(t.rows, 1)), 1) }

// abort ends a task that has started, and keeps its result from being committed.
func (t *task) abort() {
	t.aborted = true
	t.cancel()
}

// tasksFor makes a task of each plan.
//
// A plan that empties level 0 may come with a long merge that it has postponed. While rows keep arriving there
// is always a level 0 to empty, so that merge gets a task as well once it has been due for longestPostponement.
func (k *keeper) tasksFor(plans []*compactor.Plan, shapes map[manifest.Bucket]compactor.Shape, busy map[manifest.Bucket]bool) []*task {
	var tasks []*task
	now := time.Now()
	heavySince := map[manifest.Bucket]time.Time{}
	for _, p := range plans {
		id := p.Bucket
		t := k.newTask(p, shapes[id], now)
		t.belowLongMerge = busy[id]
		tasks = append(tasks, t)
		if t.lane != HeavyLane && p.Postponed == nil {
			continue
		}
		heavySince[id] = earliest(k.work.heavySince[id], now)
		if t.lane == HeavyLane {
			t.queued = heavySince[id]
		} else if now.Sub(heavySince[id]) > longestPostponement {
			tasks = append(tasks, k.newTask(p.Postponed, shapes[id], heavySince[id]))
		}
	}
	k.work.heavySince = heavySince
	return tasks
}

func (k *keeper) newTask(p *compactor.Plan, shape compactor.Shape, queued time.Time) *task {
	current := k.loaded.spec
	t := &task{
		keeper:    k,
		table:     k.loaded.table,
		plan:      p,
		lane:      FreshLane,
		score:     shape.Score,
		isOffPeak: current.IsOffPeak,
		planned:   k.seen.lookedAt,
		queued:    queued,
	}
	t.partition, _ = current.PartitionPath([]byte(p.Bucket.Partition)) // It is only for display.
	t.rows, t.bytes = p.ToRead()
	if t.bytes > k.service.config.SmallMerge {
		t.lane = HeavyLane
		isAwaited := p.Reason == compactor.Requested || p.Reason == compactor.Scheduled || p.Together
		readsSuffer := shape.Score >= current.CompactionTrigger
		t.lowGain = !isAwaited && !readsSuffer && shape.SpaceAmplification() < lowGainAmplification
	}
	return t
}
