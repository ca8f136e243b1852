package service

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// clockSkew is how far a store's clock may be from ours. S3 refuses requests beyond it.
const clockSkew = 15 * time.Minute

// upkeep is when a keeper applies its table's retention.
type upkeep struct {
	running     atomic.Bool
	failure     atomic.Pointer[setback]
	last, next  time.Time
	lastOrphans time.Time
	schemaID    int64
}

func (u *upkeep) isDue() bool { return !u.next.IsZero() && !u.next.After(time.Now()) }

// schedule sets the next time: soon after a change, and then whenever something may have grown too old.
func (u *upkeep) schedule(t *spec.Table, lastChange time.Time, scan time.Duration) {
	var times []time.Time
	if !lastChange.Before(u.last) {
		times = append(times, u.last.Add(scan/2))
	}
	for _, age := range []time.Duration{t.Snapshots.Age, t.Changelogs.Age, t.ConsumerLifetime, t.Tags.Lifetime} {
		if at := lastChange.Add(age).Add(scan / 2); age > 0 && at.After(u.last) {
			times = append(times, at)
		}
	}
	if t.Tags.Clock == spec.TagsByProcessTime {
		times = append(times, t.Tags.NextDue(u.last))
	}
	if t.PartitionExpiry.Age > 0 {
		times = append(times, u.last.Add(max(t.PartitionExpiry.CheckEvery, scan/2)))
	}
	if t.Schedule.OrphansEvery > 0 {
		times = append(times, u.lastOrphans.Add(max(t.Schedule.OrphansEvery, scan/2)))
	}
	u.next = earliest(append(times, u.last.Add(longestSleep))...)
}

// startUpkeep expires the table in the background if that is due, and returns when it next will be.
func (k *keeper) startUpkeep() (next time.Time) {
	u := &k.upkeep
	if u.running.Load() {
		return next
	}
	if failure := u.failure.Load(); failure != nil {
		u.next = failure.retryAt
	}
	var rivalUntil time.Time
	k.locked(func() { rivalUntil = k.rivalUntil })
	if u.next.Before(rivalUntil) {
		u.next = rivalUntil
	}
	if !u.isDue() || k.table == nil {
		return u.next
	}
	t, every := k.table, k.spec.Schedule.OrphansEvery
	orphans := every > 0 && (time.Since(u.lastOrphans) >= every || u.failure.Load() != nil)
	u.last = time.Now()
	if orphans {
		u.lastOrphans = u.last
	}
	u.schedule(k.spec, k.lastChange, k.service.config.Scan)
	u.running.Store(true)
	k.working.Go(func() {
		defer signal(k.wake)
		defer u.running.Store(false)
		err := limited(k.ctx, k.service.upkeeps, func() error { return k.expire(t, orphans) })
		previous := u.failure.Swap(nil)
		if err != nil && k.ctx.Err() == nil {
			if previous == nil {
				previous = new(setback)
			}
			failure := previous.after(err)
			u.failure.Store(&failure)
			k.report("expire", failure)
		}
	})
	return next
}

func (k *keeper) expire(t *table.Table, orphans bool) error {
	removed := k.service.metrics.removed
	done, err := t.Expire(k.ctx, table.ExpireOptions{})
	for kind, n := range map[string]int{"snapshot": done.Snapshots, "changelog": done.Changelogs, "tag": done.Tags, "partition": done.Partitions} {
		removed.WithLabelValues(kind).Add(float64(n))
	}
	if done != (table.Expired{}) {
		k.log.Info("expired", "snapshots", done.Snapshots, "changelogs", done.Changelogs, "tags", done.Tags, "partitions", done.Partitions,
			"bytes", done.Bytes, "created_tags", done.CreatedTags)
	}
	if done.Partitions+done.CreatedTags > 0 { // Either may have made a snapshot.
		k.notify()
	}
	// On a full disk, orphans may be all that can go.
	if orphans && (err == nil || errors.Is(err, store.ErrFull)) {
		err = errors.Join(err, k.removeOrphans(t))
	}
	return err
}

func (k *keeper) removeOrphans(t *table.Table) error {
	current, err := t.Schema(k.ctx)
	if err != nil {
		return err
	}
	// No snapshot names the output of our own tasks yet, and they can wait for long: a group waits for its last bucket.
	before := time.Now().Add(-spec.Inspect(current).Schedule.OrphanAge)
	k.locked(func() {
		for _, tasks := range k.started {
			for _, task := range tasks {
				before = earliest(before, task.started.Add(-clockSkew))
			}
		}
	})
	files, err := t.Log().RemoveOrphans(k.ctx, current, before, false)
	if err == nil && len(files) > 0 {
		k.service.metrics.removed.WithLabelValues("orphan").Add(float64(len(files)))
		k.log.Info("removed orphans", "files", len(files))
	}
	return err
}
