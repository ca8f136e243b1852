package snapshot

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// Expiry frees snapshot ids. A committer that was paused, or a request that lands late, can then create a file under
// a freed id. That is a stale snapshot file: it looks like any other, but it is no part of the history.
//
// For example, a writer reads snapshot 4 and pauses. Others commit 5 to 9, and expiry removes all before 9.
// The writer wakes and creates snapshot-5, which succeeds. Nobody will ever build on that file.
//
// So before expiry frees an id, it raises the expiry floor: it writes the file snapshot/expired/before-9. The highest
// such file always stays, so unlike a hint the floor cannot move backwards. A snapshot is real if, after it was
// read, the floor is not above it.

// rememberedIDs is how far back a floor can tell a committer whether its snapshot was real.
const rememberedIDs = 256

// floor is where the history starts. The zero value lies below every id.
type floor struct {
	first *Snapshot
	// fingerprints tells the real snapshots, by id, from some way back up to first. It is what the floor's file holds.
	fingerprints map[int64]string
}

func (f floor) id() int64 {
	if f.first == nil {
		return 0
	}
	return f.first.ID
}

// isReal judges a snapshot that was read before the floor was.
func (f floor) isReal(s *Snapshot) bool {
	return s.ID >= f.id() || f.fingerprints[s.ID] == s.fingerprint()
}

func (s *Snapshot) fingerprint() string {
	sum := sha256.Sum256(s.file)
	return hex.EncodeToString(sum[:8])
}

// floorIDs lists the floor's files, in order. There is more than one only while, or because, an expiry is unfinished.
func (l *Log) floorIDs(ctx context.Context) ([]int64, error) {
	listing, err := l.store.List(ctx, l.paths.floorDir())
	return numbersIn(listing, floorPrefix, 1), err
}

// floorAbove returns the floor if it lies above an id, and otherwise, at the cost of one request, the zero value.
func (l *Log) floorAbove(ctx context.Context, id int64) (floor, error) {
	listed, err := l.floorIDs(ctx)
	if err != nil {
		return floor{}, err
	}
	untried := listed
	for len(untried) > 0 && untried[len(untried)-1] > id {
		highest := untried[len(untried)-1]
		f, err := l.readFloor(ctx, highest)
		if f.first != nil || err != nil {
			return f, err
		}
		// That file does not count. Either a later expiry has passed it, and the listing has changed. Or Java, which
		// knows no floor, has expired or rolled back its snapshot, and a lower file may count.
		relisted, err := l.floorIDs(ctx)
		if err != nil {
			return floor{}, err
		}
		if slices.Equal(relisted, listed) {
			untried = untried[:len(untried)-1]
		} else {
			listed = relisted
			untried = relisted
		}
	}
	return floor{}, nil
}

// readFloor returns the zero value unless the file of a floor and its first snapshot are both still there.
func (l *Log) readFloor(ctx context.Context, id int64) (floor, error) {
	fingerprints, err := l.readFingerprints(ctx, id)
	if fingerprints == nil || err != nil {
		return floor{}, err
	}
	first, err := l.find(ctx, id)
	if first == nil || first.fingerprint() != fingerprints[id] {
		return floor{}, err
	}
	return floor{first: first, fingerprints: fingerprints}, nil
}

// readFingerprints returns nil if the floor's file is gone.
func (l *Log) readFingerprints(ctx context.Context, id int64) (fingerprints map[int64]string, err error) {
	file := l.paths.floor(id)
	data, err := l.store.Get(ctx, file)
	if isGone(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &fingerprints); err != nil {
		return nil, fmt.Errorf("read %s: it is damaged, and can be deleted: %w", file, err)
	}
	return fingerprints, nil
}

func (l *Log) checkFloorFiles(ctx context.Context) (faults []Fault) {
	ids, err := l.floorIDs(ctx)
	if err != nil {
		return []Fault{{l.paths.floorDir(), err}}
	}
	for _, id := range ids {
		if _, err := l.readFingerprints(ctx, id); err != nil {
			faults = append(faults, Fault{l.paths.floor(id), err})
		}
	}
	return faults
}

// hasExpired reports an id below the floor.
func (l *Log) hasExpired(ctx context.Context, id int64) (bool, error) {
	f, err := l.floorAbove(ctx, id)
	return f.first != nil, err
}

// findReal is find, but returns nil for a snapshot file that is stale or is being removed.
func (l *Log) findReal(ctx context.Context, id int64) (*Snapshot, error) {
	s, err := l.find(ctx, id)
	if s == nil {
		return nil, err
	}
	if expired, err := l.hasExpired(ctx, id); expired || err != nil {
		return nil, err
	}
	return s, nil
}

// realIDs lists the snapshots from the floor on.
func (l *Log) realIDs(ctx context.Context) ([]int64, error) {
	for {
		ids, err := l.ids(ctx, snapshots)
		if err != nil || len(ids) == 0 {
			return nil, err
		}
		f, err := l.floorAbove(ctx, ids[0])
		if err != nil {
			return nil, err
		}
		from, _ := slices.BinarySearch(ids, f.id())
		if from < len(ids) {
			return ids[from:], nil
		}
		// All of them expired after the listing, so list again.
	}
}

// raiseFloor makes the last of some real snapshots the first of the history.
func (l *Log) raiseFloor(ctx context.Context, from floor, chain []*Snapshot) error {
	first := chain[len(chain)-1].ID
	fingerprints := map[int64]string{}
	maps.Copy(fingerprints, from.fingerprints)
	maps.DeleteFunc(fingerprints, func(id int64, _ string) bool { return id < first-rememberedIDs })
	for _, s := range chain {
		fingerprints[s.ID] = s.fingerprint()
	}
	data, err := json.Marshal(fingerprints)
	if err != nil {
		return err
	}
	return l.store.Put(ctx, l.paths.floor(first), data)
}

func (l *Log) deleteFloorFiles(ctx context.Context, isObsolete func(id int64) bool) error {
	ids, err := l.floorIDs(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if !isObsolete(id) {
			continue
		}
		if err := l.store.Delete(ctx, l.paths.floor(id)); err != nil {
			return err
		}
	}
	return nil
}
