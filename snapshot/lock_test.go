package snapshot_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

// lockedStore has a lock that a test can take away.
type lockedStore struct {
	*Store
	held atomic.Bool
	// meanwhile, if set, is what another does once the next holder has lost the lock.
	meanwhile func()
	// failure keeps the lock from being taken.
	failure error
}

func (s *lockedStore) CatalogEntry() snapshot.CatalogEntry {
	return snapshot.CatalogEntry{Lock: func(ctx context.Context, work func(context.Context) error) error {
		if s.failure != nil {
			return s.failure
		}
		s.held.Store(true)
		err := work(ctx)
		s.held.Store(false)
		if meanwhile := s.meanwhile; err == nil && meanwhile != nil {
			s.meanwhile = nil
			meanwhile()
			return snapshot.ErrLockLost
		}
		return err
	}}
}

func withLock(t *testing.T, x *Table) (*lockedStore, *Table) {
	t.Helper()
	locked := x.Reopen()
	s := &lockedStore{Store: locked.Faults}
	var err error
	locked.Table, err = table.OpenIn(t.Context(), s)
	OK(t, err)
	return s, locked
}

func TestHistoryChangesOnlyUnderTheLock(t *testing.T) {
	s, x := withLock(t, New(t, "p STRING, k INT", "key=p,k", "partition=p", "partition.expiration-time=1d", "write-only=true"))
	changes := 0
	s.Around(func(call Call, do func() error) error {
		isSnapshot := strings.HasPrefix(call.Name, "snapshot/snapshot-") || call.Name == "snapshot/LATEST"
		if call.Op != "get" && (isSnapshot || strings.HasPrefix(call.Name, "schema/")) {
			changes++
			if !s.held.Load() {
				t.Errorf("%s %s without the lock", call.Op, call.Name)
			}
		}
		return do()
	})
	ctx := t.Context()
	for _, step := range []func() error{
		func() error { return x.TryCommit(writer.Options{}, 0, `"2001-01-01", 1`, `"2999-01-01", 1`) },
		func() error { x.Full(); return nil },
		func() error { _, err := x.Alter(ctx, schema.SetOption("a", "b")); return err },
		func() error { _, err := writer.Rescale(ctx, x.Table, writer.RescaleOptions{Buckets: 3}); return err },
		func() error { _, err := x.Expire(ctx, table.ExpireOptions{}); return err },
		func() error { _, err := x.Rollback(ctx, table.RollbackOptions{Snapshot: 1}); return err },
	} {
		before := changes
		OK(t, step())
		if changes == before {
			t.Fatalf("the step after %d changes made none", before)
		}
	}
}

func TestALostLockIsSettledByReadingBack(t *testing.T) {
	sums := func(t *testing.T) (*lockedStore, *Table) {
		return withLock(t, New(t, "k INT, v INT", "write-only=true", "merge-engine=aggregation", "fields.v.aggregate-function=sum"))
	}
	t.Run("the snapshot survived", func(t *testing.T) {
		s, x := sums(t)
		s.meanwhile = func() { x.Reopen().Commit("1, 10") }
		x.Commit("1, 1")
		x.Expect("1,11")
	})
	t.Run("it was overwritten", func(t *testing.T) {
		s, x := sums(t)
		s.meanwhile = func() {
			OK(t, s.Delete(t.Context(), "snapshot/snapshot-1"))
			x.Reopen().Commit("1, 10")
		}
		if err := x.TryCommit(writer.Options{}, 0, "1, 1"); !errors.Is(err, store.ErrUnknownOutcome) || len(x.Stored("bucket-0")) != 2 {
			t.Fatalf("got %v, and there are %v", err, x.Stored("bucket-0"))
		}
		x.Expect("1,10")
	})
	t.Run("the lock cannot be had again", func(t *testing.T) {
		s, x := sums(t)
		s.meanwhile = func() { s.failure = ErrInjected }
		if err := x.TryCommit(writer.Options{}, 0, "1, 1"); !errors.Is(err, store.ErrUnknownOutcome) {
			t.Fatalf("got %v", err)
		}
		Refused(t, x.TryCommit(writer.Options{}, 0, "1, 10"), ErrInjected.Error())
		x.Expect("1,1")
	})
	t.Run("a schema was overwritten", func(t *testing.T) {
		s, x := sums(t)
		s.meanwhile = func() {
			OK(t, s.Delete(t.Context(), "schema/schema-1"))
			_, err := x.Reopen().Alter(t.Context(), schema.SetOption("theirs", "1"))
			OK(t, err)
		}
		altered, err := x.Alter(t.Context(), schema.SetOption("ours", "1"))
		OK(t, err)
		if altered.ID != 2 || altered.Options["theirs"] != "1" || altered.Options["ours"] != "1" {
			t.Errorf("schema %d has %v", altered.ID, altered.Options)
		}
	})
}
