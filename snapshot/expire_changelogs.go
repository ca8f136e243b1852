package snapshot

import (
	"context"
	"errors"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// expireChangelogs applies the changelog's own retention to the saved changelogs.
func (e *expiry) expireChangelogs(ctx context.Context) error {
	l := e.log
	objects, err := l.store.List(ctx, string(changelogs))
	if err != nil || len(objects) == 0 {
		return err
	}
	ids := numbered(objects, string(changelogs))
	if len(ids) == 0 {
		return e.dropChangelogHints(ctx) // An earlier expiry broke off, or wrote one late.
	}
	earliest := e.earliest
	if earliest == nil {
		if earliest, err = l.Earliest(ctx); earliest == nil {
			return err
		}
	}
	end, err := e.firstRetained(ids[0], min(earliest.ID, e.consumed), e.table.Changelogs,
		func(id int64) (*Snapshot, error) { return l.read(ctx, changelogs.file(id)) })
	due, _ := slices.BinarySearch(ids, end)
	if err != nil || due == 0 {
		return err
	}
	all, err := l.readSeries(ctx, "", changelogs, ids[:min(due+1, len(ids))])
	if err != nil {
		return err
	}
	split := slices.IndexFunc(append(all, earliest), func(s *Snapshot) bool { return s.ID >= end })
	doomed, next := all[:max(split, 0)], all[max(split, 0):]

	garbage, kept := newUses(l, e.table), newUses(l, e.table)
	if err := kept.addPinned(ctx, earliest.ID); err != nil {
		return err
	}
	err = addParts(ctx, []*Snapshot{earliest}, false, kept.addBase, kept.addDelta)
	if err = l.Explain(ctx, earliest.ID, err); errors.Is(err, ErrExpired) {
		return nil // Another expiry has overtaken this one.
	} else if err != nil {
		return err
	}
	if err := addParts(ctx, next, true, kept.addBase, kept.addDelta); err != nil {
		return err
	}
	if err := addParts(ctx, doomed, true, garbage.addChangelog, garbage.addBase, garbage.addDelta); err != nil {
		return err
	}
	if err := e.addReplaced(ctx, garbage, doomed, func(f *manifest.File) bool { return !f.Appended() }); err != nil {
		return err
	}
	if err := e.removeFiles(ctx, garbage, kept); err != nil {
		return err
	}
	if err := e.removeSeries(ctx, changelogs, ids[:due], &e.removed.Changelogs); err != nil {
		return err
	}
	if due == len(ids) {
		return e.dropChangelogHints(ctx)
	}
	return e.writeEarliestHint(ctx, changelogs, ids[due])
}

func (e *expiry) dropChangelogHints(ctx context.Context) error {
	if e.dryRun {
		return nil
	}
	return e.log.store.Delete(ctx, changelogs.hint(earliestHint), changelogs.hint(latestHint))
}
