package snapshot

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// ErrLockLost reports that a lock expired, or was removed by another, before its holder was done.
var ErrLockLost = errors.New("the catalog's lock was lost while it was held")

var errOverwritten = errors.New("it was overwritten while the catalog's lock was lost")

// CatalogEntry is what a catalog asks of those who change one of its tables. A Log
// heeds it if its store has the method CatalogEntry() CatalogEntry. Either field may be nil.
type CatalogEntry struct {
	// Lock runs work while no other committer holds the table's lock. It returns
	// work's error, or else ErrLockLost if another may have held the lock meanwhile.
	Lock func(ctx context.Context, work func(context.Context) error) error
	// SchemaStored is told of each new schema, under the lock.
	SchemaStored func(context.Context, *schema.Schema)
}

func catalogEntryOf(s store.Store) CatalogEntry {
	if listed, ok := s.(interface{ CatalogEntry() CatalogEntry }); ok {
		return listed.CatalogEntry()
	}
	return CatalogEntry{}
}

// locked runs work under the catalog's lock, if there is one.
func (l *Log) locked(ctx context.Context, work func(context.Context) error) error {
	if l.catalog.Lock == nil {
		return work(ctx)
	}
	return l.catalog.Lock(ctx, work)
}

// checkSurvived tells whether a file that was created as the lock was lost is still ours, or errOverwritten.
// Java may have found the name free just before. It is done once we hold the lock again, and whoever comes later finds the name taken.
func (l *Log) checkSurvived(ctx context.Context, name string, data []byte) error {
	ctx, stop := wait.Linger(ctx, cleanupTimeout)
	defer stop()
	var stored []byte
	err := l.locked(ctx, func(ctx context.Context) (err error) {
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

// attemptLocked reads the head under the lock too. It then cannot lose to those who
// share the lock, however fast they commit, nor build on a snapshot that one of them is replacing.
func (c *committer) attemptLocked(ctx context.Context) (s *Snapshot, err error) {
	l := c.log
	if l.cached() == nil { // Reading every manifest is too slow to keep others waiting for.
		if _, err := l.Head(ctx); err != nil {
			return nil, err
		}
	}
	err = l.locked(ctx, func(ctx context.Context) (err error) {
		s, err = c.attempt(ctx, func() (*State, error) { return l.Head(ctx) })
		return err
	})
	if errors.Is(err, ErrLockLost) {
		err = l.checkSurvived(ctx, snapshots.file(s.ID), s.file)
	}
	if errors.Is(err, errOverwritten) {
		// Another committer may have read it first, and be building on it, so its files must stay.
		return nil, fmt.Errorf("commit snapshot %d: %w: %w", s.ID, store.ErrUnknownOutcome, err)
	} else if err != nil {
		return nil, err
	}
	return s, nil
}
