package service

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/snapshot"
)

// commitDelay is how long a result waits for those of the table's other buckets, to share their commit.
const commitDelay = 200 * time.Millisecond

// toleratedConflicts is how many in a row are planned again at once. More are a failure.
const toleratedConflicts = 3

// commitFinished commits the finished tasks, or returns when it will.
func (k *keeper) commitFinished(ctx context.Context, now bool) (later time.Time) {
	var tasks []*task
	k.locked(func() { tasks, later = k.takeFinished(now) })
	if len(tasks) == 0 {
		return later
	}
	// Merges of upper levels go last, as they may have to catch up with the others.
	var quick, upper []*task
	for _, t := range tasks {
		if t.plan.UpperBasis == "" {
			quick = append(quick, t)
		} else {
			upper = append(upper, t)
		}
	}
	k.commit(ctx, quick)
	k.commit(ctx, upper)
	k.locked(func() {
		for _, t := range tasks {
			k.settle(t)
		}
	})
	k.replan.Store(true)
	return later
}

// takeFinished returns the tasks to commit, or else the time at which there will be some. It needs s.mu.
func (k *keeper) takeFinished(now bool) (tasks []*task, later time.Time) {
	k.handleGroupFailures()
	if len(k.group) > 0 && k.group.hasFinished() {
		k.group = nil
		now = true
	}
	// A merge of a bucket's upper levels waits for the group too. If it went first, the group's plan for the bucket would conflict.
	var waiting []*task
	for _, t := range k.finished {
		if k.group[t.plan.Bucket] != nil {
			waiting = append(waiting, t)
		} else {
			tasks = append(tasks, t)
		}
	}
	if len(tasks) == 0 {
		return nil, later
	}
	at := tasks[0].ended.Add(commitDelay)
	if !now && at.After(time.Now()) && k.hasFreshTasks() {
		return nil, at
	}
	k.finished = waiting
	return tasks, later
}

// hasFreshTasks reports whether any are queued or running. It needs s.mu.
func (k *keeper) hasFreshTasks() bool {
	for t := range k.service.running {
		if t.keeper == k && t.lane == FreshLane {
			return true
		}
	}
	return slices.ContainsFunc(k.queue, func(t *task) bool { return t.lane == FreshLane })
}

// commit leaves each task's outcome in its err.
func (k *keeper) commit(ctx context.Context, tasks []*task) {
	// One look at them all, or an abort could take half of a group.
	aborted := map[*task]bool{}
	k.locked(func() {
		for _, t := range tasks {
			aborted[t] = t.aborted
		}
	})
	var results []*compactor.Result
	tasks = slices.DeleteFunc(tasks, func(t *task) bool {
		if t.err == nil && aborted[t] {
			compactor.Discard(ctx, t.table, t.result)
			t.err = context.Canceled
		} else if t.err == nil {
			t.err = compactor.Rebase(ctx, t.table, t.result)
		}
		if t.err == nil {
			t.result.CompactionID = k.compactionID
			results = append(results, t.result)
		}
		return t.err != nil
	})
	if len(tasks) == 0 {
		return
	}
	s, err := compactor.Commit(ctx, tasks[0].table, k.service.user, results...)
	conflict, _ := errors.AsType[*snapshot.ConflictError](err)
	var committed, bytes int64
	for _, t := range tasks {
		if s == nil || conflict != nil && slices.Contains(conflict.Buckets, t.plan.Bucket) {
			t.err = err
		} else {
			committed, bytes = committed+1, bytes+t.result.Cost.OutputBytes
		}
	}
	if s != nil {
		k.service.metrics.commits.Inc()
		k.log.Info("compacted", "snapshot", s.ID, "buckets", committed, "reason", tasks[0].result.Reason, "output_bytes", bytes)
	}
}

// release takes a task off its bucket. It needs s.mu.
func (k *keeper) release(t *task) {
	id := t.plan.Bucket
	k.started[id] = slices.DeleteFunc(k.started[id], func(other *task) bool { return other == t })
	if len(k.started[id]) == 0 {
		delete(k.started, id)
	}
}

// settle frees a task's bucket, and counts its outcome. It needs s.mu.
func (k *keeper) settle(t *task) {
	id, m := t.plan.Bucket, k.service.metrics
	k.release(t)
	// What was queued for the bucket was planned before this.
	k.queue = slices.DeleteFunc(k.queue, func(other *task) bool { return other.plan.Bucket == id })
	k.conflicts[id]++
	if !errors.Is(t.err, snapshot.ErrConflict) {
		delete(k.conflicts, id)
	}
	if t.lane == HeavyLane {
		delete(k.heavySince, id)
	}
	outcome := "committed"
	switch {
	case t.err == nil:
		delete(k.failures, id)
		if t.result.Reason == compactor.Requested {
			delete(k.requested, id)
		}
		m.bytes.WithLabelValues("input").Add(float64(t.result.Cost.InputBytes))
		m.bytes.WithLabelValues("output").Add(float64(t.result.Cost.OutputBytes))
		m.duration.WithLabelValues(t.lane).Observe(t.ended.Sub(t.started).Seconds())
		m.wait.WithLabelValues(t.lane).Observe(t.started.Sub(t.queued).Seconds())
	case t.aborted || errors.Is(t.err, context.Canceled):
		outcome = "aborted"
	case errors.Is(t.err, ErrPlanAgain):
		outcome = "returned"
	case errors.Is(t.err, snapshot.ErrConflict) && k.conflicts[id] <= toleratedConflicts:
		outcome = "conflict"
	default:
		outcome, k.failures[id] = "failed", k.failures[id].after(t.err)
		k.report("compact", k.failures[id], "partition", t.partition, "bucket", id.Number)
	}
	m.tasks.WithLabelValues(t.lane, outcome).Inc()
}
