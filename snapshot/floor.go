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

// Expiry frees ids, and a committer that was paused, or a request that lands late, can then create a
// snapshot file under one. That is a ghost: it looks like any other, but is no part of history.
//
// So before expiry frees an id, it writes the mark snapshot/expired/before-N, and the highest mark always
// stays. Unlike a hint it cannot move backwards. A snapshot is real if, after it was read, no mark lies above it.
const (
	marksDir   = "snapshot/expired"
	markPrefix = "before"
	// rememberedIDs is how far back a mark can tell a committer whether its snapshot was real.
	rememberedIDs = 256
)

func markFile(end int64) string { return fmt.Sprintf("%s/%s-%d", marksDir, markPrefix, end) }

// floor is where history starts, by the highest mark. The zero value lies below every id.
type floor struct {
	first *Snapshot
	// fingerprints tells the real snapshots, by id, from some way back up to first.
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

func (l *Log) marks(ctx context.Context) ([]int64, error) {
	objects, err := l.store.List(ctx, marksDir)
	return numbered(objects, markPrefix), err
}

// floorAbove returns the floor if it lies above an id, and otherwise, at the cost of one request, the zero value.
func (l *Log) floorAbove(ctx context.Context, id int64) (floor, error) {
	ends, err := l.marks(ctx)
	for at := len(ends) - 1; err == nil && at >= 0 && ends[at] > id; at-- {
		if f, err := l.readMark(ctx, ends[at]); f.first != nil || err != nil {
			return f, err
		}
		// Either a later expiry has passed it, or Java, which knows no marks, has expired or rolled back its snapshot.
		before := ends
		if ends, err = l.marks(ctx); !slices.Equal(ends, before) {
			at = len(ends)
		}
	}
	return floor{}, err
}

// readMark returns the zero value unless the mark's own snapshot is still there.
func (l *Log) readMark(ctx context.Context, end int64) (f floor, err error) {
	if f.fingerprints, err = l.readFingerprints(ctx, end); f.fingerprints == nil || err != nil {
		return floor{}, err
	}
	f.first, err = l.find(ctx, end)
	if f.first == nil || f.first.fingerprint() != f.fingerprints[end] {
		return floor{}, err
	}
	return f, nil
}

// readFingerprints returns nil if the mark is gone.
func (l *Log) readFingerprints(ctx context.Context, end int64) (fingerprints map[int64]string, err error) {
	data, err := l.store.Get(ctx, markFile(end))
	if isGone(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &fingerprints); err != nil {
		return nil, fmt.Errorf("read %s: it is damaged, and can be deleted: %w", markFile(end), err)
	}
	return fingerprints, nil
}

func (l *Log) checkMarks(ctx context.Context) (faults []Fault) {
	ends, err := l.marks(ctx)
	if err != nil {
		return []Fault{{marksDir, err}}
	}
	for _, end := range ends {
		if _, err := l.readFingerprints(ctx, end); err != nil {
			faults = append(faults, Fault{markFile(end), err})
		}
	}
	return faults
}

// hasExpired reports an id below the floor.
func (l *Log) hasExpired(ctx context.Context, id int64) (bool, error) {
	f, err := l.floorAbove(ctx, id)
	return f.first != nil, err
}

// findReal is find, but returns nil for a snapshot that is a ghost or is being removed.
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
		ids, err := l.ids(ctx, "", snapshots)
		if err != nil || len(ids) == 0 {
			return nil, err
		}
		f, err := l.floorAbove(ctx, ids[0])
		if from, _ := slices.BinarySearch(ids, f.id()); from < len(ids) || err != nil {
			return ids[from:], err
		}
	}
}

// raiseFloor marks the last of some real snapshots as the first of history.
func (l *Log) raiseFloor(ctx context.Context, from floor, chain []*Snapshot) error {
	end, fingerprints := chain[len(chain)-1].ID, map[int64]string{}
	maps.Copy(fingerprints, from.fingerprints)
	maps.DeleteFunc(fingerprints, func(id int64, _ string) bool { return id < end-rememberedIDs })
	for _, s := range chain {
		fingerprints[s.ID] = s.fingerprint()
	}
	data, err := json.Marshal(fingerprints)
	if err != nil {
		return err
	}
	return l.store.Put(ctx, markFile(end), data)
}

func (l *Log) dropMarks(ctx context.Context, isObsolete func(end int64) bool) error {
	ends, err := l.marks(ctx)
	for _, end := range ends {
		if err == nil && isObsolete(end) {
			err = l.store.Delete(ctx, markFile(end))
		}
	}
	return err
}
