package service

import (
	"math/rand/v2"
	"time"

	"github.com/tamp-lake/tamp/snapshot"
)

// shortestPoll is the least time between two polls of a table.
const shortestPoll = 500 * time.Millisecond

// poll is how a keeper finds the commits that no notification tells it of.
type poll struct {
	// probe is nil until the first survey.
	probe *snapshot.Probe
	at    time.Time
}

// pollOnce asks the store, in one request, whether the table may have changed.
func (k *keeper) pollOnce() (changed bool, err error) {
	ask := func() (err error) {
		changed, err = k.poll.probe.Changed(k.ctx)
		return err
	}
	if k.loaded != nil {
		err = ask() // An active table must not queue behind a batch of dormant ones.
	} else {
		err = limited(k.ctx, k.service.probes, ask)
	}
	if err != nil {
		return false, err
	}
	k.schedulePoll()
	return changed, nil
}

// schedulePoll has a table polled after a quarter of the time that it has been idle. Once that time is a scan, it is polled each scan.
func (k *keeper) schedulePoll() {
	wait := k.service.config.Scan
	idle := time.Since(k.seen.changedAt)
	if idle < wait {
		wait = min(max(idle/4, shortestPoll), wait)
	}
	k.pollAfter(splayed(wait))
}

// pollAfter sets the next poll. That of a dormant table is rounded up to a twelfth
// of the scan, since polls cost far less CPU in batches than one by one.
func (k *keeper) pollAfter(wait time.Duration) {
	k.poll.at = time.Now().Add(wait)
	if k.loaded == nil {
		batch := k.service.config.Scan / 12
		k.poll.at = k.poll.at.Truncate(batch).Add(batch)
	}
}

// sleepIfIdle makes a table dormant if it has not changed for a scan, and has no work.
func (k *keeper) sleepIfIdle() {
	scan := k.service.config.Scan
	hasUpkeep := k.upkeep.running.Load() || hasCome(k.upkeep.next)
	if k.loaded == nil || time.Since(k.seen.changedAt) < scan || hasUpkeep {
		return
	}
	k.locked(func() {
		if !k.work.isEmpty() {
			return
		}
		k.loaded = nil
		k.view.table = nil
		k.view.phase = dormant
		k.pollAfter(rand.N(scan)) // Tables that were found together are polled apart.
	})
}
