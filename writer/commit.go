package writer

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// Commit makes all rows since the last Prepare or Commit visible at once. If the
// CommitUser has already committed this identifier or a later one, it drops them.
//
// After store.ErrUnknownOutcome the rows may be in the table; a new writer's
// LastCommitted tells. After ErrNotVisible they are in it. After any other error they are not.
func (w *Writer) Commit(ctx context.Context, identifier int64) error {
	return <-w.StartCommit(ctx, identifier)
}

// StartCommit is Commit in the background; the channel gets its one result. Rows that are written
// once it has returned belong to the next commit, and while the write buffer has room they do not wait.
func (w *Writer) StartCommit(ctx context.Context, identifier int64) <-chan error {
	return w.startCommit(func() error { return w.commitOwn(ctx, identifier, nil) })
}

// commitOwn commits files that nobody else knows of, so it can remove them if that fails.
func (w *Writer) commitOwn(ctx context.Context, identifier int64, adjust func(*snapshot.Commit)) error {
	if w.isReplay(identifier) {
		w.buffer.reset()
	}
	if len(w.buffer.Kinds) > 0 {
		w.ahead = w.table.Log().LookAhead(ctx)
		defer func() {
			_, _ = w.ahead.Head() // Its goroutine must not outlive the commit.
			w.ahead = nil
		}()
	}
	p, err := w.prepare(ctx)
	if err != nil {
		return err
	}
	committed, err := w.commit(ctx, identifier, []*Prepared{p}, adjust)
	if !committed && !errors.Is(err, store.ErrUnknownOutcome) {
		w.discard(ctx, p.data.Changes...)
	}
	w.dynamic.settle(committed)
	return err
}

// CommitPrepared makes prepared rows, of this writer or others, visible in one
// snapshot. Where they share a key, the later in the list wins. If the CommitUser
// has already committed this identifier or a later one, it does nothing.
//
// After an error or a crash, give the same rows and identifier to a new writer
// with the same CommitUser. Without one, a second try could commit them twice.
func (w *Writer) CommitPrepared(ctx context.Context, identifier int64, prepared ...*Prepared) error {
	return w.locked(func() error {
		_, err := w.commit(ctx, identifier, prepared, nil)
		return err
	})
}

func (w *Writer) isReplay(identifier int64) bool {
	return w.options.CommitUser != "" && w.hasCommitted && identifier <= w.last
}

func (w *Writer) commit(ctx context.Context, identifier int64, prepared []*Prepared, adjust func(*snapshot.Commit)) (committed bool, err error) {
	if w.isReplay(identifier) {
		return false, nil
	}
	for _, p := range prepared {
		if err := w.checkPrepared(ctx, p); err != nil {
			return false, err
		}
	}
	a := newAssembly(w, prepared)
	c := w.describe(identifier, prepared)
	if adjust != nil {
		adjust(&c)
	}
	var buckets []manifest.Bucket
	emptiesTable := c.Replaces != nil && !w.replacesOnlyWritten()
	if len(a.parts) > 0 || emptiesTable || w.snapshotsWhenEmpty(identifier) {
		buckets, err = a.commit(ctx, c)
	}
	for _, p := range prepared {
		p.mayBeCommitted = p.mayBeCommitted || err == nil || errors.Is(err, store.ErrUnknownOutcome)
	}
	switch {
	case errors.Is(err, snapshot.ErrReplay): // Another writer with this CommitUser got there first.
		w.last, w.hasCommitted, err = w.table.Log().LastCommitted(ctx, w.user)
		return false, err
	case err != nil:
		return false, err
	}
	w.last = identifier
	w.hasCommitted = true
	if len(buckets) > 0 {
		w.notifier.notify(ctx)
	}
	w.maintain(ctx, identifier, buckets)
	if t := w.spec; t.AwaitVisibility && t.Keyed() && t.DeletionVectors && w.isBatch(identifier) {
		return true, w.awaitVisibility(ctx, buckets)
	}
	return true, nil
}

// snapshotsWhenEmpty reports whether a commit makes a snapshot even without rows.
func (w *Writer) snapshotsWhenEmpty(identifier int64) bool {
	return w.spec.EmptyCommits || !w.spec.SkipEmptyBatches && w.isBatch(identifier)
}

func (w *Writer) replacesOnlyWritten() bool {
	return w.spec.DynamicOverwrite && len(w.spec.Partition) > 0
}

// describe returns the commit, but for its changes.
func (w *Writer) describe(identifier int64, prepared []*Prepared) snapshot.Commit {
	c := snapshot.Commit{
		Schema: w.spec.Schema, Kind: snapshot.Append,
		User: w.user, Identifier: identifier, Replayable: w.options.CommitUser != "", Ahead: w.ahead,
	}
	written := map[manifest.Partition]bool{}
	for _, p := range prepared {
		for _, change := range p.data.Changes {
			written[change.Bucket.Partition] = true
		}
	}
	if w.options.Overwrite {
		c.Kind = snapshot.Overwrite
		c.Replaces = func(p manifest.Partition) bool { return written[p] || !w.replacesOnlyWritten() }
	}
	if w.spec.Dynamic() {
		c.Check = func(state *snapshot.State) error { return checkHashes(state, prepared) }
	}
	return c
}

// maintain starts the work that follows a commit, and waits for it if the options
// ask. The commit stands whatever happens; a failure shows in the next call.
func (w *Writer) maintain(ctx context.Context, identifier int64, buckets []manifest.Bucket) {
	if w.background == nil {
		return
	}
	t := w.spec
	full := w.isFullCompactionDue(identifier, buckets)
	if full {
		buckets = slices.Collect(maps.Keys(w.sinceFull))
		clear(w.sinceFull)
	}
	if len(buckets) == 0 {
		return
	}
	round := w.background.request(buckets, full)
	if full || t.CompactOnCommit || t.Lookup() && t.LookupWait {
		_ = w.background.await(ctx, round)
	}
}

// isFullCompactionDue notes a commit's buckets for the next regular full compaction, and reports whether that is due.
func (w *Writer) isFullCompactionDue(identifier int64, buckets []manifest.Bucket) bool {
	commits := int64(w.spec.CommitsPerFullCompaction())
	period := w.spec.FullCompactionPeriod()
	if commits == 0 && period == 0 {
		return false
	}
	now := time.Now()
	if len(w.sinceFull) == 0 {
		w.firstSinceFull = now
	}
	for _, id := range buckets {
		w.sinceFull[id] = true
	}
	if commits > 0 {
		return identifier%commits == 0
	}
	// A batch may be the last for long, and nothing else compacts this table.
	return w.isBatch(identifier) || now.Truncate(period).After(w.firstSinceFull)
}
