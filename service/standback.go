package service

import (
	"errors"
	"maps"
	"time"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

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
