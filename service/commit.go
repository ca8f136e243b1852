package service

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/snapshot"
)

const (
	// commitDelay is how long a result waits for those of the table's other buckets, to share their commit.
	commitDelay = 200 * time.Millisecond
	// toleratedConflicts is how many conflicts in a row are planned again at once. More are a failure.
	toleratedConflicts = 3
)

// haste says whether finished tasks may wait for others.
type haste int

const (
	mayWait haste = iota
	atOnce
)

// commitFinished commits the tasks that have finished. If they are to wait for others, it returns until when.
func (k *keeper) commitFinished(ctx context.Context, h haste) (later time.Time) {
	var tasks []*task
	k.locked(func() { tasks, later = k.takeFinished(h) })
	if len(tasks) == 0 {
		return later
	}
	// Merges of upper levels go last, as they may have to catch up with the others.
	var lower, upper []*task
	for _, t := range tasks {
		if t.mergesOnlyUpperLevels() {
			upper = append(upper, t)
		} else {
			lower = append(lower, t)
		}
	}
	k.commit(ctx, lower)
	k.commit(ctx, upper)
	k.locked(func() {
		for _, t := range tasks {
			k.settle(t)
		}
	})
	k.mustPlan.Store(true)
	return later
}

// takeFinished returns the tasks to commit, or else the time at which there will be some. It needs s.mu.
func (k *keeper) takeFinished(h haste) (tasks []*task, later time.Time) {
	w := &k.work
	k.handleGroupFailures()
	if len(w.group) > 0 && w.group.hasFinished() {
		w.group = nil
		h = atOnce
	}
	// A merge of a bucket's upper levels waits for the group too. If it went first, the group's plan for the bucket would conflict.
	var waiting []*task
	for _, t := range w.finished {
		if w.group[t.plan.Bucket] != nil {
			waiting = append(waiting, t)
		} else {
			tasks = append(tasks, t)
		}
	}
	if len(tasks) == 0 {
		return nil, later
	}
	at := tasks[0].ended.Add(commitDelay)
	if h == mayWait && !hasCome(at) && k.hasFreshTasks() {
		return nil, at
	}
	w.finished = waiting
	return tasks, later
}

// hasFreshTasks reports whether any are queued or running. It needs s.mu.
func (k *keeper) hasFreshTasks() bool {
	for t := range k.service.running {
		if t.keeper == k && t.lane == FreshLane {
			return true
		}
	}
	return slices.ContainsFunc(k.work.queue, func(t *task) bool { return t.lane == FreshLane })
}

// commit puts the results of some tasks into one snapshot. It leaves each task's outcome in its err.
func (k *keeper) commit(ctx context.Context, tasks []*task) {
	tasks = k.prepareResults(ctx, tasks)
	if len(tasks) == 0 {
		return
	}
	var results []*compactor.Result
	for _, t := range tasks {
		t.result.CompactionID = k.work.compactionID
		results = append(results, t.result)
	}
	s, err := compactor.Commit(ctx, tasks[0].table, k.service.user, results...)
	conflict, isConflict := errors.AsType[*snapshot.ConflictError](err)
	var buckets, bytes int64
	for _, t := range tasks {
		if s == nil || isConflict && slices.Contains(conflict.Buckets, t.plan.Bucket) {
			t.err = err
			continue
		}
		buckets++
		bytes += t.result.Cost.OutputBytes
	}
	if s != nil {
		k.service.metrics.commits.Inc()
		k.log.Info("compacted", "snapshot", s.ID, "buckets", buckets, "reason", tasks[0].result.Reason, "output_bytes", bytes)
	}
}

// prepareResults removes the output of the aborted tasks, and rebases the others. It returns those that have a result to commit.
func (k *keeper) prepareResults(ctx context.Context, tasks []*task) (ready []*task) {
	// One look at them all, or an abort could take half of a group.
	wasAborted := map[*task]bool{}
	k.locked(func() {
		for _, t := range tasks {
			wasAborted[t] = t.aborted
		}
	})
	for _, t := range tasks {
		switch {
		case t.err != nil:
		case wasAborted[t]:
			compactor.Discard(ctx, t.table, t.result)
			t.err = context.Canceled
		default:
			t.err = compactor.Rebase(ctx, t.table, t.result)
		}
		if t.err == nil {
			ready = append(ready, t)
		}
	}
	return ready
}

// outcome is how a task ended, as the metric tamp_tasks_total labels it.
type outcome string

const (
	committed  outcome = "committed"
	conflicted outcome = "conflict"
	aborted    outcome = "aborted"
	returned   outcome = "returned"
	failed     outcome = "failed"
)

// outcomeOf judges a task, given its bucket's conflicts in a row.
func outcomeOf(t *task, conflicts int) outcome {
	switch {
	case t.err == nil:
		return committed
	case t.aborted || errors.Is(t.err, context.Canceled):
		return aborted
	case errors.Is(t.err, ErrPlanAgain):
		return returned
	case errors.Is(t.err, snapshot.ErrConflict) && conflicts <= toleratedConflicts:
		return conflicted
	}
	return failed
}

// settle frees a task's bucket, and counts its outcome. It needs s.mu.
func (k *keeper) settle(t *task) {
	w := &k.work
	id := t.plan.Bucket
	w.release(t)
	// What was queued for the bucket was planned before this task ended.
	w.queue = slices.DeleteFunc(w.queue, func(other *task) bool { return other.plan.Bucket == id })
	if errors.Is(t.err, snapshot.ErrConflict) {
		w.conflicts[id]++
	} else {
		delete(w.conflicts, id)
	}
	if t.lane == HeavyLane {
		delete(w.heavySince, id)
	}

	o := outcomeOf(t, w.conflicts[id])
	k.service.metrics.countTask(t, o)
	switch o {
	case committed:
		delete(w.failures, id)
		if t.result.Reason == compactor.Requested {
			delete(k.request.buckets, id)
		}
	case failed:
		w.failures[id] = w.failures[id].after(t.err)
		k.report("compact", w.failures[id], "partition", t.partition, "bucket", id.Number)
	}
}
