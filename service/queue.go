package service

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/manifest"
)

// work is the tasks of one table, from the queue to their commit. Its methods need Service.mu.
//
// A bucket has one started task at a time, or else a merge of its upper levels and one task below that.
type work struct {
	// queue is most urgent first.
	queue []*task
	// started holds tasks until they are committed. finished has those of them that only await that.
	started  map[manifest.Bucket][]*task
	finished []*task
	group    group
	// backlogBytes is the input of the plans that are due and have not started, whether or not they may.
	backlogBytes int64
	// lastServed is when a task last got a slot.
	lastServed time.Time
	// failures has the buckets whose last task, or whose planning, failed.
	failures map[manifest.Bucket]failure

	// Only the keeper's own goroutine uses the rest.

	// conflicts counts each bucket's conflicts in a row.
	conflicts map[manifest.Bucket]int
	// heavySince is when each bucket's heavy merge fell due. It keeps that place while fresh tasks get in first.
	heavySince map[manifest.Bucket]time.Time
	// compactionID names the work from one idle moment to the next; see compactor.Result.
	compactionID string
}

func newWork() work {
	return work{
		started:      map[manifest.Bucket][]*task{},
		failures:     map[manifest.Bucket]failure{},
		conflicts:    map[manifest.Bucket]int{},
		compactionID: uuid.NewString(),
	}
}

func (w *work) isEmpty() bool { return len(w.queue) == 0 && len(w.started) == 0 }

func (w *work) endCompactionIfIdle() {
	if w.isEmpty() {
		w.compactionID = uuid.NewString()
	}
}

// mergesOnlyUpperLevels reports a bucket whose one task leaves room for another below it.
func (w *work) mergesOnlyUpperLevels(id manifest.Bucket) bool {
	started := w.started[id]
	return len(started) == 1 && started[0].mergesOnlyUpperLevels()
}

// start moves a task out of the queue.
func (w *work) start(t *task) {
	at := slices.Index(w.queue, t)
	w.queue = slices.Delete(w.queue, at, at+1)
	w.started[t.plan.Bucket] = append(w.started[t.plan.Bucket], t)
	w.backlogBytes -= t.bytes
	t.started = time.Now()
	w.lastServed = t.started
}

// release takes a started task off its bucket.
func (w *work) release(t *task) {
	id := t.plan.Bucket
	w.started[id] = slices.DeleteFunc(w.started[id], func(other *task) bool { return other == t })
	if len(w.started[id]) == 0 {
		delete(w.started, id)
	}
}

// abortStarted ends the tasks that have started, and the group.
func (w *work) abortStarted() {
	w.abandonGroup()
	for _, tasks := range w.started {
		for _, t := range tasks {
			t.abort()
		}
	}
}

// abortAll also empties the queue.
func (w *work) abortAll() {
	w.queue = nil
	w.abortStarted()
}

// setQueue replaces the table's waiting tasks with those of a new survey. A bucket that was waiting already keeps
// its place. The buckets of a group that has started keep the tasks that they have.
func (k *keeper) setQueue(tasks []*task) {
	s := k.service
	w := &k.work
	s.mu.Lock()
	defer s.mu.Unlock()
	if k.view.status.Paused {
		w.abortStarted()
	}
	waitingSince := w.emptyQueue()

	next := group{}
	nextMayStart := len(w.group) == 0
	for _, t := range tasks {
		id := t.plan.Bucket
		t.queued = earliest(waitingSince[id], t.queued)
		isFree := w.group[id] == nil && k.isFreeFor(t)
		if isFree {
			w.backlogBytes += t.bytes
		}
		mayStart := isFree && !w.failures[id].isBackingOff() && !k.view.status.Paused && !k.view.isStandingBack()
		if t.plan.Together {
			next[id] = t
			nextMayStart = nextMayStart && mayStart
		} else if mayStart {
			w.queue = append(w.queue, t)
		}
	}
	if nextMayStart {
		w.group = next
		w.queue = append(w.queue, slices.DeleteFunc(tasks, func(t *task) bool { return !next.has(t) })...)
	}
	slices.SortStableFunc(w.queue, byUrgency)

	if len(w.finished) > 0 {
		signal(k.wake) // They may have been waiting for a group that is no more.
	}
	s.noteBacklog(k)
	s.dispatch()
}

// emptyQueue removes all but the tasks on the buckets of a group that has started. It returns since when each bucket had been waiting.
func (w *work) emptyQueue() map[manifest.Bucket]time.Time {
	since := make(map[manifest.Bucket]time.Time, len(w.queue))
	for _, t := range w.queue {
		since[t.plan.Bucket] = t.queued
	}
	if !w.group.hasStarted() {
		w.group = nil
	}
	w.queue = slices.DeleteFunc(w.queue, func(t *task) bool { return w.group[t.plan.Bucket] == nil })
	w.backlogBytes = 0
	for _, t := range w.queue {
		w.backlogBytes += t.bytes
	}
	return since
}

// isFreeFor reports whether a task that was just planned may have its bucket. It needs s.mu.
func (k *keeper) isFreeFor(t *task) bool {
	id := t.plan.Bucket
	hasRoomBelow := k.work.mergesOnlyUpperLevels(id)
	switch {
	case t.plan.Reason == compactor.Requested && !k.request.buckets[id]:
		k.planAgain() // The request was withdrawn while we planned.
		return false
	case k.work.started[id] == nil:
		return true
	case hasRoomBelow && !t.belowLongMerge:
		k.planAgain() // The long merge began while we planned.
		return false
	}
	return hasRoomBelow
}

// byUrgency puts the tasks of a group first, since the rows of all its buckets wait for the last of them.
func byUrgency(a, b *task) int {
	switch {
	case a.plan.Together == b.plan.Together:
		return a.dueAt().Compare(b.dueAt())
	case a.plan.Together:
		return -1
	}
	return 1
}
