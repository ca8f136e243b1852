package compactor

import (
	"math"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// Reasons for a plan, besides those of the table's strategy.
const (
	Requested    = "requested"
	Scheduled    = "cron"
	quiet        = "quiet partition"
	periodic     = "periodic"
	forced       = "forced"
	strictWindow = "strict window"

	deltaCommits       = "delta commits"
	compactionInterval = "compaction interval"
	withOtherBuckets   = "with other buckets"
)

// rewriteStep is how many files a periodic or forced plan takes.
const rewriteStep = 4

// clock decides what time has made due, from the ages of files alone. So a
// compaction that was missed while nothing ran is made up for.
type clock struct {
	now time.Time
	// next is the earliest time that it was asked about and that is yet to come.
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
			if isUnsettled(t, f) && (t.Keyed() || f.Appended()) && f.Created().After(c.lastWritten[id.Partition]) {
				c.lastWritten[id.Partition] = f.Created()
			}
		}
	}
	return c
}

// reached reports whether a time has come. The zero time never does.
func (c *clock) reached(at time.Time) bool {
	if at.After(c.now) && (c.next.IsZero() || at.Before(c.next)) {
		c.next = at
	}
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

// isUnsettled reports a file that a full compaction has work on.
func isUnsettled(t *spec.Table, f *manifest.File) bool {
	if !t.Keyed() {
		return float64(f.Size) < t.SmallFileRatio*float64(t.TargetFileSize)
	}
	return f.Level < t.Levels-1 && !nametag.HoldsKeptRetracts(f)
}

// fullReason says why the schedule calls for a full compaction of a bucket, if it does.
func (p *planner) fullReason(id manifest.Bucket, files []*manifest.File) string {
	t, s := p.spec, p.spec.Schedule
	for _, f := range files {
		switch {
		case s.Period > 0 && s.PeriodicMode == "partition" && p.clock.reached(p.periodEnd(f)):
			return periodic
		case t.FullInterval > 0 && len(files) > 1:
			p.clock.reached(f.Created().Add(t.FullInterval + time.Second)) // The strategy decides; this only notes the time.
		}
	}
	for _, f := range files {
		switch {
		case !isUnsettled(t, f):
		case s.Cron != nil && p.clock.reached(s.Cron.Next(f.Created())):
			return Scheduled
		case s.QuietFor > 0 && p.clock.reached(p.clock.lastWritten[id.Partition].Add(s.QuietFor)):
			return quiet
		}
	}
	return ""
}

// periodEnd splays files by their names, so that every compactor agrees on it.
func (p *planner) periodEnd(f *manifest.File) time.Time {
	if nametag.HoldsKeptRetracts(f) {
		return time.Time{}
	}
	s, share := p.spec.Schedule, float64(xxh3.HashString(f.Name))/math.MaxUint64
	return f.Created().Add(s.Period).Add(time.Duration(share * s.Splay * float64(s.Period)))
}

// oldFiles returns the next few files that are due to be rewritten, all of one level, and why.
func (p *planner) oldFiles(files []*manifest.File) (old []*manifest.File, reason string) {
	s := p.spec.Schedule
	for _, f := range files {
		switch {
		case p.clock.reached(s.RewriteBefore) && f.Created().Before(s.RewriteBefore) && !nametag.HoldsKeptRetracts(f):
			old, reason = append(old, f), forced
		case s.Period > 0 && p.clock.reached(p.periodEnd(f)):
			old = append(old, f)
			if reason == "" {
				reason = periodic
			}
		}
	}
	if len(old) == 0 {
		return nil, ""
	}
	level := slices.MaxFunc(old, func(a, b *manifest.File) int { return a.Level - b.Level }).Level
	old = slices.DeleteFunc(old, func(f *manifest.File) bool { return f.Level != level })
	return old[:min(len(old), rewriteStep)], reason
}

// pickOld leaves old files in their level where that is safe. Otherwise they go to the top with the rest.
func (p *planner) pickOld(tree *lsm.Tree) *lsm.Pick {
	old, reason := p.oldFiles(tree.Files())
	switch {
	case len(old) == 0:
		return nil
	case old[0].Level == 0, old[0].Level < tree.Top && !p.spec.FoldsAnywhere(old):
		return tree.Full(reason)
	}
	return tree.Place(lsm.Pick{Files: old, Level: old[0].Level, Reason: reason})
}
