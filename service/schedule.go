package service

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/guard"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/table"
)

const (
	// agingStep is the wait that counts as one point of score, so that nothing starves.
	agingStep = time.Second
	// longestDeferral is how long a task of low gain waits for an idle moment.
	longestDeferral = time.Hour
	// longestPostponement is how long a merge of upper levels waits for level 0 to be empty.
	longestPostponement = 5 * time.Second
)

// task is one plan, from the queue to its commit.
type task struct {
	keeper      *keeper
	table       *table.Table
	plan        *compactor.Plan
	lane        string
	partition   string
	rows, bytes int64
	score       int
	// lowGain tasks wait for a moment when nothing else is to do, or for the table's off-peak hours.
	lowGain bool
	offPeak func(time.Time) bool
	// beside is set if it was planned to run below a merge of the upper levels.
	beside bool
	// returns counts the times that it was given back, and queued again for its group.
	returns int

	planned, queued, started, ended time.Time
	worker                          string
	rowsDone                        atomic.Int64
	cancel                          context.CancelFunc
	aborted                         bool
	result                          *compactor.Result
	err                             error
}

// dueAt orders tasks: each point of score puts one a step ahead of those queued at the same time.
func (t *task) dueAt() time.Time { return t.queued.Add(-time.Duration(t.score) * agingStep) }

func (k *keeper) tasksFor(plans []*compactor.Plan, shapes map[manifest.Bucket]compactor.Shape, busy map[manifest.Bucket]bool) (tasks []*task) {
	now, heavySince := time.Now(), map[manifest.Bucket]time.Time{}
	for _, p := range plans {
		id := p.Bucket
		t := k.newTask(p, shapes[id], now)
		tasks, t.beside = append(tasks, t), busy[id]
		if t.lane == HeavyLane || p.Postponed != nil {
			heavySince[id] = earliest(k.heavySince[id], now)
		}
		if t.lane == HeavyLane {
			t.queued = heavySince[id]
		} else if p.Postponed != nil && now.Sub(heavySince[id]) > longestPostponement {
			tasks = append(tasks, k.newTask(p.Postponed, shapes[id], heavySince[id]))
		}
	}
	k.heavySince = heavySince
	return tasks
}

func (k *keeper) newTask(p *compactor.Plan, shape compactor.Shape, queued time.Time) *task {
	t := &task{keeper: k, table: k.table, plan: p, lane: FreshLane, score: shape.Score, planned: k.lastLook, queued: queued, offPeak: k.spec.IsOffPeak}
	t.partition, _ = k.spec.PartitionPath([]byte(p.Bucket.Partition))
	t.rows, t.bytes = p.ToRead()
	if t.bytes > k.service.config.SmallMerge {
		asked := p.Reason == compactor.Requested || p.Reason == compactor.Scheduled || p.Together
		// It gains little if it is mostly one run already, and reads do not suffer.
		t.lane, t.lowGain = HeavyLane, !asked && shape.Score < k.spec.CompactionTrigger && shape.SpaceAmplification() < 1.25
	}
	return t
}

// allowsQuick reports whether a bucket's only task merges just its upper levels. It needs s.mu.
func (k *keeper) allowsQuick(id manifest.Bucket) bool {
	started := k.started[id]
	return len(started) == 1 && started[0].plan.UpperBasis != ""
}

// setQueue replaces the table's waiting tasks, but for those on the buckets of a group that has started.
// A bucket that was waiting already keeps its place.
func (k *keeper) setQueue(tasks []*task) {
	s := k.service
	s.mu.Lock()
	defer s.mu.Unlock()
	if k.status.Paused {
		k.abortTasks()
	}
	since := make(map[manifest.Bucket]time.Time, len(k.queue))
	for _, t := range k.queue {
		since[t.plan.Bucket] = t.queued
	}
	if !k.group.hasStarted() {
		k.group = nil
	}
	k.queue = slices.DeleteFunc(k.queue, func(t *task) bool { return k.group[t.plan.Bucket] == nil })
	k.status.BacklogBytes = 0
	for _, t := range k.queue {
		k.status.BacklogBytes += t.bytes
	}

	next := group{}
	mayStartNext := len(k.group) == 0
	for _, t := range tasks {
		id := t.plan.Bucket
		t.queued = earliest(since[id], t.queued)
		isFree := k.group[id] == nil && k.isFreeFor(t)
		if isFree {
			k.status.BacklogBytes += t.bytes
		}
		mayStart := isFree && !k.failures[id].holds() && !k.status.Paused && time.Now().After(k.rivalUntil)
		if t.plan.Together {
			next[id] = t
			mayStartNext = mayStartNext && mayStart
		} else if mayStart {
			k.queue = append(k.queue, t)
		}
	}
	if mayStartNext {
		k.group = next
		k.queue = append(k.queue, slices.DeleteFunc(tasks, func(t *task) bool { return !next.has(t) })...)
	}

	slices.SortStableFunc(k.queue, byUrgency)
	s.backlogged[k] = true
	if len(k.queue) == 0 {
		delete(s.backlogged, k)
	}
	if len(k.finished) > 0 {
		signal(k.wake) // They may have been waiting for a group that is no more.
	}
	s.dispatch()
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

// isFreeFor reports whether a task that was just planned may have its bucket. It needs s.mu.
func (k *keeper) isFreeFor(t *task) bool {
	id := t.plan.Bucket
	switch {
	case t.plan.Reason == compactor.Requested && !k.requested[id]:
		k.reconsider() // It was aborted while we planned.
		return false
	case k.started[id] == nil:
		return true
	case k.allowsQuick(id) && !t.beside:
		k.reconsider() // The merge began while we planned.
		return false
	}
	return k.allowsQuick(id)
}

// dispatch fills the free slots. It needs s.mu.
func (s *Service) dispatch() {
	for !s.stopping && len(s.running) < cmp.Or(s.config.Slots, math.MaxInt) {
		t := s.mostUrgent()
		if t == nil {
			return
		}
		k := t.keeper
		at := slices.Index(k.queue, t)
		k.queue = slices.Delete(k.queue, at, at+1)
		if len(k.queue) == 0 {
			delete(s.backlogged, k)
		}
		k.started[t.plan.Bucket], s.running[t] = append(k.started[t.plan.Bucket], t), true
		var ctx context.Context
		ctx, t.cancel = context.WithCancel(k.ctx)
		t.started, k.lastServed = time.Now(), time.Now()
		k.status.BacklogBytes -= t.bytes
		k.working.Go(func() { s.execute(ctx, t) })
	}
}

// room is the most tasks that a lane may have running. Heavy ones never take the last slot. It needs s.mu.
func (s *Service) room(lane string) int {
	room := cmp.Or(s.config.Slots, math.MaxInt)
	if lane == HeavyLane {
		room = max(room-1, 1)
	}
	if s.config.Executor != nil {
		room = min(room, s.crew.room(lane))
	}
	return room
}

// mostUrgent returns the task to start, or nil. A table's tasks have waited only
// since it was last served, so a long backlog in one does not hold up the others.
func (s *Service) mostUrgent() *task {
	room, now := map[string]int{FreshLane: s.room(FreshLane), HeavyLane: s.room(HeavyLane)}, time.Now()
	for t := range s.running {
		room[t.lane]--
	}
	if room[FreshLane] <= 0 && room[HeavyLane] <= 0 {
		return nil
	}
	hasRoom := func(t *task) bool { return room[t.lane] > 0 }
	pick := func(mayStart func(*task) bool) (best *task) {
		var bestDue time.Time
		for k := range s.backlogged {
			at := slices.IndexFunc(k.queue, mayStart)
			if at < 0 || k.ctx.Err() != nil {
				continue
			}
			t := k.queue[at]
			if due := t.dueAt().Add(max(k.lastServed.Sub(t.queued), 0)); best == nil || due.Before(bestDue) {
				best, bestDue = t, due
			}
		}
		return best
	}
	best := pick(func(t *task) bool {
		return hasRoom(t) && (!t.lowGain || t.offPeak(now) || now.Sub(t.queued) > longestDeferral)
	})
	if best == nil && len(s.running) == 0 {
		return pick(hasRoom)
	}
	return best
}

func (s *Service) execute(ctx context.Context, t *task) {
	k := t.keeper
	defer t.cancel()
	var result *compactor.Result
	err := guard.Run(func() (err error) {
		result, err = s.merge(ctx, t)
		return err
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	t.result = result
	t.err = err
	t.ended = time.Now()
	t.aborted = t.aborted || err != nil && ctx.Err() != nil
	k.finished = append(k.finished, t)
	delete(s.running, t)
	s.dispatch()
	signal(k.wake)
}

// abortTasks ends the table's tasks, and keeps their results from being committed. It needs s.mu.
func (k *keeper) abortTasks() {
	k.abandonGroup()
	for _, tasks := range k.started {
		for _, t := range tasks {
			t.aborted = true
			t.cancel()
		}
	}
}

func byStart(a, b TaskStatus) int {
	return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Bucket, b.Bucket))
}
