package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/store"
)

var errNoTrace = errors.New("it is gone, and the table holds none of its files")

// publication is one attempt to create a snapshot file, which decides a commit.
type publication struct {
	store.Store
	log     *Log
	base, s *Snapshot
	entries []manifest.Entry
	// created says that the file is ours now, and inDoubt that a request whose reply was lost may have created it earlier.
	created, inDoubt bool
	// isStale says that the snapshot has expired already.
	isStale bool
}

func (p *publication) Create(ctx context.Context, name string, data []byte) error {
	err := p.Store.Create(ctx, name, data)
	p.inDoubt = p.inDoubt || err != nil && !errors.Is(err, store.ErrExists)
	return err
}

func (l *Log) publish(ctx context.Context, base *Snapshot, next *State, entries []manifest.Entry) error {
	s := next.Snapshot
	p := &publication{Store: l.store, log: l, base: base, s: s, entries: entries}
	err := store.Publish(ctx, p, snapshots.file(s.ID), s.file)
	p.created = err == nil
	if !p.created && !errors.Is(err, store.ErrExists) {
		return err
	} else if !p.created && !p.inDoubt {
		return errLostRace
	}
	landed, err := p.confirm(ctx)
	switch {
	case err != nil:
		return err
	case !landed:
		l.remember(nil)
		return errLostRace
	case !p.isStale:
		l.remember(next)
		_ = l.writeHint(ctx, snapshots.hint(latestHint), s.ID) // Readers look past a stale hint.
	}
	return nil
}

// confirm outlives ctx: a caller that gives up still needs to know what happened.
func (p *publication) confirm(ctx context.Context) (landed bool, err error) {
	const attempts = 3
	ctx, stop := wait.Linger(ctx, cleanupTimeout)
	defer stop()
	for range attempts {
		if landed, err = p.isInHistory(ctx); err != nil {
			continue
		}
		if p.created && (!landed || p.isStale && p.inDoubt) { // A second request may have made a ghost of what the first committed.
			p.log.discard(ctx, snapshots.file(p.s.ID))
		}
		return landed, nil
	}
	//nolint:errorlint // The cause must not match store.ErrNotFound.
	return false, fmt.Errorf("confirm snapshot %d: %w: %v", p.s.ID, store.ErrUnknownOutcome, err)
}

// isInHistory tells whether the snapshot counts. If expiry has freed its id during a long pause
// of ours, then the file, whether ours or not, is a ghost, and says nothing of that.
func (p *publication) isInHistory(ctx context.Context) (bool, error) {
	var f floor
	var marks errgroup.Group
	marks.Go(func() (err error) {
		f, err = p.log.floorAbove(ctx, p.s.ID-1)
		return err
	})
	var stored *Snapshot
	var err error
	if p.base != nil {
		stored, err = p.log.find(ctx, p.base.ID)
	}
	if err = errors.Join(err, marks.Wait()); err != nil {
		return false, err
	}
	p.isStale = f.id() > p.s.ID
	if fingerprint, isKnown := f.fingerprints[p.s.ID]; isKnown {
		return fingerprint == p.s.fingerprint(), nil
	}
	// Java's expiry leaves no mark. But it too goes oldest first, so it cannot have freed this id and left the one before.
	if f.first == nil && stored.is(p.base) {
		return p.created, nil
	}
	return p.leftTraces(ctx)
}

// leftTraces judges by the snapshots that follow.
func (p *publication) leftTraces(ctx context.Context) (bool, error) {
	l := p.log
	s := p.s
	entries := p.entries
	latest, err := l.Latest(ctx)
	if err != nil || latest != nil && latest.ID == s.ID {
		return latest.is(s), err
	}
	next, err := l.find(ctx, s.ID+1)
	if err != nil {
		return false, err
	}
	if next != nil {
		before, err := l.readEntries(ctx, next.BaseList, next.BaseListSize)
		reflects := new(State).with(before).reflects(entries)
		// Without new files, any snapshot may look like ours. Then only a file of ours that no mark has passed counts.
		if err == nil && reflects && !slices.ContainsFunc(entries, isAdd) && (!p.created || p.isStale) {
			err = errNoTrace
		}
		return reflects, err
	}
	p.isStale = true
	if stored, err := l.find(ctx, s.ID); err != nil || stored.is(s) && !p.inDoubt {
		return false, err // It stands alone, behind a gap.
	}
	state, err := l.Head(ctx)
	if err == nil && !(slices.ContainsFunc(entries, isAdd) && state.reflects(entries)) {
		err = errNoTrace
	}
	return true, err
}

func isAdd(e manifest.Entry) bool { return e.Kind == manifest.Add }

// reflects reports whether just the added ones among the entries are live.
func (s *State) reflects(entries []manifest.Entry) bool {
	return !slices.ContainsFunc(entries, func(e manifest.Entry) bool {
		isLive := slices.ContainsFunc(s.Buckets[e.Bucket].Files, func(f *manifest.File) bool {
			return f.Name == e.File.Name && f.Level == e.File.Level
		})
		return isLive != isAdd(e)
	})
}
