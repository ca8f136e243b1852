package snapshot

import (
	"context"
	"iter"
)

// largestBatch is the most snapshots that backwards reads before it yields them.
const largestBatch = 64

// backwards yields the snapshots from one id down to another, until it meets one that is missing.
//
// It is for searches that may go far: it reads 1, then 2, then 4 snapshots at a time, and so on, where
// Walk takes a round trip for each. Unlike Walk, it may yield a stale snapshot file.
func (l *Log) backwards(ctx context.Context, newest, oldest int64) iter.Seq2[*Snapshot, error] {
	return func(yield func(*Snapshot, error) bool) {
		next := newest
		for size := 1; next >= oldest; size = min(2*size, largestBatch) {
			var ids []int64
			for ; next >= oldest && len(ids) < size; next-- {
				ids = append(ids, next)
			}
			batch, err := inParallel(ctx, ids, l.find)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, s := range batch {
				if s == nil || !yield(s, nil) {
					return
				}
			}
		}
	}
}
