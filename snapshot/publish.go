package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/store"
)

var errNoTrace = errors.New("it has expired, and the table holds none of its files")

// publish creates the snapshot file, which decides the commit.
func (c *committer) publish(ctx context.Context, base, s *Snapshot, entries []manifest.Entry) error {
	l := c.log
	if err := store.Publish(ctx, l.store, snapshots.file(s.ID), s.file); errors.Is(err, store.ErrExists) {
		return errLostRace
	} else if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	const attempts = 3
	var err error
	for range attempts {
		var landed bool
		if landed, err = l.isInHistory(ctx, base, s, entries); landed && err == nil {
			return nil
		} else if err == nil {
			l.remember(nil)
			if err = l.store.Delete(ctx, snapshots.file(s.ID)); err == nil {
				return errLostRace
			}
		}
	}
	//nolint:errorlint // The cause must not match store.ErrNotFound.
	return fmt.Errorf("confirm snapshot %d: %w: %v", s.ID, store.ErrUnknownOutcome, err)
}

// isInHistory tells whether a snapshot that we created counts. It does not if,
// during a long pause of ours, its id was taken and freed again by expiry.
func (l *Log) isInHistory(ctx context.Context, base, s *Snapshot, entries []manifest.Entry) (bool, error) {
	// Expiry goes oldest first, so it cannot have freed this id and left the one before.
	if base != nil {
		var earliest int64
		var hint errgroup.Group
		hint.Go(func() (err error) {
			earliest, err = l.readHint(ctx, snapshots.hint(earliestHint))
			return err
		})
		stored, err := l.find(ctx, base.ID)
		if err = errors.Join(err, hint.Wait()); err != nil || stored.is(base) && earliest <= base.ID {
			return true, err
		}
	}
	latest, err := l.latestFrom(ctx, 0)
	if err != nil || latest.is(s) {
		return true, err
	}
	next, err := l.find(ctx, s.ID+1)
	if err != nil {
		return false, err
	}
	if next != nil {
		before, err := l.readEntries(ctx, next.BaseList, next.BaseListSize)
		return new(State).with(before).reflects(entries), err
	}
	if stored, err := l.find(ctx, s.ID); err != nil || stored.is(s) {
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
