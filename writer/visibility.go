package writer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// ErrNotVisible reports a commit that is in the table, but whose rows were not seen to become
// readable, as visibility-callback.enabled asks. Do not write them again.
var ErrNotVisible = errors.New("the rows are committed, but not yet visible")

// isBatch reports whether a commit stands alone, rather than being one of a stream.
func (w *Writer) isBatch(identifier int64) bool {
	return identifier == snapshot.BatchIdentifier || w.options.CommitUser == "" && w.options.CommitEvery == 0
}

// awaitVisibility waits until the files that some buckets now have in level 0 have left it.
// Until then, reads of a table with deletion vectors do not show their rows.
func (w *Writer) awaitVisibility(ctx context.Context, buckets []manifest.Bucket) error {
	const shortestPause = 10 * time.Millisecond
	t := w.spec
	deadline := time.Now().Add(t.VisibilityTimeout)
	waiting, err := w.inLevel0(ctx, buckets)
	for err == nil && len(waiting) > 0 {
		left := time.Until(deadline)
		if left <= 0 {
			return fmt.Errorf("%w: no compaction took them within visibility-callback.timeout, %s; run tamp compact or tamp serve", ErrNotVisible, t.VisibilityTimeout)
		}
		if !wait.For(ctx, min(max(t.VisibilityInterval, shortestPause), left)) {
			err = context.Cause(ctx)
			break
		}
		var still []string
		still, err = w.inLevel0(ctx, buckets)
		waiting = slices.DeleteFunc(waiting, func(name string) bool {
			_, found := slices.BinarySearch(still, name)
			return !found
		})
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNotVisible, err)
	}
	return nil
}

// inLevel0 returns the sorted names of the files in level 0 of some buckets.
func (w *Writer) inLevel0(ctx context.Context, buckets []manifest.Bucket) (names []string, _ error) {
	state, err := w.table.Log().Head(ctx)
	if err != nil {
		return nil, err
	}
	for _, id := range buckets {
		for _, f := range state.Buckets[id].Files {
			if f.Level == 0 {
				names = append(names, f.Name)
			}
		}
	}
	slices.Sort(names)
	return names, nil
}
