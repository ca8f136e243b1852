package catalog

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/snapshot"
)

const (
	lockColumns = `(lock_id VARCHAR(%d) NOT NULL, acquired_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL,
		expire_time_seconds BIGINT DEFAULT 0 NOT NULL, PRIMARY KEY (lock_id))`
	stampLayout = "2006-01-02 15:04:05.999999"

	firstSleep = 10 * time.Millisecond
	// outagePatience is how long a database that fails is tried before a commit gives up.
	outagePatience = 30 * time.Second
	// releasePatience is how long a holder tries to remove its row, before that goes on in the background.
	releasePatience, releaseRetry = 3 * time.Second, 200 * time.Millisecond
	// breakGrace is how long a row that looks expired must stay. A live holder in another time zone is done sooner.
	breakGrace = 10 * time.Second
	// zoneStep is less than any two time zones differ by.
	zoneStep = 10 * time.Minute
)

// locker takes Java's locks. To hold one is to have inserted its row into paimon_distributed_locks.
// Anyone may remove a row that is older than it says it lasts, by the database's clock.
type locker struct {
	db                    *database
	timeout, longestSleep time.Duration
	zone                  *time.Location

	// releasing counts the rows that are yet to be removed, and closed ends the tries.
	releasing sync.WaitGroup
	closed    chan struct{}
}

// lockRow has no owner, so its stamp and lifetime must tell one holder from the next.
type lockRow struct {
	id, stamp string
	seconds   int64
}

// sighting is a look at a lock.
type sighting struct {
	at time.Time
	// now is the database's time, as a stamp.
	now    string
	holder lockRow // zero if it is free
	age    time.Duration
}

// hold meets the contract of snapshot.CatalogEntry.Lock. Work's context ends before the lock expires.
func (l *locker) hold(ctx context.Context, id string, work func(context.Context) error) (err error) {
	row, expires, err := l.acquire(ctx, id)
	if err != nil {
		return err
	}
	defer func() {
		// Finding our row proves that nobody else has held the lock. Without an answer, the time must do.
		removed, answered := l.release(ctx, row)
		if err == nil && !removed && (answered || time.Now().After(expires)) {
			err = snapshot.ErrLockLost
		}
	}()
	held, cancel := context.WithDeadline(ctx, expires)
	defer cancel()
	if err = work(held); err != nil && held.Err() != nil && ctx.Err() == nil {
		err = fmt.Errorf("the lock %s expired after lock-acquire-timeout, %s: %w", id, l.timeout, err)
	}
	return err
}

func (l *locker) acquire(ctx context.Context, id string) (row lockRow, expires time.Time, err error) {
	w := waiter{locker: l, id: id, sleep: firstSleep}
	started := time.Now()
	for answered := started; ; {
		row, won, err := w.try(ctx)
		switch {
		case won:
			return row, w.last.at.Add(l.timeout.Truncate(time.Second)), nil
		case ctx.Err() != nil:
			return row, expires, context.Cause(ctx)
		case err == nil:
			answered = time.Now()
		case !w.db.mayPass(err) || time.Since(answered) > min(outagePatience, l.timeout):
			return row, expires, fmt.Errorf("take the lock %s: %w", id, err)
		}
		if err == nil && time.Since(started) > l.timeout {
			return row, expires, fmt.Errorf("others held the lock %s for all of lock-acquire-timeout, %s", id, l.timeout)
		}
		w.sleep = min(2*w.sleep, l.longestSleep)
		if !wait.For(ctx, w.sleep/2+rand.N(w.sleep/2)) {
			return row, expires, context.Cause(ctx)
		}
	}
}

// waiter is the state of one call to acquire.
type waiter struct {
	*locker
	id    string
	last  sighting
	since time.Time // when last.holder was first seen
	sleep time.Duration
}

func (w *waiter) try(ctx context.Context) (ours lockRow, won bool, err error) {
	seen, err := w.look(ctx, w.id)
	if err != nil {
		return ours, false, err
	}
	if err := w.checkZone(seen); err != nil {
		return ours, false, err
	}
	if seen.holder != w.last.holder { // The lock is changing hands, so it will soon be free.
		w.since, w.sleep = seen.at, firstSleep
	}
	w.last = seen
	if seen.holder != (lockRow{}) {
		if seen.age.Seconds() <= float64(seen.holder.seconds) || time.Since(w.since) < min(breakGrace, w.timeout/2) {
			return ours, false, nil
		}
		if _, err := w.remove(ctx, seen.holder); err != nil {
			return ours, false, err
		}
	}
	// MySQL's stamps are whole seconds. Lasting one more than Java's keeps us from taking a row of the same second for ours.
	ours = lockRow{w.id, seen.now, int64(w.timeout/time.Second) + 1}
	// A request that is cancelled may still land, and nobody would release it.
	_, err = w.db.exec(context.WithoutCancel(ctx), "INSERT INTO paimon_distributed_locks (lock_id, acquired_at, expire_time_seconds) VALUES (?, ?, ?)", ours.id, ours.stamp, ours.seconds)
	if failedWith(err, w.db.isDuplicate) {
		return ours, false, nil
	} else if w.db.mayPass(err) { // Perhaps only the reply was lost.
		w.release(ctx, ours)
	}
	return ours, err == nil, err
}

// checkZone notices a row from the future, or one that is old although it has only just appeared.
func (w *waiter) checkZone(seen sighting) error {
	isNew := !w.last.at.IsZero() && seen.holder != w.last.holder
	if w.db.stampsLocalTime && (seen.age < -zoneStep || isNew && seen.age > time.Since(w.last.at)+zoneStep) {
		return fmt.Errorf("its holder's time zone is %+.2g hours from tamp's, so one would take the other's locks for expired; set the catalog option %s to Java's zone",
			-seen.age.Round(15*time.Minute).Hours(), zoneKey)
	}
	return nil
}

func (l *locker) look(ctx context.Context, id string) (sighting, error) {
	seen := sighting{at: time.Now()}
	err := l.db.query(ctx, func(rows *sql.Rows) error {
		var now time.Time
		var stamp sql.NullTime
		var seconds sql.NullInt64
		if err := rows.Scan(&now, &stamp, &seconds); err != nil {
			return err
		}
		if l.db.stampsLocalTime {
			_, offset := now.In(l.zone).Zone()
			now = now.Add(time.Duration(offset) * time.Second)
		}
		seen.now = now.UTC().Format(stampLayout)
		if stamp.Valid {
			seen.holder, seen.age = lockRow{id, stamp.Time.UTC().Format(stampLayout), seconds.Int64}, now.Sub(stamp.Time)
		}
		return nil
	}, "SELECT "+l.db.now+", acquired_at, expire_time_seconds FROM (SELECT 1) AS one LEFT JOIN paimon_distributed_locks ON lock_id = ?", id)
	return seen, err
}

// remove leaves the row of any later holder alone.
func (l *locker) remove(ctx context.Context, row lockRow) (bool, error) {
	removed, err := l.db.exec(ctx, "DELETE FROM paimon_distributed_locks WHERE lock_id = ? AND acquired_at = ? AND expire_time_seconds = ?", row.id, row.stamp, row.seconds)
	return removed > 0, err
}

// release outlives ctx, and goes on through an outage, since a row that stays stops every committer until it expires.
func (l *locker) release(ctx context.Context, row lockRow) (removed, answered bool) {
	answer := make(chan bool, 1)
	l.releasing.Go(func() {
		for last, end := false, time.Now().Add(l.timeout); ; {
			if removed, err := l.remove(context.WithoutCancel(ctx), row); err == nil {
				answer <- removed
				return
			} else if last || time.Now().After(end) {
				return
			}
			select {
			case <-l.closed:
				last = true
			case <-time.After(releaseRetry):
			}
		}
	})
	select {
	case removed = <-answer:
		return removed, true
	case <-time.After(releasePatience):
		return false, false
	}
}

// close gives each row that is yet to be removed one more try.
func (l *locker) close() {
	close(l.closed)
	l.releasing.Wait()
}
