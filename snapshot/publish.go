package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/store"
)

// The file committer commits snapshot N by creating the file snapshot-N. The store's answer does not quite say
// whether that worked, because expiry frees ids (see floor.go). If we pause for long enough, then:
//
//   - We may create the file and have committed nothing. Others committed N to N+5 and expired N, so its name was free.
//   - We may find the name taken and have committed. Our first request worked, but its reply was lost.
//     Then N expired, and another paused committer made a stale snapshot file of that name.
//
// So publish asks the store, and then judges by the first of these cases that applies:
//
//	   What we find                                              Outcome
//	1  The name was taken, and no request of ours had failed.    lost
//	2  The expiry floor has the fingerprint of the real N.       committed if it is ours, else lost
//	3  The floor is below N, and our base is still stored.       committed if the file is ours, else lost
//	4  N is the latest snapshot.                                 committed if it is ours, else lost
//	5  N+1 is stored, and was not built on our change.           lost
//	6  N+1 was built on our change, and we added files.          committed
//	7  The same, but we added none.                              committed if the file is ours and N has not expired, else unknown
//	8  N+1 has expired, N is ours, and no request had failed.    lost: the file stands alone, behind a gap
//	9  N+1 has expired, and the files that we added are live.    committed
//	10 Anything else.                                            unknown
//
// Nearly every commit ends at 1 or 3. Cases 4 to 10 are for an expiry that left no floor, as Java's does,
// or that has gone further than the floor remembers.

// outcome is what became of a proposed snapshot.
type outcome int

const (
	// unknown comes with an error that says why.
	unknown outcome = iota
	// lost: another snapshot has the id.
	lost
	// committed: the snapshot is part of the history.
	committed
	// committedAndExpired: it was, and has expired already. Its rows are in the table.
	committedAndExpired
)

var errNoTrace = errors.New("it is gone, and the table holds none of its files")

// publication is a proposal, and the store's answer to creating its file. It does not change.
type publication struct {
	Proposal
	log *Log
	// fileIsOurs says that the file held our snapshot when the store answered. Otherwise it held another.
	fileIsOurs bool
	// requestFailed says that a request had failed before that answer. It may have created the file all the same.
	requestFailed bool
}

// publish is the file committer's Commit.
func (l *Log) publish(ctx context.Context, proposal Proposal) error {
	id := proposal.Snapshot.ID
	requestFailed, err := store.PublishNotingFailure(ctx, l.store, l.paths.snapshot(id), proposal.JSON)
	if err != nil && !errors.Is(err, store.ErrExists) {
		return err
	}
	p := publication{Proposal: proposal, log: l, fileIsOurs: err == nil, requestFailed: requestFailed}
	if !p.fileIsOurs && !p.requestFailed { // case 1
		return ErrLostRace
	}
	result, err := p.settle(ctx)
	switch result {
	case committed:
		l.remember(p.state)
		_ = l.writeHint(ctx, snapshots, latestHint, id) // Readers look past a hint that is behind.
		return nil
	case committedAndExpired:
		l.remember(nil) // The cached base has expired too, and with our file gone it could pass for the latest.
		return nil
	case lost:
		l.remember(nil)
		return ErrLostRace
	default:
		//nolint:errorlint // The cause must not match store.ErrNotFound.
		return fmt.Errorf("confirm snapshot %d: %w: %v", id, store.ErrUnknownOutcome, err)
	}
}

// settle finds the outcome, and removes our file if it is stale. It outlives ctx, since
// a caller that gives up still needs to know what happened.
func (p publication) settle(ctx context.Context) (outcome, error) {
	const attempts = 3
	ctx, stop := wait.Linger(ctx, cleanupTimeout)
	defer stop()
	result, err := p.judge(ctx)
	for attempt := 1; result == unknown && attempt < attempts; attempt++ {
		result, err = p.judge(ctx)
	}
	// If a first request committed the snapshot and it expired, a second request may have created the file again.
	mayBeRecreated := result == committedAndExpired && p.requestFailed
	if p.fileIsOurs && (result == lost || mayBeRecreated) {
		p.log.discard(ctx, p.log.paths.snapshot(p.Snapshot.ID))
	}
	return result, err
}

// judge goes through the cases from 2 on.
func (p publication) judge(ctx context.Context) (outcome, error) {
	f, storedBase, err := p.readFloorAndBase(ctx)
	if err != nil {
		return unknown, err
	}
	success := committed
	if f.id() > p.Snapshot.ID {
		success = committedAndExpired
	}
	if fingerprint, isKnown := f.fingerprints[p.Snapshot.ID]; isKnown { // case 2
		return lostUnless(fingerprint == p.Snapshot.fingerprint(), success), nil
	}
	// Java's expiry writes no floor. But it too goes oldest first, so it cannot have freed our id and left the base.
	if f.first == nil && storedBase.is(p.Base) { // case 3
		return lostUnless(p.fileIsOurs, committed), nil
	}
	latest, err := p.log.Latest(ctx)
	if err != nil {
		return unknown, err
	}
	if latest != nil && latest.ID == p.Snapshot.ID { // case 4
		return lostUnless(latest.is(p.Snapshot), success), nil
	}
	next, err := p.log.find(ctx, p.Snapshot.ID+1)
	if err != nil {
		return unknown, err
	}
	if next != nil {
		return p.judgeByNext(ctx, next, success)
	}
	return p.judgeBehindGap(ctx)
}

func lostUnless(isOurs bool, success outcome) outcome {
	if isOurs {
		return success
	}
	return lost
}

// readFloorAndBase reads, side by side, the floor if it has reached our id, and whatever now has the id of our base.
func (p publication) readFloorAndBase(ctx context.Context) (f floor, storedBase *Snapshot, err error) {
	var reading errgroup.Group
	reading.Go(func() (err error) {
		f, err = p.log.floorAbove(ctx, p.Snapshot.ID-1)
		return err
	})
	if p.Base != nil {
		storedBase, err = p.log.find(ctx, p.Base.ID)
	}
	err = errors.Join(err, reading.Wait())
	return f, storedBase, err
}

// judgeByNext looks at the base list of the next snapshot, which names the files that the real N left live.
func (p publication) judgeByNext(ctx context.Context, next *Snapshot, success outcome) (outcome, error) {
	entries, err := p.log.readEntries(ctx, next.BaseList, next.BaseListSize)
	switch {
	case err != nil:
		return unknown, err
	case !new(State).with(entries).reflects(p.Delta): // case 5
		return lost, nil
	case p.addsFiles(): // case 6: no other commit has files of those names
		return success, nil
	case p.fileIsOurs && success == committed: // case 7
		return committed, nil
	default: // case 7: another commit may have made the same change
		return unknown, errNoTrace
	}
}

// judgeBehindGap is for when N is not the latest, and N+1 is gone. So the real N has expired.
func (p publication) judgeBehindGap(ctx context.Context) (outcome, error) {
	stored, err := p.log.find(ctx, p.Snapshot.ID)
	if err != nil {
		return unknown, err
	}
	if stored.is(p.Snapshot) && !p.requestFailed { // case 8: expiry would have removed a real N before N+1
		return lost, nil
	}
	head, err := p.log.Head(ctx)
	switch {
	case err != nil:
		return unknown, err
	case p.addsFiles() && head.reflects(p.Delta): // case 9
		return committedAndExpired, nil
	default: // case 10
		return unknown, errNoTrace
	}
}

func (p publication) addsFiles() bool { return slices.ContainsFunc(p.Delta, isAdd) }

func isAdd(e manifest.Entry) bool { return e.Kind == manifest.Add }

// reflects reports whether every file that a delta adds is live, and none that it deletes.
func (s *State) reflects(delta []manifest.Entry) bool {
	for _, e := range delta {
		isLive := slices.ContainsFunc(s.Buckets[e.Bucket].Files, func(f *manifest.File) bool {
			return f.Name == e.File.Name && f.Level == e.File.Level
		})
		if isLive != isAdd(e) {
			return false
		}
	}
	return true
}
