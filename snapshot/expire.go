package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// Expired counts what expiry removed.
type Expired struct {
	Snapshots, Changelogs int
	// Files and Bytes count data, changelog, index and manifest files.
	Files int
	Bytes int64
}

// Expire removes the snapshots and saved changelogs that the schema's options no
// longer retain, and the files that only they need. It honours tags, consumers
// and branches, and stops if it cannot read one. After a failure, run it again.
func (l *Log) Expire(ctx context.Context, current *schema.Schema, dryRun bool) (Expired, error) {
	t, err := spec.NewWritable(current)
	if err != nil {
		return Expired{}, err
	}
	e := expiry{log: l, table: t, dryRun: dryRun, now: time.Now()}
	var idle []string
	if e.consumed, idle, err = l.slowestConsumer(ctx, t.ConsumerLifetime); err != nil {
		return Expired{}, err
	}
	if !dryRun {
		if err := l.store.Delete(ctx, idle...); err != nil {
			return Expired{}, err
		}
	}
	if err = e.expireSnapshots(ctx); err == nil {
		err = e.expireChangelogs(ctx)
	}
	if err != nil {
		return e.removed, fmt.Errorf("expire: %w", err)
	}
	return e.removed, nil
}

type expiry struct {
	log    *Log
	table  *spec.Table
	dryRun bool
	now    time.Time
	// consumed is the lowest position of a consumer.
	consumed int64

	latest   int64
	earliest *Snapshot // once snapshots have expired
	removed  Expired
}

// firstRetained returns where a series may be cut: at most at limit, and at the
// first id that the count allows and whose item is recent.
func (e *expiry) firstRetained(first, limit int64, r spec.Retention, timeOf func(id int64) (*Snapshot, error)) (int64, error) {
	limit = min(limit, e.latest-int64(r.Min)+1)
	for id := max(first, e.latest-int64(r.Max)+1); id < limit; id++ {
		if s, err := timeOf(id); err != nil || s != nil && e.now.Sub(s.Time()) <= r.Age {
			return id, err
		}
	}
	return max(limit, first), nil
}

func (e *expiry) expireSnapshots(ctx context.Context) error {
	l := e.log
	ids, err := l.ids(ctx, "", snapshots)
	if err != nil || len(ids) == 0 {
		return err
	}
	f, err := l.floorAbove(ctx, ids[0])
	if e.latest = ids[len(ids)-1]; err != nil || f.id() > e.latest {
		return err
	}
	// What lies below the floor is ghosts, and the rest of an expiry that broke off. It all goes in the first step.
	below, _ := slices.BinarySearch(ids, f.id())
	limit := e.latest
	if !e.table.ConsumersHoldOnlyChangelog {
		limit = min(limit, e.consumed)
	}
	// A snapshot was in use until the next one came.
	end, err := e.firstRetained(ids[below], limit, e.table.Snapshots, func(id int64) (*Snapshot, error) { return l.find(ctx, id+1) })
	if err != nil {
		return err
	}
	due, _ := slices.BinarySearch(ids, end)
	for start := 0; start < due; {
		stop := due
		if !e.dryRun {
			stop = min(due, max(start+e.table.ExpireLimit, below))
		}
		if err := e.expireStep(ctx, ids[start:stop], ids[stop]); errors.Is(err, ErrExpired) {
			break // Another expiry has overtaken this one.
		} else if err != nil {
			return err
		}
		start = stop
	}
	return nil
}

// expireStep removes snapshots that lie just before end.
func (e *expiry) expireStep(ctx context.Context, ids []int64, endID int64) error {
	l := e.log
	end, err := l.find(ctx, endID)
	if err != nil {
		return err
	}
	doomed, err := l.readSeries(ctx, "", snapshots, ids)
	if err != nil {
		return err
	}
	f, err := l.floorAbove(ctx, 0)
	if err != nil {
		return err
	} else if end == nil || f.id() > endID {
		return ErrExpired
	}
	// The files that a ghost names are not garbage: its committer may use them again.
	doomed = slices.DeleteFunc(doomed, func(s *Snapshot) bool { return !f.isReal(s) })
	if err := e.mark(ctx, f, doomed, end); err != nil {
		return err
	}
	kept := newUses(l, e.table)
	if err := kept.addPinned(ctx, endID); err != nil {
		return err
	}
	garbage, err := e.garbageOf(ctx, doomed, end)
	if err != nil {
		return l.Explain(ctx, endID, err)
	}
	e.earliest = end
	if err := e.remove(ctx, garbage, kept, snapshots, ids, &e.removed.Snapshots); err != nil || e.dryRun {
		return err
	}
	return l.writeHint(ctx, snapshots.hint(earliestHint), endID)
}

// garbageOf returns the files that the doomed snapshots need and end does not.
func (e *expiry) garbageOf(ctx context.Context, doomed []*Snapshot, end *Snapshot) (*uses, error) {
	garbage, needed := newUses(e.log, e.table), newUses(e.log, e.table)
	if err := addParts(ctx, []*Snapshot{end}, false, needed.addBase, needed.addDelta, needed.addIndex); err != nil {
		return nil, err
	}
	// A saved changelog without files of its own is the appended files of its delta.
	saves := e.table.ChangelogOutlivesSnapshots()
	savesDeltas := saves && e.table.Producer == spec.NoProducer
	parts := []part{garbage.addIndex}
	if !saves {
		parts = append(parts, garbage.addChangelog)
	}
	if !savesDeltas {
		parts = append(parts, garbage.addBase, garbage.addDelta)
	}
	if err := addParts(ctx, doomed, true, parts...); err != nil {
		return nil, err
	}
	replacing := append(slices.Clone(doomed[min(1, len(doomed)):]), end)
	if err := e.addReplaced(ctx, garbage, replacing, func(f *manifest.File) bool { return savesDeltas && f.Appended() }); err != nil {
		return nil, err
	}
	for path := range needed.files {
		delete(garbage.files, path)
	}
	return garbage, nil
}

// addReplaced adds the data files that snapshots deleted for good: not those that only changed level.
func (e *expiry) addReplaced(ctx context.Context, garbage *uses, all []*Snapshot, spare func(*manifest.File) bool) error {
	deltas, err := inParallel(ctx, all, func(ctx context.Context, s *Snapshot) ([]manifest.Entry, error) {
		entries, err := e.log.Delta(ctx, s)
		if isGone(err) {
			return nil, nil
		}
		return entries, err
	})
	if err != nil {
		return err
	}
	replaced := map[string]manifest.Entry{}
	for _, delta := range deltas {
		for _, entry := range delta {
			if !isAdd(entry) && !spare(entry.File) {
				replaced[entry.File.Name] = entry
			}
		}
		for _, entry := range delta {
			if isAdd(entry) {
				delete(replaced, entry.File.Name)
			}
		}
	}
	for _, entry := range replaced {
		if err := garbage.addFiles(entry.Bucket, entry.File); err != nil {
			return err
		}
	}
	return nil
}

// mark declares the snapshots before end expired, having saved their changelogs if those live longer.
func (e *expiry) mark(ctx context.Context, f floor, doomed []*Snapshot, end *Snapshot) error {
	l := e.log
	if e.dryRun {
		return nil
	}
	if e.table.ChangelogOutlivesSnapshots() && len(doomed) > 0 {
		for _, s := range doomed {
			if err := l.store.Put(ctx, changelogs.file(s.ID), s.file); err != nil {
				return err
			}
		}
		if err := l.writeHint(ctx, changelogs.hint(latestHint), doomed[len(doomed)-1].ID); err != nil {
			return err
		}
	}
	if err := l.raiseFloor(ctx, f, append(slices.Clone(doomed), end)); err != nil {
		return err
	}
	return l.dropMarks(ctx, func(other int64) bool { return other < end.ID })
}

// remove deletes garbage, and then the files of a series one by one, oldest first, as commits rely on.
func (e *expiry) remove(ctx context.Context, garbage, kept *uses, s series, ids []int64, count *int) error {
	removed, err := garbage.remove(ctx, kept, e.dryRun)
	if err != nil {
		return err
	}
	e.removed.Files, e.removed.Bytes = e.removed.Files+removed.Files, e.removed.Bytes+removed.Bytes
	for _, id := range ids {
		if !e.dryRun {
			if err := e.log.store.Delete(ctx, s.file(id)); err != nil {
				return err
			}
		}
		*count++
	}
	return nil
}
