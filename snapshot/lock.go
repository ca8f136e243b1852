package snapshot

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/store"
)

// ErrLockLost reports that a lock expired, or was removed by another, before its holder was done.
var ErrLockLost = errors.New("the catalog's lock was lost while it was held")

var errOverwritten = errors.New("it was overwritten while the catalog's lock was lost")

// checkSurvived fails with errOverwritten if a file that we created as we lost the lock no longer holds our data.
//
// Java checks that a name is free and then renames its own file to it. If it took the lock from us and made that check
// just before our file appeared, it overwrites our file. Once we hold the lock again, Java has finished, and whoever
// comes later finds the name taken. So one read under the lock settles the matter.
func (l *Log) checkSurvived(ctx context.Context, name string, data []byte) error {
	ctx, stop := wait.Linger(ctx, cleanupTimeout)
	defer stop()
	var stored []byte
	err := l.committer.Exclusive(ctx, func(ctx context.Context) (err error) {
		stored, err = l.store.Get(ctx, name)
		return err
	})
	switch {
	case err != nil && !errors.Is(err, ErrLockLost):
		//nolint:errorlint // The cause must not match store.ErrNotFound.
		return fmt.Errorf("%v, so confirm %s: %w: %v", ErrLockLost, name, store.ErrUnknownOutcome, err)
	case !bytes.Equal(stored, data):
		return errOverwritten
	}
	return nil
}

// attemptExclusively makes one attempt on the state that head gives, under the lock if there is one.
//
// It reads the latest state under the lock too. The attempt then cannot lose to those who share the lock,
// however fast they commit, nor build on a snapshot that one of them is overwriting.
func (c *pendingCommit) attemptExclusively(ctx context.Context, head func(context.Context) (*State, error)) (*Snapshot, error) {
	l := c.log
	if l.committer.Exclusion() == ExclusionByLock && l.cached() == nil {
		// The first call of Head reads every manifest, which is too slow to keep others waiting for.
		if _, err := l.Head(ctx); err != nil {
			return nil, err
		}
	}
	var s *Snapshot
	err := l.committer.Exclusive(ctx, func(ctx context.Context) error {
		base, err := head(ctx)
		if err != nil {
			return err
		}
		s, err = c.attempt(ctx, base)
		return err
	})
	if errors.Is(err, ErrLockLost) && s != nil {
		err = l.checkSurvived(ctx, l.paths.snapshot(s.ID), s.file)
	}
	switch {
	case errors.Is(err, errOverwritten):
		// Another committer may have read our snapshot first, and be building on it, so its files must stay.
		return nil, fmt.Errorf("commit snapshot %d: %w: %w", s.ID, store.ErrUnknownOutcome, err)
	case err != nil:
		return nil, err
	}
	return s, nil
}
