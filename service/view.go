package service

import (
	"cmp"
	"fmt"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// The values of TableStatus.State.
const (
	stateFailing      = "failing"
	stateStandingBack = "standing back"
	stateCompacting   = "compacting"
	stateQueued       = "queued"
	statePaused       = "paused"
	stateLoading      = "loading"
	stateIdle         = "idle"
	stateDormant      = "dormant"
)

// tableStates is in order of how much attention each needs.
var tableStates = []string{stateFailing, stateStandingBack, stateCompacting, stateQueued, statePaused, stateLoading, stateIdle, stateDormant}

// view is what other goroutines can see of a keeper's table. Service.mu guards it.
type view struct {
	phase phase
	// table is the keeper's handle, or nil unless it is active.
	table *table.Table
	// status has the figures of the last survey. describe adds the rest.
	status TableStatus
	// failure is that of the keeper's last step.
	failure failure
	// standBackUntil and notOurTurn are the two reasons to stand back; see standback.go.
	standBackUntil time.Time
	notOurTurn     *snapshot.UnlockedError
}

func (v *view) isStandingBack() bool { return time.Now().Before(v.standBackUntil) }

// show takes in a survey.
func (v *view) show(loaded *loadedTable, survey *compactor.Survey, total compactor.Shape, buckets int) {
	v.phase = active
	v.table = loaded.table
	v.status = TableStatus{
		Paused:   loaded.spec.Schedule.Paused,
		Snapshot: survey.State.ID(),
		Buckets:  buckets,
		Strategy: survey.Strategy,
		Shape:    total,
	}
}

// describe needs s.mu.
func (k *keeper) describe() TableStatus {
	status := k.view.status
	status.Name = k.name
	status.Location = k.location
	status.Queued = len(k.work.queue)
	status.BacklogBytes = k.work.backlogBytes
	status.State = k.state()
	status.Message = k.message()
	return status
}

// state returns the first state that applies. It needs s.mu.
func (k *keeper) state() string {
	switch {
	case k.firstError() != nil:
		return stateFailing
	case k.view.isStandingBack():
		return stateStandingBack
	case len(k.work.started) > 0:
		return stateCompacting
	case len(k.work.queue) > 0:
		return stateQueued
	case k.view.status.Paused:
		return statePaused
	case k.view.notOurTurn != nil:
		return stateStandingBack
	case k.view.phase == loading:
		return stateLoading
	case k.view.phase == dormant:
		return stateDormant
	}
	return stateIdle
}

// message explains why a table is failing or standing back. It needs s.mu.
func (k *keeper) message() string {
	switch err := k.firstError(); {
	case err != nil:
		return err.Error()
	case k.view.isStandingBack():
		return "Another engine compacts this table, and would fail or double keys beside tamp. Stop its job, or make its writers write-only; " +
			"tamp then takes over at " + k.view.standBackUntil.Format(time.TimeOnly) + "."
	case k.view.notOurTurn != nil:
		return k.view.notOurTurn.Error()
	}
	return ""
}

// firstError returns the failure of the keeper's last step, or of a bucket, or of its upkeep. It needs s.mu.
func (k *keeper) firstError() error {
	err := k.view.failure.err
	for id, f := range k.work.failures {
		err = cmp.Or(err, fmt.Errorf("bucket %d: %w", id.Number, f.err))
	}
	if f := k.upkeep.failure.Load(); f != nil {
		err = cmp.Or(err, f.err)
	}
	return err
}
