package service

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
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
	if err := k.loadRequest(); err != nil {
		return err
	}
	if !k.replan.Swap(false) && k.state != nil {
		changed, err := k.hasChanged()
		if !changed || err != nil {
			return err
		}
	}
	if err = k.plan(); errors.Is(err, store.ErrNotFound) {
		k.table = nil
		k.state = nil
		k.surveyor = compactor.Surveyor{} // Opening it again tells whether it was dropped.
	}
	return err
}

// hasChanged reports a new snapshot, a new schema, or a schema whose file was corrected.
func (k *keeper) hasChanged() (bool, error) {
	state, err := k.table.Log().Head(k.ctx)
	if err != nil || state != k.state {
		return true, err
	}
	stored, err := k.table.Log().LatestSchema(k.ctx)
	return stored != k.storedSchema, err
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
	if k.storedSchema, err = k.table.Log().Schema(k.ctx, survey.Schema.ID); err != nil {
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
		k.status.Shape = total
		k.status.Buckets = len(shapes)
		k.status.Snapshot = survey.State.ID()
		k.status.Strategy = survey.Strategy
		k.status.State = "idle"
		k.status.Paused = k.spec.Schedule.Paused
		k.handle = k.table
		k.updateRequestsAndFailures(survey)
		if k.group.hasStarted() && k.group.isOutdated(survey) {
			k.abandonGroup()
			k.reconsider()
		}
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
	k.locked(func() {
		if k.compactionID == "" || len(k.queue)+len(k.started) == 0 {
			k.compactionID = uuid.NewString()
		}
	})
	return k.removeRequestIfDone()
}

// updateRequestsAndFailures ends those of the buckets that have nothing more to do. It needs s.mu.
func (k *keeper) updateRequestsAndFailures(survey *compactor.Survey) {
	due := map[manifest.Bucket]bool{}
	for _, p := range slices.Concat(survey.Plans, survey.Waiting) {
		due[p.Bucket] = true
	}
	for id, err := range survey.Failed {
		due[id] = true
		if !k.failures[id].holds() {
			k.failures[id] = k.failures[id].after(err)
			k.report("compact", k.failures[id], "bucket", id.Number)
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
	k.locked(func() { all = k.requestAll })
	if all {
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
	k.state = survey.State
	k.checked = survey.State.ID()
	k.upkeep.schemaID = survey.Schema.ID
	k.upkeep.schedule(k.spec, k.lastChange, k.service.config.Scan)
}
