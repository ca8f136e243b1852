package compactor

import (
	"time"

	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// clock is the time of one survey. What time has made due is decided from the ages of files alone,
// so a compaction that was missed while nothing ran is made up for.
type clock struct {
	now time.Time
	// next is the earliest time to come at which a plan may fall due, as far as the planner has asked.
	next time.Time
	// lastWritten is when each partition last got rows that are not fully compacted.
	lastWritten map[manifest.Partition]time.Time
}

func newClock(t *spec.Table, state *snapshot.State, now time.Time) *clock {
	c := &clock{now: now, lastWritten: map[manifest.Partition]time.Time{}}
	if t.Schedule.QuietFor == 0 {
		return c
	}
	for id, b := range state.Buckets {
		for _, f := range b.Files {
			// In an append table, even a full compaction may leave a small file.
			hasNewRows := isUncompacted(t, f) && (t.Keyed() || f.Appended())
			if hasNewRows && f.Created().After(c.lastWritten[id.Partition]) {
				c.lastWritten[id.Partition] = f.Created()
			}
		}
	}
	return c
}

// wakeAt notes that a plan may fall due at a time. It ignores the past, and the zero time.
func (c *clock) wakeAt(at time.Time) {
	if at.After(c.now) && (c.next.IsZero() || at.Before(c.next)) {
		c.next = at
	}
}

// reached reports whether a time has come, and if not, notes it as wakeAt does. The zero time never comes.
func (c *clock) reached(at time.Time) bool {
	c.wakeAt(at)
	return !at.IsZero() && !at.After(c.now)
}

// periodHasEnded reports whether any of the files was written before the current period began. Periods are
// multiples of their length, so every compactor agrees on them: with 10 minutes, a row of 12:03 is due at 12:10.
func (c *clock) periodHasEnded(files []*manifest.File, period time.Duration) bool {
	for _, f := range files {
		written := nametag.Of(f).Written
		// A file from the future has a writer in another time zone. Its changelog must not wait for hours.
		if written.After(c.now.Add(time.Minute)) || c.reached(written.Truncate(period).Add(period)) {
			return true
		}
	}
	return false
}
