package service

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/base/guard"
)

// longestDeferral is how long a task of low gain waits for an idle moment.
const longestDeferral = time.Hour

// noteBacklog records whether a keeper has queued tasks. It needs s.mu.
func (s *Service) noteBacklog(k *keeper) {
	if len(k.work.queue) > 0 {
		s.backlogged[k] = true
	} else {
		delete(s.backlogged, k)
	}
}

// slots returns how many tasks may run at once. With an Executor there may be no limit but its workers.
func (s *Service) slots() int { return cmp.Or(s.config.Slots, math.MaxInt) }

// dispatch fills the free slots. It needs s.mu.
func (s *Service) dispatch() {
	for !s.stopping && len(s.running) < s.slots() {
		t := s.mostUrgent()
		if t == nil {
			return
		}
		k := t.keeper
		k.work.start(t)
		s.noteBacklog(k)
		s.running[t] = true
		ctx, cancel := context.WithCancel(k.ctx)
		t.cancel = cancel
		k.working.Go(func() {
			defer cancel()
			s.execute(ctx, t)
		})
	}
}

// room is the most tasks that a lane may have running. Heavy ones never take the last slot. It needs s.mu.
func (s *Service) room(lane string) int {
	room := s.slots()
	if lane == HeavyLane {
		room = max(room-1, 1)
	}
	if s.config.Executor != nil {
		room = min(room, s.workers.room(lane))
	}
	return room
}

// mostUrgent returns the task to start, or nil. It needs s.mu.
func (s *Service) mostUrgent() *task {
	room := map[string]int{FreshLane: s.room(FreshLane), HeavyLane: s.room(HeavyLane)}
	for t := range s.running {
		room[t.lane]--
	}
	if room[FreshLane] <= 0 && room[HeavyLane] <= 0 {
		return nil
	}
	now := time.Now()
	hasRoom := func(t *task) bool { return room[t.lane] > 0 }
	isWorthIt := func(t *task) bool { return !t.lowGain || t.isOffPeak(now) || now.Sub(t.queued) > longestDeferral }

	best := s.firstDue(func(t *task) bool { return hasRoom(t) && isWorthIt(t) })
	if best == nil && len(s.running) == 0 {
		return s.firstDue(hasRoom)
	}
	return best
}

// firstDue compares the first task of each table that may start, and returns the one that fell due first.
//
// A task counts as waiting only since its table was last served. So a table that queued a thousand
// tasks an hour ago takes turns with one that has just queued its first, and does not hold that up.
func (s *Service) firstDue(mayStart func(*task) bool) (best *task) {
	var bestDue time.Time
	for k := range s.backlogged {
		at := slices.IndexFunc(k.work.queue, mayStart)
		if at < 0 || k.ctx.Err() != nil {
			continue
		}
		t := k.work.queue[at]
		forfeited := max(k.work.lastServed.Sub(t.queued), 0)
		due := t.dueAt().Add(forfeited)
		if best == nil || due.Before(bestDue) {
			best = t
			bestDue = due
		}
	}
	return best
}

// execute runs a task in its slot, and then hands it to its keeper.
func (s *Service) execute(ctx context.Context, t *task) {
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
	if err != nil && ctx.Err() != nil {
		t.aborted = true
	}
	k := t.keeper
	k.work.finished = append(k.work.finished, t)
	delete(s.running, t)
	s.dispatch()
	signal(k.wake)
}
