package service

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// clockSkew is how far a store's clock may be from ours. S3 refuses requests beyond it.
const clockSkew = 15 * time.Minute

// upkeep is when a keeper applies its table's retention. The work runs on a goroutine of its own, which sets the atomic fields.
type upkeep struct {
	running atomic.Bool
	// failure is nil unless the last upkeep failed.
	failure atomic.Pointer[failure]
	// last and lastOrphans are when expiry, and the removal of orphans, last began.
	last, lastOrphans time.Time
	next              time.Time
}

// schedule sets the next time: soon after a change, and then whenever something may have grown too old.
func (u *upkeep) schedule(t *spec.Table, changedAt time.Time, scan time.Duration) {
	soon := scan / 2
	times := []time.Time{u.last.Add(longestSleep)}
	if !changedAt.Before(u.last) {
		times = append(times, u.last.Add(soon))
	}
	for _, age := range []time.Duration{t.Snapshots.Age, t.Changelogs.Age, t.ConsumerLifetime, t.Tags.Lifetime} {
		at := changedAt.Add(age).Add(soon)
		if age > 0 && at.After(u.last) {
			times = append(times, at)
		}
	}
	if t.Tags.Clock == spec.TagsByProcessTime {
		times = append(times, t.Tags.NextDue(u.last))
	}
	if t.PartitionExpiry.Age > 0 {
		times = append(times, u.last.Add(max(t.PartitionExpiry.CheckEvery, soon)))
	}
	if t.Schedule.OrphansEvery > 0 {
		times = append(times, u.lastOrphans.Add(max(t.Schedule.OrphansEvery, soon)))
	}
	u.next = earliest(times...)
}

// startUpkeep expires the table in the background if that is due. Otherwise it returns when it will be.
func (k *keeper) startUpkeep() (next time.Time) {
	u := &k.upkeep
	if u.running.Load() {
		return next
	}
	lastFailure := u.failure.Load()
	if lastFailure != nil {
		u.next = lastFailure.retryAt
	}
	k.locked(func() {
		if u.next.Before(k.view.standBackUntil) {
			u.next = k.view.standBackUntil
		}
	})
	if !hasCome(u.next) || k.loaded == nil {
		return u.next
	}

	every := k.loaded.spec.Schedule.OrphansEvery
	withOrphans := every > 0 && (time.Since(u.lastOrphans) >= every || lastFailure != nil)
	u.last = time.Now()
	if withOrphans {
		u.lastOrphans = u.last
	}
	u.schedule(k.loaded.spec, k.seen.changedAt, k.service.config.Scan)
	u.running.Store(true)
	t := k.loaded.table
	k.working.Go(func() {
		defer signal(k.wake)
		defer u.running.Store(false)
		k.noteUpkeep(limited(k.ctx, k.service.upkeeps, func() error { return k.expire(t, withOrphans) }))
	})
	return next
}

// noteUpkeep takes the outcome of an upkeep.
func (k *keeper) noteUpkeep(err error) {
	u := &k.upkeep
	if err == nil || k.ctx.Err() != nil {
		u.failure.Store(nil)
		return
	}
	f := cmp.Or(u.failure.Load(), new(failure)).after(err)
	u.failure.Store(&f)
	k.report("expire", f)
}

func (k *keeper) expire(t *table.Table, withOrphans bool) error {
	removed := k.service.metrics.removed
	done, err := t.Expire(k.ctx, table.ExpireOptions{})
	removed.WithLabelValues("snapshot").Add(float64(done.Snapshots))
	removed.WithLabelValues("changelog").Add(float64(done.Changelogs))
	removed.WithLabelValues("tag").Add(float64(done.Tags))
	removed.WithLabelValues("partition").Add(float64(done.Partitions))
	if done != (table.Expired{}) {
		k.log.Info("expired", "snapshots", done.Snapshots, "changelogs", done.Changelogs, "tags", done.Tags, "partitions", done.Partitions,
			"bytes", done.Bytes, "created_tags", done.CreatedTags)
	}
	if done.Partitions+done.CreatedTags > 0 { // Either may have made a snapshot.
		k.notify()
	}
	// On a full disk, orphans may be all that can go.
	if withOrphans && (err == nil || errors.Is(err, store.ErrFull)) {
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
		for _, tasks := range k.work.started {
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
