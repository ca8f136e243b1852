package snapshot

import "context"

// Probe tells whether a table has changed, at one request a time. It holds none of the table's state.
type Probe struct {
	log        *Log
	snapshotID int64
	schemaID   int64
	// calls counts those of Changed.
	calls int
	// reportedHint is the last hint that named another snapshot, or -1. A hint that stays out of date is no change.
	reportedHint int64
}

// NewProbe returns a probe for changes after a snapshot, or zero for none, and a schema.
func (l *Log) NewProbe(snapshotID, schemaID int64) *Probe {
	return &Probe{log: l.Source().NewLog(), snapshotID: snapshotID, schemaID: schemaID, reportedHint: -1}
}

// Seen moves the probe on to a snapshot and a schema.
func (p *Probe) Seen(snapshotID, schemaID int64) {
	if snapshotID != p.snapshotID {
		p.reportedHint = -1
	}
	p.snapshotID = snapshotID
	p.schemaID = schemaID
}

// probeQuestions are asked in turn, one for each call of Changed.
var probeQuestions = []func(*Probe, context.Context) (bool, error){
	(*Probe).hasNextSnapshot,
	(*Probe).hasOtherHint,
	(*Probe).hasNextSchema,
	(*Probe).hasOtherHint,
	(*Probe).hasNextSnapshot,
}

// Changed reports that there may be a change. No one file shows them all, so it
// takes turns: a commit shows within two calls, and anything else within five.
func (p *Probe) Changed(ctx context.Context) (bool, error) {
	ask := probeQuestions[p.calls%len(probeQuestions)]
	p.calls++
	return ask(p, ctx)
}

func (p *Probe) hasNextSnapshot(ctx context.Context) (bool, error) {
	return p.exists(ctx, p.log.paths.snapshot(p.snapshotID+1))
}

func (p *Probe) hasNextSchema(ctx context.Context) (bool, error) {
	return p.exists(ctx, p.log.paths.numbered(schemas, p.schemaID+1))
}

// hasOtherHint also notices that the next snapshot has expired already, or that the table was rolled back.
func (p *Probe) hasOtherHint(ctx context.Context) (bool, error) {
	hint, err := p.log.readLatestHint(ctx)
	if err != nil || hint == p.snapshotID || hint == p.reportedHint {
		return false, err
	}
	p.reportedHint = hint
	return true, nil
}

func (p *Probe) exists(ctx context.Context, file string) (bool, error) {
	_, err := p.log.store.Get(ctx, file)
	if isGone(err) {
		return false, nil
	}
	return err == nil, err
}
