package service

import (
	"errors"
	"maps"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// look catches up with the table, by its snapshots' deltas, and plans anew if anything has changed.
func (k *keeper) look() (err error) {
	if k.table == nil {
		if k.table, err = k.open(k.ctx); errors.Is(err, store.ErrNotFound) {
			k.cancel() // It was dropped.
		}
		if err != nil {
			return err
		}
	}
	if !k.replan.Swap(false) && k.state != nil {
		state, err := k.table.Log().Head(k.ctx)
		if err != nil {
			return err
		}
		if state == k.state {
			if s, err := k.table.Log().LatestSchema(k.ctx); err != nil || s.ID == k.spec.Schema.ID {
				return err
			}
		}
	}
	if err = k.plan(); errors.Is(err, store.ErrNotFound) {
		k.table, k.state, k.surveyor = nil, nil, compactor.Surveyor{} // Opening it again tells whether it was dropped.
	}
	return err
}

func (k *keeper) plan() error {
	options, err := k.planningOptions()
	if err != nil {
		return err
	}
	survey, err := k.surveyor.Take(k.ctx, k.table, options)
	if err != nil {
		return err
	}
	if k.spec, err = spec.New(survey.Schema); err != nil {
		return err
	}
	shapes, total := k.surveyor.Shapes()
	if err := k.checkForRival(survey.State.Snapshot); err != nil {
		return err
	}
	k.noteChanges(survey)
	k.nextDue = earliest(survey.NextDue, time.Now().Add(splayed(longestSleep)))
	refusal := k.table.Log().Refusal(survey.State, survey.Schema)
	k.locked(func() {
		k.status.Shape, k.status.Buckets, k.status.Snapshot, k.status.Strategy = total, len(shapes), survey.State.ID(), survey.Strategy
		k.status.State, k.status.Paused, k.handle = "idle", k.spec.Schedule.Paused, k.table
		k.updateRequestsAndFailures(survey)
		if time.Now().Before(k.rivalUntil) {
			k.nextDue = earliest(k.nextDue, k.rivalUntil)
		}
		k.heed(refusal)
	})
	var tasks []*task
	if refusal == nil {
		tasks = k.tasksFor(survey.Plans, shapes, options.Busy)
	}
	k.setQueue(tasks)
	return nil
}

// heed stands back while commits would be refused, since merging would be in vain. It needs s.mu.
func (k *keeper) heed(refusal *snapshot.UnlockedError) {
	if refusal == nil {
		k.status.Message = ""
		return
	}
	if k.status.Message == "" {
		k.log.Warn("standing back", "reason", refusal)
	}
	k.status.State, k.status.Message = "standing back", refusal.Error()
	k.abortTasks()
	maps.DeleteFunc(k.failures, func(_ manifest.Bucket, failure setback) bool {
		_, refused := errors.AsType[*snapshot.UnlockedError](failure.err)
		return refused
	})
	// It must not doze, or it would forget the commits that it saw land.
	k.lastChange = time.Now()
	k.nextDue = earliest(k.nextDue, refusal.Until, k.lastChange.Add(k.service.config.Scan/2))
}

// updateRequestsAndFailures ends those of the buckets that have nothing more to do. It needs s.mu.
func (k *keeper) updateRequestsAndFailures(survey *compactor.Survey) {
	due := map[manifest.Bucket]bool{}
	for _, p := range survey.Plans {
		due[p.Bucket] = true
	}
	for id, err := range survey.Failed {
		if due[id] = true; !k.failures[id].holds() {
			k.failures[id] = k.failures[id].after(err)
			k.report("compact", err, "bucket", id.Number)
		}
	}
	maps.DeleteFunc(k.requested, func(id manifest.Bucket, _ bool) bool { return !due[id] && k.started[id] == nil })
	maps.DeleteFunc(k.failures, func(id manifest.Bucket, _ setback) bool { return !due[id] })
	for _, failure := range k.failures {
		if failure.holds() {
			k.nextDue = earliest(k.nextDue, failure.retryAt)
		}
	}
}

func (k *keeper) planningOptions() (compactor.Options, error) {
	options := compactor.Options{QuickBytes: k.service.config.SmallMerge, Busy: map[manifest.Bucket]bool{}}
	var all bool
	if k.locked(func() { all = k.requestAll }); all {
		state, err := k.table.Log().Head(k.ctx)
		if err != nil {
			return options, err
		}
		k.locked(func() {
			for id := range state.Buckets {
				k.requested[id] = true
			}
			k.requestAll = false
		})
	}
	k.locked(func() {
		options.FullBuckets = maps.Clone(k.requested)
		for id := range k.started {
			options.Busy[id] = k.allowsQuick(id)
		}
	})
	return options, nil
}

func (k *keeper) noteChanges(survey *compactor.Survey) {
	latest, first := survey.State.Snapshot, k.probe == nil
	switch {
	case first && latest != nil:
		k.lastChange = earliest(latest.Time(), time.Now())
	case first:
		k.lastChange = earliest(time.UnixMilli(survey.Schema.TimeMillis), time.Now())
	case survey.State.ID() != k.checked || survey.Schema.ID != k.upkeep.schemaID:
		k.lastChange = time.Now()
	}
	if first {
		k.probe = k.table.Log().NewProbe(0, 0)
	}
	k.probe.Seen(survey.State.ID(), survey.Schema.ID)
	k.state, k.checked, k.upkeep.schemaID = survey.State, survey.State.ID(), survey.Schema.ID
	k.upkeep.schedule(k.spec, k.lastChange, k.service.config.Scan)
}

// checkForRival looks through the new snapshots for a recent compaction by another
// engine. Java fails, or doubles keys, beside a second compactor.
func (k *keeper) checkForRival(latest *snapshot.Snapshot) error {
	standBack := k.service.config.StandBack
	if latest == nil || latest.ID == k.checked {
		return nil
	}
	return k.table.Log().Walk(k.ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		if time.Since(s.Time()) > standBack {
			return false, nil
		}
		if s.Kind != snapshot.Compact || s.ByTamp() {
			return s.ID != k.checked+1, nil
		}
		until := earliest(s.Time(), time.Now()).Add(standBack)
		k.locked(func() {
			if time.Now().After(k.rivalUntil) {
				k.log.Warn("standing back, as another engine compacts this table; stop its job, or make its writers write-only", "snapshot", s.ID, "until", until)
			}
			k.rivalUntil, k.queue = until, nil
			k.abortTasks()
		})
		return false, nil
	})
}
