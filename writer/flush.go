package writer

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// flush writes the buffer's rows to level 0, buckets in parallel.
func (w *Writer) flush(ctx context.Context) error {
	rows := map[manifest.Bucket][]int32{}
	for _, p := range w.buffer.partitions {
		for number, bucket := range p.buckets {
			if len(bucket) > 0 {
				rows[manifest.Bucket{Partition: p.id, Number: number}] = bucket
			}
		}
	}
	if len(rows) == 0 {
		return nil
	}
	state, err := w.stateToFlushOn(ctx, rows)
	if err != nil {
		return err
	}
	if err := w.checkBucketCounts(state); err != nil {
		return err
	}
	flushes := map[*snapshot.Change]*merge.Flush{}
	for id := range rows {
		dir, err := w.dir(id)
		if err != nil {
			return err
		}
		first := max(w.nextSequence[id], state.Buckets[id].MaxSequence()+1)
		w.nextSequence[id] = first + int64(len(rows[id]))
		if w.flushed[id] == nil {
			w.flushed[id] = &snapshot.Change{Bucket: id, TotalBuckets: w.spec.Buckets}
		}
		flushes[w.flushed[id]] = &merge.Flush{
			Dir: dir, Buffered: w.buffer.Buffered, Rows: rows[id], FirstSequence: first,
			Changelog: w.spec.Producer == spec.InputProducer && !w.options.Overwrite,
		}
	}
	defer w.buffer.reset()
	flushed, err := writeAll(ctx, flushes)
	if err != nil {
		return err
	}
	return w.mergeSegments(ctx, flushed)
}

// writeAll adds the files of each flush to its change, and returns the new data files.
func writeAll(ctx context.Context, flushes map[*snapshot.Change]*merge.Flush) (map[manifest.Bucket][]*manifest.File, error) {
	var mu sync.Mutex
	flushed := map[manifest.Bucket][]*manifest.File{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2 * runtime.GOMAXPROCS(0)) // Small flushes mostly wait for the store.
	for _, change := range slices.SortedFunc(maps.Keys(flushes), func(a, b *snapshot.Change) int { return a.Bucket.Compare(b.Bucket) }) {
		group.Go(func() error {
			written, err := flushes[change].Write(ctx)
			mu.Lock()
			defer mu.Unlock()
			change.Add = append(change.Add, written.Data...)
			change.Changelog = append(change.Changelog, written.Changelog...)
			flushed[change.Bucket] = written.Data
			return err
		})
	}
	return flushed, group.Wait()
}

// stateToFlushOn returns the state above whose sequence numbers the buckets' new rows are numbered.
//
// It is empty if the writer need not read the table: it never pauses for compaction, and goes on from
// the numbers of its last flush. The flush then does not wait for the store. The commit still checks the numbers.
func (w *Writer) stateToFlushOn(ctx context.Context, buckets map[manifest.Bucket][]int32) (*snapshot.State, error) {
	mayPause := w.background != nil || w.spec.MaxOverlap > 0
	if w.ahead == nil || mayPause {
		return w.awaitRoom(ctx, buckets)
	}
	for id := range buckets {
		if _, isKnown := w.nextSequence[id]; !isKnown || w.hasRival || !w.spec.Keyed() {
			return w.ahead.Head()
		}
	}
	return new(snapshot.State), nil
}

// awaitCompactor pauses while any of the buckets has more overlapping files than tamp.write.max-overlap.
func (w *Writer) awaitCompactor(ctx context.Context, buckets map[manifest.Bucket][]int32) (*snapshot.State, error) {
	backoff := wait.Backoff{First: 20 * time.Millisecond, Longest: time.Second}
	order := lsm.KeyOrder(w.spec.CompareKeys)
	for attempt := 1; ; attempt++ {
		state, err := w.table.Log().Head(ctx)
		if err != nil {
			return nil, err
		}
		var overlap int
		for id := range buckets {
			overlap = max(overlap, order.Depth(state.Buckets[id].Files))
		}
		if overlap <= w.spec.MaxOverlap {
			return state, nil
		}
		if !wait.For(ctx, backoff.After(attempt)) {
			return nil, fmt.Errorf("%d files overlap in a bucket, above tamp.write.max-overlap, and no compactor has merged them: %w", overlap, context.Cause(ctx))
		}
	}
}

// awaitRoom pauses while any of the buckets has more runs than num-sorted-run.stop-trigger.
func (w *Writer) awaitRoom(ctx context.Context, buckets map[manifest.Bucket][]int32) (*snapshot.State, error) {
	if w.background == nil && w.spec.MaxOverlap > 0 && !w.options.Overwrite {
		return w.awaitCompactor(ctx, buckets)
	}
	t := w.spec
	for {
		state, err := w.table.Log().Head(ctx)
		if err != nil || w.background == nil || !t.Keyed() || w.options.Overwrite {
			return state, err
		}
		var crowded []manifest.Bucket
		for id := range buckets {
			files := slices.DeleteFunc(slices.Clone(state.Buckets[id].Files), nametag.HoldsKeptRetracts)
			if len(files) > t.StopTrigger && len(lsm.NewTree(files, t.Levels, t.CompareKeys).Runs) > t.StopTrigger {
				crowded = append(crowded, id)
			}
		}
		if len(crowded) == 0 {
			return state, nil
		}
		round := w.background.request(crowded, false)
		// If nothing was due, the table's options have changed since we read them.
		if err := w.background.await(ctx, round); err != nil || round.idle {
			return state, err
		}
	}
}

// checkBucketCounts refuses early what the commit would refuse.
func (w *Writer) checkBucketCounts(state *snapshot.State) error {
	counts := map[manifest.Partition]int{}
	for _, p := range w.buffer.partitions {
		counts[p.id] = w.spec.Buckets
	}
	state.BucketCounts(counts)
	for _, count := range counts {
		if count != w.spec.Buckets && !w.options.Overwrite {
			return fmt.Errorf("%w: a partition has %d buckets, and this writer uses %d; finish the change with tamp rescale, and start a new writer",
				snapshot.ErrConflict, count, w.spec.Buckets)
		}
	}
	return nil
}
