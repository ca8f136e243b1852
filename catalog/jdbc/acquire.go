package jdbc

import (
	"context"
	"fmt"
	"time"

	"github.com/tamp-lake/tamp/internal/base/wait"
)

const (
	// longestOutage is how long a database that fails is tried before a commit gives up.
	longestOutage = 30 * time.Second
	// breakGrace is how long we must have seen a row that looks expired before we remove it.
	// The row of a live holder in another time zone can look expired too, but that holder is done sooner.
	breakGrace = 10 * time.Second
	// zoneTolerance is less than any two time zones differ by.
	zoneTolerance = 10 * time.Minute
)

// acquire waits until it has inserted the lock's row. It returns the row, and a time by which the lock has not yet expired.
func (l *locker) acquire(ctx context.Context, id string) (lockRow, time.Time, error) {
	w := waiter{locker: l, id: id}
	started := time.Now()
	lastAnswer := started
	for {
		row, won, err := w.try(ctx)
		switch {
		case won:
			return row, w.last.readAt.Add(l.timeout.Truncate(time.Second)), nil
		case ctx.Err() != nil:
			return lockRow{}, time.Time{}, context.Cause(ctx)
		case err == nil && time.Since(started) > l.timeout:
			return lockRow{}, time.Time{}, fmt.Errorf("others held the lock %s for all of lock-acquire-timeout, %s", id, l.timeout)
		case err == nil:
			lastAnswer = time.Now()
		case !l.db.isTransient(err) || time.Since(lastAnswer) > min(longestOutage, l.timeout):
			return lockRow{}, time.Time{}, fmt.Errorf("take the lock %s: %w", id, err)
		}
		w.attempts++
		if !wait.For(ctx, l.backoff.After(w.attempts)) {
			return lockRow{}, time.Time{}, context.Cause(ctx)
		}
	}
}

// waiter is the state of one call to acquire.
type waiter struct {
	*locker
	id string
	// last is the state that was read last.
	last lockState
	// holderSince is when last.holder was first seen, and attempts counts those that have failed since.
	holderSince time.Time
	attempts    int
}

// try makes one attempt. It inserts our row if the lock is free, or once it has removed a row that has expired.
func (w *waiter) try(ctx context.Context) (ours lockRow, won bool, err error) {
	state, err := w.read(ctx, w.id)
	if err != nil {
		return lockRow{}, false, err
	}
	if err := w.checkZone(state); err != nil {
		return lockRow{}, false, err
	}
	if state.holder != w.last.holder {
		w.holderSince = state.readAt
		w.attempts = 0 // A lock that changes hands will soon be free, so the backoff starts again.
	}
	w.last = state
	if state.isHeld() {
		if !state.looksExpired() || time.Since(w.holderSince) < min(breakGrace, w.timeout/2) {
			return lockRow{}, false, nil
		}
		if _, err := w.remove(ctx, state.holder); err != nil {
			return lockRow{}, false, err
		}
	}

	// MySQL's timestamps are whole seconds, so a row of Java's can have the same as ours. Ours lasts a second longer, to tell them apart.
	ours = lockRow{id: w.id, timestamp: state.databaseTime, seconds: int64(w.timeout/time.Second) + 1}
	err = w.insert(ctx, ours)
	switch {
	case err == nil:
		return ours, true, nil
	case failedWith(err, w.db.isDuplicate):
		return lockRow{}, false, nil
	case w.db.isTransient(err): // Perhaps only the reply was lost.
		w.release(ctx, ours)
	}
	return lockRow{}, false, err
}

// checkZone fails if the holder writes its timestamps in another time zone than ours. Say that we are in UTC.
// The row of a holder in Shanghai then seems to come from 8 hours in the future, which shows at once. That of a
// holder in Phoenix seems 7 hours old, which shows only if the row was not there when we last read the lock.
func (w *waiter) checkZone(state lockState) error {
	if !w.db.locksInLocalTime {
		return nil
	}
	isFromTheFuture := state.age < -zoneTolerance
	hasJustAppeared := !w.last.readAt.IsZero() && state.holder != w.last.holder
	isTooOld := hasJustAppeared && state.age > time.Since(w.last.readAt)+zoneTolerance
	if isFromTheFuture || isTooOld {
		hours := -state.age.Round(15 * time.Minute).Hours()
		return fmt.Errorf("its holder's time zone is %+.2g hours from tamp's, so one would take the other's locks for expired; "+
			"set the catalog option %s to Java's zone", hours, zoneKey)
	}
	return nil
}
