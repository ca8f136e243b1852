package service

import (
	"errors"
	"maps"
	"time"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// A keeper leaves its table to another engine in two cases, and both show as "standing back":
//
//   - Another engine compacts the table. Java fails, or doubles keys, beside a second compactor. The keeper
//     neither compacts nor expires until Config.StandBack has passed since that engine's last compaction.
//   - Another engine commits with no lock in common, on a store where it could overwrite our commit.
//     The keeper does not compact until it is our turn, but it still expires.

// checkForOtherCompactor looks through the new snapshots for a recent compaction by another engine.
func (k *keeper) checkForOtherCompactor(latest *snapshot.Snapshot) error {
	standBack := k.service.config.StandBack
	if latest == nil || latest.ID == k.seen.snapshotID {
		return nil
	}
	return k.loaded.table.Log().Walk(k.ctx, latest, func(s *snapshot.Snapshot) (more bool, err error) {
		if time.Since(s.Time()) > standBack {
			return false, nil
		}
		if s.Kind == snapshot.Compact && !s.ByTamp() {
			k.standBack(s, earliest(s.Time(), time.Now()).Add(standBack))
			return false, nil
		}
		isOldestNew := s.ID == k.seen.snapshotID+1
		return !isOldestNew, nil
	})
}

func (k *keeper) standBack(theirs *snapshot.Snapshot, until time.Time) {
	k.locked(func() {
		if !k.view.isStandingBack() {
			k.log.Warn("standing back, as another engine compacts this table; stop its job, or make its writers write-only",
				"snapshot", theirs.ID, "until", until)
		}
		k.view.standBackUntil = until
		k.work.abortAll()
	})
}

// waitForTurn ends the table's tasks while their commits would be refused. With nil, it is our turn. It needs s.mu.
func (k *keeper) waitForTurn(notOurTurn *snapshot.UnlockedError) {
	wasWaiting := k.view.notOurTurn != nil
	k.view.notOurTurn = notOurTurn
	if notOurTurn == nil {
		return
	}
	if !wasWaiting {
		k.log.Warn("standing back", "reason", notOurTurn)
	}
	k.work.abortStarted()
	// A commit that was refused for this reason is no fault of its bucket.
	maps.DeleteFunc(k.work.failures, func(_ manifest.Bucket, f failure) bool {
		_, wasRefused := errors.AsType[*snapshot.UnlockedError](f.err)
		return wasRefused
	})
	// The table must not go dormant, or its log would forget the commits that it saw land.
	now := time.Now()
	k.seen.changedAt = now
	k.seen.nextDue = earliest(k.seen.nextDue, notOurTurn.Until, now.Add(k.service.config.Scan/2))
}
