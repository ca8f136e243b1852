package snapshot

import "context"

// Probe tells whether a table has changed, at one request a time. It holds none of the table's state.
type Probe struct {
	log                  *Log
	snapshotID, schemaID int64
	turn                 int64
	// oddHint is the last hint that disagreed. One that stays stale is no change.
	oddHint int64
}

// NewProbe returns a probe for changes after a snapshot, or zero for none, and a schema.
func (l *Log) NewProbe(snapshotID, schemaID int64) *Probe {
	return &Probe{log: l.Source().NewLog(), snapshotID: snapshotID, schemaID: schemaID, oddHint: -1}
}

// Seen moves the probe on to a snapshot and a schema.
func (p *Probe) Seen(snapshotID, schemaID int64) {
	if snapshotID != p.snapshotID {
		p.oddHint = -1
	}
	p.snapshotID, p.schemaID = snapshotID, schemaID
}

// Changed reports that there may be a change. No one file shows them all, so it
// takes turns: a commit shows within two calls, and anything else within five.
func (p *Probe) Changed(ctx context.Context) (bool, error) {
	name := snapshots.file(p.snapshotID + 1)
	p.turn++
	switch p.turn % 5 {
	case 3:
		name = schemas.file(p.schemaID + 1)
	case 2, 4: // The next snapshot may have expired already, or the table been rolled back.
		hint, err := p.log.readHint(ctx, snapshots.hint(latestHint))
		if err != nil || hint == p.snapshotID || hint == p.oddHint {
			return false, err
		}
		p.oddHint = hint
		return true, nil
	}
	_, err := p.log.store.Get(ctx, name)
	if isGone(err) {
		return false, nil
	}
	return err == nil, err
}
