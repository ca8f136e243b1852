package writer

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tamp-lake/tamp/internal/engine/batching"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// segments merges the flushes of a large load in the background, so that its commit adds few
// runs. That is Doris's segment compaction. The writer's lock guards it.
type segments struct {
	// waiting has each bucket's flushes since its last merge, oldest first.
	waiting map[manifest.Bucket][][]*manifest.File
	running *segmentRound
}

// segmentRound is the merges that one flush made due. Its goroutine owns it until done is closed.
type segmentRound struct {
	merges []segmentMerge
	err    error
	cancel context.CancelFunc
	done   chan struct{}
}

type segmentMerge struct {
	bucket          manifest.Bucket
	inputs, outputs []*manifest.File
}

// mergeSegments takes note of a flush, and starts the merges that it makes due once the earlier ones have ended.
func (w *Writer) mergeSegments(ctx context.Context, flushed map[manifest.Bucket][]*manifest.File) error {
	t := w.spec
	commitMergesAll := t.Keyed() && (t.SnapshotOrdering || w.options.Overwrite && t.OverwriteUpgrade)
	if t.SegmentFlushes == 0 || commitMergesAll {
		return nil
	}
	var due []segmentMerge
	for _, id := range slices.SortedFunc(maps.Keys(flushed), manifest.Bucket.Compare) {
		w.segments.waiting[id] = append(w.segments.waiting[id], flushed[id])
		if len(w.segments.waiting[id]) < t.SegmentFlushes {
			continue
		}
		for _, batch := range w.segmentBatches(slices.Concat(w.segments.waiting[id]...)) {
			if len(batch) > 1 {
				due = append(due, segmentMerge{bucket: id, inputs: batch})
			}
		}
		delete(w.segments.waiting, id)
	}
	if len(due) == 0 {
		return nil
	}
	if err := w.awaitSegments(ctx); err != nil {
		return err
	}
	round := &segmentRound{merges: due, done: make(chan struct{})}
	ctx, round.cancel = context.WithCancel(context.WithoutCancel(ctx))
	w.segments.running = round
	go func() {
		defer close(round.done)
		for i := 0; i < len(due) && round.err == nil; i++ {
			due[i].outputs, round.err = w.rewrite(ctx, due[i].bucket, due[i].inputs, merge.Rules{}, 0)
		}
	}()
	return nil
}

// segmentBatches groups the files that gain from a merge: those that overlap, and tiny ones. It takes them oldest first.
func (w *Writer) segmentBatches(files []*manifest.File) [][]*manifest.File {
	t := w.spec
	isTiny := func(f *manifest.File) bool {
		return f.Size < min(t.OrderedFileSize, t.TargetFileSize/2) && f.Rows < t.TargetFileRows/2
	}
	if !t.Keyed() {
		if slices.ContainsFunc(files, func(f *manifest.File) bool { return !isTiny(f) }) {
			return nil
		}
		return [][]*manifest.File{files}
	}
	if !t.FoldsAnywhere(files) {
		return nil
	}
	order := lsm.KeyOrder(t.CompareKeys)
	batches := batching.Rules{Order: order, IsSmall: isTiny}.Cut(files)
	for _, batch := range batches {
		slices.SortFunc(batch, order.NewestFirst)
	}
	return batches
}

// awaitSegments waits for the running merges, and puts their files in the place of their inputs. If ctx ends, it stops them.
func (w *Writer) awaitSegments(ctx context.Context) error {
	round := w.segments.running
	if round == nil {
		return nil
	}
	defer context.AfterFunc(ctx, round.cancel)()
	<-round.done
	round.cancel()
	w.segments.running = nil
	for _, m := range round.merges {
		if m.outputs == nil && round.err != nil {
			return fmt.Errorf("merging the flushes of bucket %d: %w", m.bucket.Number, round.err)
		}
		change := w.flushed[m.bucket]
		at := slices.IndexFunc(change.Add, func(f *manifest.File) bool { return slices.Contains(m.inputs, f) })
		change.Add = slices.Insert(fileset.Without(change.Add, m.inputs), at, m.outputs...)
		w.discard(ctx, snapshot.Change{Bucket: m.bucket, Add: m.inputs})
	}
	return nil
}

// stopSegments abandons the running merges. What they have finished is then among the flushed files.
func (w *Writer) stopSegments(ctx context.Context) {
	if w.segments.running != nil {
		w.segments.running.cancel()
		_ = w.awaitSegments(ctx)
	}
}
