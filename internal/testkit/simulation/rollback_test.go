package simulation_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// rollBack returns the table to a retained snapshot or to a tag. As Rollback demands, nothing else works on the table
// meanwhile. Its calls fail as any do, and it is run again until it succeeds.
func (h *history) rollBack(t *testing.T) {
	m := h.model
	earliest, err := m.x.Log().Earliest(t.Context())
	OK(t, err)
	to := max(m.latest()-h.random.Int64N(4), earliest.ID)
	options := table.RollbackOptions{Snapshot: to}
	if len(m.tags) > 0 && h.random.IntN(3) > 0 {
		options = table.RollbackOptions{Tag: oneOf(h.random, slices.Sorted(maps.Keys(m.tags))...)}
		to = m.tags[options.Tag]
	}
	h.counts["rollbacks"]++
	if to < earliest.ID {
		h.counts["rollbacks to an expired tag"]++
	}

	h.world.observe = func(*request, bool) {
		if err := m.checkDuringRollback(t.Context(), to); err != nil {
			h.world.failf("during a rollback to %d: %w", to, err)
		}
	}
	h.world.faults = &randomFaults{random: h.random, model: m, failures: oneOf(h.random, 0, 0.02, 0.05)}
	h.start(t, "rollback", func(a *actor) {
		rollBack := func() error {
			_, err := a.table.Rollback(a.ctx, options)
			return err
		}
		for a.attempt(rollBack, snapshot.ErrLockLost) != nil && !h.world.failed() {
			h.counts["rollbacks run again"]++
		}
	})
	h.world.run()
	OK(t, h.world.failure)

	m.rollBack(to, min(to, earliest.ID))
	maps.DeleteFunc(h.consumed, func(id int64, _ []change) bool { return id > to })
	h.expectRolledBack(t)
	h.audit(t)
}

// checkDuringRollback reads the table. It must be as it was at some snapshot from the target on.
func (m *model) checkDuringRollback(ctx context.Context, to int64) error {
	s, got, err := scan(ctx, m.x.Reopen().Table, table.ScanOptions{})
	if err != nil {
		return err
	}
	if idOf(s) < to {
		return fmt.Errorf("the latest snapshot is %d", idOf(s))
	}
	return m.checkRows(s, got)
}

// rollBack forgets what came after a snapshot. The history then starts at earliest.
func (m *model) rollBack(to, earliest int64) {
	m.versions = m.versions[:to+1]
	m.earliestAfterRollback = earliest
	m.expired = earliest - 1
	m.position = min(m.position, to+1)
	maps.DeleteFunc(m.tags, func(_ string, id int64) bool { return id > to })
	clear(m.lastWritten)
}

// expectRolledBack checks that no snapshot, tag or consumer is beyond the model's latest snapshot.
// That the earlier tags are still there is for audit to check.
func (h *history) expectRolledBack(t *testing.T) {
	ctx := t.Context()
	want := h.model.latest()
	log := h.model.x.Reopen().Log()
	latest, err := log.Latest(ctx)
	OK(t, err)
	tags, err := log.Tags(ctx)
	OK(t, err)
	position, err := log.Consumer(ctx, consumerName)
	OK(t, err)
	if idOf(latest) != want || position > want+1 {
		t.Fatalf("after a rollback to %d, the latest snapshot is %d, and the consumer is at %d", want, idOf(latest), position)
	}
	for _, tag := range tags {
		if tag.Snapshot.ID > want {
			t.Fatalf("after a rollback to %d, the tag %s of snapshot %d is left", want, tag.Name, tag.Snapshot.ID)
		}
	}
}
