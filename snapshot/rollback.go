package snapshot

import (
	"context"
	"slices"
	"strings"
)

// RolledBack counts what a rollback removed.
type RolledBack struct{ Snapshots, Changelogs, Tags int }

// Rollback makes a snapshot, which may be a tag's, the latest. It removes the
// later snapshots, changelogs and tags, moves consumers back, and leaves the data
// files as orphans. Ids are then used again, so nothing may commit meanwhile.
// After a failure, run it again.
func (l *Log) Rollback(ctx context.Context, to *Snapshot, dryRun bool) (removed RolledBack, err error) {
	if dryRun {
		return l.rollback(ctx, to, true)
	}
	err = l.locked(ctx, func(ctx context.Context) (err error) {
		removed, err = l.rollback(ctx, to, false)
		return err
	})
	return removed, err
}

func (l *Log) rollback(ctx context.Context, to *Snapshot, dryRun bool) (removed RolledBack, err error) {
	tags, err := l.Tags(ctx)
	if err != nil {
		return removed, err
	}
	ids, err := l.ids(ctx, "", snapshots)
	if err != nil {
		return removed, err
	}
	f, err := l.floorAbove(ctx, to.ID)
	if err != nil {
		return removed, err
	}
	saved, err := l.ids(ctx, "", changelogs)
	if err != nil {
		return removed, err
	}
	// In this order, each removal leaves a table that can be read.
	var doomed []string
	remove := func(count *int, name string) { doomed, *count = append(doomed, name), *count+1 }
	for _, tag := range tags {
		if tag.Snapshot.ID > to.ID || tag.Snapshot.is(to) {
			if err := l.confirmTag(ctx, "tag/tag-"+tag.Name, tag.Snapshot); err != nil {
				return removed, err
			}
		}
		if tag.Snapshot.ID > to.ID {
			remove(&removed.Tags, "tag/tag-"+tag.Name)
		}
	}
	if len(saved) > 0 && saved[len(saved)-1] >= to.ID {
		doomed = append(doomed, changelogs.hint(latestHint), changelogs.hint(earliestHint))
	}
	for _, id := range slices.Backward(saved) {
		if id >= to.ID {
			remove(&removed.Changelogs, changelogs.file(id))
		}
	}
	for _, id := range ids {
		if id < f.id() && id != to.ID { // Without the floor, it would pass for a part of history.
			doomed = append(doomed, snapshots.file(id))
		}
	}
	for _, id := range slices.Backward(ids) {
		if id > to.ID && id >= f.id() {
			remove(&removed.Snapshots, snapshots.file(id))
		}
	}
	if dryRun {
		return removed, nil
	}
	if to.ID < f.id() || !slices.Contains(ids, to.ID) {
		if err := l.store.Put(ctx, snapshots.file(to.ID), to.file); err != nil {
			return removed, err
		}
	}
	return removed, l.cutHistory(ctx, to.ID, doomed)
}

func (l *Log) cutHistory(ctx context.Context, latest int64, doomed []string) error {
	defer l.remember(nil)
	if err := l.rewindConsumers(ctx, latest+1); err != nil {
		return err
	}
	if err := l.writeHint(ctx, snapshots.hint(latestHint), latest); err != nil {
		return err
	}
	for _, name := range append([]string{snapshots.hint(earliestHint)}, doomed...) {
		if err := l.store.Delete(ctx, name); err != nil {
			return err
		}
	}
	return l.dropMarks(ctx, func(end int64) bool { return end > latest })
}

// rewindConsumers keeps consumers from skipping the snapshots that will reuse ids they have read.
func (l *Log) rewindConsumers(ctx context.Context, to int64) error {
	objects, err := l.store.List(ctx, "consumer")
	for _, object := range objects {
		name, isConsumer := strings.CutPrefix(object.Name, "consumer-")
		if !isConsumer {
			continue
		}
		next, err := l.Consumer(ctx, name)
		if err == nil && next > to {
			err = l.SaveConsumer(ctx, name, to)
		}
		if err != nil {
			return err
		}
	}
	return err
}
