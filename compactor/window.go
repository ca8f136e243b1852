package compactor

import (
	"context"
	"errors"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// window is what the last few commits did. It answers the options that count
// commits: Java counts in a running job, but for tamp the table is the only state.
type window struct {
	added   map[manifest.Identity]bool
	entries map[manifest.Bucket][]manifest.Entry
}

func newWindow() window {
	return window{added: map[manifest.Identity]bool{}, entries: map[manifest.Bucket][]manifest.Entry{}}
}

// add takes in the delta that came before the others.
func (w window) add(entries []manifest.Entry) {
	for _, e := range entries {
		w.entries[e.Bucket] = append(w.entries[e.Bucket], e)
		if e.Kind == manifest.Add {
			w.added[e.Identity()] = true
		}
	}
}

// lookupInterval returns the commits for which rows may wait in level 0 of a lookup table, or zero.
func lookupInterval(t *spec.Table) int {
	if t.Lookup() && t.LookupCompact == "gentle" {
		return t.LookupInterval
	}
	return 0
}

// readWindow covers the commits whose rows have waited for fewer than the given number, their own included.
func readWindow(ctx context.Context, log *snapshot.Log, latest *snapshot.Snapshot, commits int) (window, error) {
	w := newWindow()
	if commits <= 1 {
		return w, nil
	}
	err := log.Walk(ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		entries, err := log.Delta(ctx, s)
		w.add(entries)
		if s.Kind == snapshot.Append {
			commits--
		}
		return commits > 1, err
	})
	if errors.Is(err, store.ErrNotFound) { // Expiry ended the history early.
		err = nil
	}
	return w, err
}

// waited reports whether any of a bucket's files below a level holds rows from before the window.
func (w window) waited(id manifest.Bucket, files []*manifest.File, level int) bool {
	for _, f := range files {
		if f.Level < level && !w.added[manifest.Identity{Bucket: id, Level: f.Level, Name: f.Name}] {
			return true
		}
	}
	// A new file may hold old rows, if it came from a compaction that stopped short of the level.
	mergedOldRows := false
	for _, e := range w.entries[id] {
		if e.Kind == manifest.Add && e.File.Level >= level {
			return false
		}
		mergedOldRows = mergedOldRows || e.Kind == manifest.Delete && e.File.Level < level && !w.added[e.Identity()]
	}
	return mergedOldRows
}

// isFullOverdue reports whether full-compaction.delta-commits have passed since the last snapshot that readers take
// for fully compacted. With ordered keys, minor compactions take all rows to the top before any has waited
// that long. Without this, scan.mode=compacted-full would then stay at one snapshot.
func isFullOverdue(ctx context.Context, log *snapshot.Log, latest *snapshot.Snapshot, t *spec.Table) (bool, error) {
	every := int64(t.CommitsPerFullCompaction())
	if every <= 1 || !t.Keyed() {
		return false, nil
	}
	var commits int64
	err := log.Walk(ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		if s.Kind == snapshot.Append {
			commits++
		}
		isFull := s.Kind == snapshot.Compact && (s.Identifier == snapshot.BatchIdentifier || s.Identifier%every == 0)
		return !isFull && commits < every, nil
	})
	return commits == every, err
}
