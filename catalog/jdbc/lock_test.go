package jdbc_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/catalog"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
)

func hold(ctx context.Context, c *catalog.Catalog, work func(context.Context)) error {
	return c.Entry("shop", "orders").Lock(ctx, func(ctx context.Context) error {
		work(ctx)
		return nil
	})
}

func idle(context.Context) {}

// javaLocks inserts the row of a Java in UTC, with a stamp some seconds from now.
func (s *site) javaLocks(offset, lifetime string) {
	s.t.Helper()
	now := map[string]string{"postgresql": "(NOW() AT TIME ZONE 'UTC')", "mysql": "NOW()"}[s.server.Scheme]
	s.exec("INSERT INTO paimon_distributed_locks VALUES ('jdbc.shop.orders', " + now + " + INTERVAL '" + offset + "' SECOND, " + lifetime + ")")
}

func TestHoldersExcludeEachOther(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		var holders errgroup.Group
		var inside atomic.Int32
		for range 4 {
			holders.Go(func() error {
				c, err := s.tryOpen(s.server.Address) // They also race to create the catalog's own tables.
				for i := 0; i < 20 && err == nil; i++ {
					err = hold(t.Context(), c, func(context.Context) {
						if inside.Add(1) > 1 {
							t.Error("two hold the lock")
						}
						time.Sleep(time.Millisecond)
						inside.Add(-1)
					})
				}
				return err
			})
		}
		OK(t, holders.Wait())
		OK(t, hold(t.Context(), s.open("catalog-key=lake"), func(context.Context) { s.expectLocks("lake.shop.orders 481") }))
		s.expectLocks()
	})
}

func TestWaitingEndsByTimeoutOrCancellation(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		c := s.open("lock-acquire-timeout=1s")
		s.javaLocks("-400", "480")
		Refused(t, hold(t.Context(), c, idle), "for all of lock-acquire-timeout")
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(50*time.Millisecond, cancel)
		if err := hold(ctx, s.open(), idle); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		s.expectLocks("jdbc.shop.orders 480")

		s.exec("DELETE FROM paimon_distributed_locks")
		ctx, cancel = context.WithCancel(t.Context())
		OK(t, hold(ctx, c, func(context.Context) { cancel() }))
		s.expectLocks()
	})
}

func TestTheLockOfADeadHolderExpires(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		c := s.open("lock-acquire-timeout=4s", "lock-check-max-sleep=100ms")
		s.javaLocks("-86400", "480")
		OK(t, hold(t.Context(), c, func(context.Context) { s.expectLocks("jdbc.shop.orders 5") }))
	})
}

func TestAPausedHolderLeavesTheNextAlone(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		next := s.open("lock-acquire-timeout=6s", "lock-check-max-sleep=100ms")
		taken := make(chan struct{})
		done := make(chan struct{})
		var others errgroup.Group
		err := hold(t.Context(), s.open("lock-acquire-timeout=1s"), func(held context.Context) {
			others.Go(func() error {
				return hold(t.Context(), next, func(context.Context) {
					close(taken)
					<-done
				})
			})
			<-taken
			if held.Err() == nil {
				t.Error("its work may go on although the lock has expired")
			}
		})
		if !errors.Is(err, snapshot.ErrLockLost) {
			t.Errorf("got %v", err)
		}
		s.expectLocks("jdbc.shop.orders 7")
		close(done)
		OK(t, others.Wait())
	})
}

// Java's release removes whichever row it finds.
func TestARowOfTheSameSecondIsNotOurs(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		err := hold(t.Context(), s.open(), func(context.Context) { s.exec("UPDATE paimon_distributed_locks SET expire_time_seconds = 480") })
		s.expectLocks("jdbc.shop.orders 480")
		if !errors.Is(err, snapshot.ErrLockLost) {
			t.Errorf("got %v", err)
		}
	})
}

func TestLostConnectionsLeaveNoLock(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		c, relay := s.openThroughRelay()
		relay.loseReplyTo.Store(new("INSERT"))
		OK(t, hold(t.Context(), c, func(context.Context) { s.expectLocks("jdbc.shop.orders 481") }))
		s.expectLocks()
		if relay.loseReplyTo.Swap(new("DELETE")) != nil {
			t.Fatal("no reply was lost")
		}
		if err := hold(t.Context(), c, idle); !errors.Is(err, snapshot.ErrLockLost) {
			t.Errorf("it cannot know who removed its row, but got %v", err)
		}

		OK(t, hold(t.Context(), c, func(context.Context) { relay.down.Store(true) }))
		s.expectLocks("jdbc.shop.orders 481")
		time.AfterFunc(300*time.Millisecond, func() { relay.down.Store(false) })
		OK(t, hold(t.Context(), c, idle))
		s.expectLocks()

		c, relay = s.openThroughRelay("lock-acquire-timeout=1s")
		relay.down.Store(true)
		expectNoPassword(t, hold(t.Context(), c, func(context.Context) { t.Error("it works without the lock") }), "take the lock jdbc.shop.orders")
	})
}

func TestAnotherTimeZoneIsNoticed(t *testing.T) {
	t.Parallel()
	s := newSite(t, "postgresql")
	west := s.open("tamp.time-zone=America/Phoenix")
	east := s.open("tamp.time-zone=Asia/Kolkata")
	s.javaLocks("0", "480")
	Refused(t, hold(t.Context(), west, idle), "+7 hours from tamp's")

	// From the east, Java's locks look expired, until one is seen to appear.
	result := make(chan error)
	go func() { result <- hold(t.Context(), east, func(context.Context) { t.Error("it broke a live lock") }) }()
	for {
		select {
		case err := <-result:
			Refused(t, err, "-5.5 hours from tamp's")
			return
		case <-time.After(100 * time.Millisecond):
			s.exec("UPDATE paimon_distributed_locks SET acquired_at = NOW() AT TIME ZONE 'UTC'")
		}
	}
}
