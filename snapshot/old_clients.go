package snapshot

import (
	"context"
	"fmt"
	"strconv"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// An old client is a Paimon before 1.1. Most of those cannot read Parquet's delta encodings, so a table
// that one of them has committed to gets none. That holds for good, even once its writers are upgraded,
// because readers leave no trace and may be upgraded later.
const (
	// oldClientsFile exists once oldClientsProperty has been "true". It is for when all our snapshots have expired.
	oldClientsFile = "tamp/old-clients"
	// clientsLookBack bounds the snapshots that are read to find out.
	clientsLookBack = 1000
)

// clients is what the history up to a snapshot tells of a table's clients.
type clients struct {
	upTo *Snapshot
	old  bool
	// stored is set if oldClientsFile is known to exist.
	stored bool
}

// byOldClient reports a snapshot without the sizes of its manifest lists, which Paimon has written since 1.1.
func (s *Snapshot) byOldClient() bool {
	return !s.ByTamp() && s.BaseListSize == 0
}

// ForClients returns a schema with the options overridden that keep new files readable to the
// table's other clients. It judges those by the history up to a snapshot, which may be nil.
func (l *Log) ForClients(ctx context.Context, latest *Snapshot, s *schema.Schema) (*schema.Schema, error) {
	if spec.Inspect(s).DeltaEncoding != "auto" {
		return s, nil
	}
	found, err := l.clientsUpTo(ctx, latest, s)
	if err != nil || !found.old {
		return s, err
	}
	return spec.Override(s, map[string]string{spec.DeltaEncodingKey: "false"}), nil
}

// clientsUpTo makes no request if the snapshot is ours, or if Head has followed the table to it since the last call.
func (l *Log) clientsUpTo(ctx context.Context, latest *Snapshot, current *schema.Schema) (clients, error) {
	l.mu.Lock()
	known := l.clients
	l.mu.Unlock()

	found, err := l.searchClients(ctx, known, latest, current)
	if err != nil {
		return clients{}, fmt.Errorf("find out which Paimon releases use the table: %w", err)
	}
	found.upTo = latest
	l.mu.Lock()
	defer l.mu.Unlock()
	l.clients = found
	return found, nil
}

// searchClients goes back to the first snapshot that settles the matter.
func (l *Log) searchClients(ctx context.Context, known clients, latest *Snapshot, current *schema.Schema) (clients, error) {
	sawOthers := false
	if latest != nil {
		if found, settled := known.settledBy(latest); settled {
			return found, nil
		}
		sawOthers = !latest.ByTamp()
		for s, err := range l.backwards(ctx, latest.ID-1, max(latest.ID-clientsLookBack, 1)) {
			if err != nil {
				return clients{}, err
			}
			if found, settled := known.settledBy(s); settled {
				return found, nil
			}
			sawOthers = sawOthers || !s.ByTamp()
		}
	}
	_, err := l.store.Get(ctx, oldClientsFile)
	if !isGone(err) {
		return clients{old: true, stored: true}, err
	}
	// With no commit to judge by, the release that wrote the schema stands for the clients.
	const schemaVersionSince09 = 3
	return clients{old: !sawOthers && current.Version < schemaVersionSince09}, nil
}

// settledBy returns the clients up to a snapshot, if that can be told without the snapshots before it.
func (c clients) settledBy(s *Snapshot) (_ clients, settled bool) {
	if s.is(c.upTo) {
		return c, true
	}
	if s.byOldClient() {
		return clients{old: true, stored: c.stored}, true
	}
	old, err := strconv.ParseBool(s.Properties[oldClientsProperty])
	return clients{old: old, stored: old}, err == nil
}

// followClients takes in the snapshots that came after one, so that they need not be read again.
func (l *Log) followClients(from *Snapshot, chain []*Snapshot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c, settled := l.clients.settledBy(from)
	if !settled {
		return
	}
	for _, s := range chain {
		found, _ := c.settledBy(s)
		if found.old {
			c = found
		}
	}
	c.upTo = chain[len(chain)-1]
	l.clients = c
}

// recordClients reports whether the table has had an old client up to a snapshot. If so, it sees that oldClientsFile exists.
func (l *Log) recordClients(ctx context.Context, latest *Snapshot, current *schema.Schema) (hasOld bool, err error) {
	found, err := l.clientsUpTo(ctx, latest, current)
	if err != nil {
		return false, err
	}
	if found.old && !found.stored {
		return true, l.store.Put(ctx, oldClientsFile, nil)
	}
	return found.old, nil
}
