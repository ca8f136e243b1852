package compactor

import (
	"context"
	"errors"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// recentCommits is what the last few commits did. It answers the options that count commits,
// such as full-compaction.delta-commits. Java counts in a running job, but for tamp the table is the only state.
//
// With an interval of 3, the rows of a commit are due once two more have followed it. So recentCommits goes back
// over two writers' commits, and the compactions since. Any row from before those has waited long enough.
type recentCommits struct {
	added   map[manifest.Identity]bool
	entries map[manifest.Bucket][]manifest.Entry
	// missing is how many more writers' commits it has to take in.
	missing int
}

func newRecentCommits(interval int) recentCommits {
	return recentCommits{added: map[manifest.Identity]bool{}, entries: map[manifest.Bucket][]manifest.Entry{}, missing: interval - 1}
}

func (r *recentCommits) isComplete() bool { return r.missing <= 0 }

// add takes in the delta of the commit before those that it has.
func (r *recentCommits) add(delta []manifest.Entry, byWriter bool) {
	for _, e := range delta {
		r.entries[e.Bucket] = append(r.entries[e.Bucket], e)
		if e.Kind == manifest.Add {
			r.added[e.Identity()] = true
		}
	}
	if byWriter {
		r.missing--
	}
}

func readRecentCommits(ctx context.Context, log *snapshot.Log, latest *snapshot.Snapshot, interval int) (recentCommits, error) {
	recent := newRecentCommits(interval)
	if recent.isComplete() {
		return recent, nil
	}
	err := log.Walk(ctx, latest, func(s *snapshot.Snapshot) (more bool, _ error) {
		delta, err := log.Delta(ctx, s)
		recent.add(delta, s.Kind == snapshot.Append)
		return !recent.isComplete(), err
	})
	if errors.Is(err, store.ErrNotFound) { // Expiry ended the history early.
		err = nil
	}
	return recent, err
}

// hasOlderRowsBelow reports whether any of a bucket's files below a level holds rows from before the recent commits.
func (r *recentCommits) hasOlderRowsBelow(level int, id manifest.Bucket, files []*manifest.File) bool {
	for _, f := range files {
		if f.Level < level && !r.added[manifest.Identity{Bucket: id, Level: f.Level, Name: f.Name}] {
			return true
		}
	}
	// A recent file may hold older rows, if it came from a compaction that stopped short of the level.
	mergedOlderRows := false
	for _, e := range r.entries[id] {
		if e.Kind == manifest.Add && e.File.Level >= level {
			return false
		}
		if e.Kind == manifest.Delete && e.File.Level < level && !r.added[e.Identity()] {
			mergedOlderRows = true
		}
	}
	return mergedOlderRows
}

// lookupInterval returns for how many commits rows may wait in level 0 under lookup compaction, or zero.
func lookupInterval(t *spec.Table) int {
	if t.Lookup() && t.LookupCompact == "gentle" {
		return t.LookupInterval
	}
	return 0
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
		isFull := s.Kind == snapshot.Compact && t.IsFullIdentifier(s.Identifier)
		return !isFull && commits < every, nil
	})
	return commits == every, err
}
