package service

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// group is the tasks of one survey whose plans must share a snapshot; see compactor.Plan.Together.
//
// A table has one group at a time. Until one of its tasks starts, each survey replaces it with a group
// that has the newer rows too. After that it stays as it is, and newer rows wait for the next. Once all its
// tasks have finished, they are committed. If one fails, the group is abandoned and all results are removed.
type group map[manifest.Bucket]*task

// mostReturns is how often a task of a group may be given back by the Executor, and queued again.
const mostReturns = 3

func (g group) has(t *task) bool { return g[t.plan.Bucket] == t }

func (g group) hasStarted() bool {
	for _, t := range g {
		if !t.started.IsZero() || t.returns > 0 {
			return true
		}
	}
	return false
}

func (g group) hasFinished() bool {
	for _, t := range g {
		if t.ended.IsZero() {
			return false
		}
	}
	return true
}

// isOutdated reports a group that can no longer be committed, as the schema or one of its buckets has changed.
func (g group) isOutdated(survey *compactor.Survey) bool {
	for id, t := range g {
		if t.plan.Schema.ID != survey.Schema.ID || t.plan.Basis != survey.State.Buckets[id].Basis() {
			return true
		}
	}
	return false
}

// abandonGroup ends the tasks of the group, and keeps their results from being committed.
func (w *work) abandonGroup() {
	for _, t := range w.group {
		if !t.started.IsZero() && t.err == nil {
			t.abort()
		}
	}
	w.queue = slices.DeleteFunc(w.queue, w.group.has)
	w.group = nil
}

// handleGroupFailures abandons the group if one of its tasks has failed. A task that was only given back is queued
// again instead, or two services that each got half of the results would both abandon them for ever. It needs s.mu.
func (k *keeper) handleGroupFailures() {
	w := &k.work
	for _, t := range slices.Clone(w.finished) {
		switch {
		case t.err == nil || !w.group.has(t):
		case errors.Is(t.err, ErrPlanAgain) && !t.aborted && t.returns < mostReturns:
			k.service.metrics.countTask(t, returned)
			w.requeue(t)
			k.service.noteBacklog(k)
			k.service.dispatch()
		default:
			w.abandonGroup()
		}
	}
}

// requeue puts a task that has finished without a result back at the head of the queue.
func (w *work) requeue(t *task) {
	w.finished = slices.DeleteFunc(w.finished, func(other *task) bool { return other == t })
	w.release(t)
	t.returns++
	t.err = nil
	t.started = time.Time{}
	t.ended = time.Time{}
	t.planned = time.Now()
	w.queue = slices.Insert(w.queue, 0, t)
	w.backlogBytes += t.bytes
}

// checkAdopted removes the result of an earlier plan, which an Executor may give, if a group rests on either plan.
// That result would show the rows of other commits than the rest of the group does.
func (t *task) checkAdopted(ctx context.Context, result *compactor.Result) error {
	if !t.plan.Together && !result.Together {
		return nil
	}
	if t.plan.Together && takesJustTheFilesOf(t.plan, result.Change) {
		result.Together = true // A worker of an earlier release does not set it.
		return nil
	}
	compactor.Discard(ctx, t.table, result)
	return ErrPlanAgain
}

func takesJustTheFilesOf(plan *compactor.Plan, change snapshot.Change) bool {
	planned := map[string]bool{}
	for _, step := range plan.Tasks {
		for _, f := range step.Files {
			planned[f.Name] = true
		}
	}
	for _, lift := range plan.Lifts {
		planned[lift.File.Name] = true
	}
	isOther := func(f *manifest.File) bool { return !planned[f.Name] }
	return len(change.Delete) == len(planned) && !slices.ContainsFunc(change.Delete, isOther)
}
