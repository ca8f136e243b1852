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
	objects, err := l.store.List(ctx, l.paths.dir(changelogs))
	if err != nil || len(objects) == 0 {
		return err
	}
	ids := changelogs.idsIn(objects)
	if len(ids) == 0 {
		return e.dropChangelogHints(ctx) // Only hints are left: an earlier expiry broke off, or wrote one late.
	}
	earliest := e.earliest
	if earliest == nil {
		earliest, err = l.Earliest(ctx)
		if earliest == nil {
			return err
		}
	}
	dateByItself := func(id int64) (*Snapshot, error) { return l.readNumbered(ctx, l.paths, changelogs, id) }
	end, err := e.firstRetained(ids[0], min(earliest.ID, e.consumed), e.table.Changelogs, dateByItself)
	if err != nil {
		return err
	}
	due, _ := slices.BinarySearch(ids, end)
	if due == 0 {
		return nil
	}
	// The first changelog that stays is read too, since it may share manifests with the doomed ones.
	all, err := l.readSeries(ctx, l.paths, changelogs, ids[:min(due+1, len(ids))])
	if err != nil {
		return err
	}
	split := slices.IndexFunc(append(all, earliest), func(s *Snapshot) bool { return s.ID >= end })
	split = max(split, 0)
	doomed, next := all[:split], all[split:]

	kept := newUses(l, e.table)
	if err := kept.addPinned(ctx, earliest.ID); err != nil {
		return err
	}
	err = addParts(ctx, []*Snapshot{earliest}, failIfMissing, kept.addBase, kept.addDelta)
	err = l.Explain(ctx, earliest.ID, err)
	if errors.Is(err, ErrExpired) {
		return nil // Another expiry has overtaken this one.
	}
	if err != nil {
		return err
	}
	if err := addParts(ctx, next, skipIfMissing, kept.addBase, kept.addDelta); err != nil {
		return err
	}
	garbage := newUses(l, e.table)
	if err := addParts(ctx, doomed, skipIfMissing, garbage.addChangelog, garbage.addBase, garbage.addDelta); err != nil {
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
	return e.log.store.Delete(ctx, e.log.paths.hint(changelogs, earliestHint), e.log.paths.hint(changelogs, latestHint))
}
