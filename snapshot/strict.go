package snapshot

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/manifest"
)

// checkStrictMode fails if, since commit.last-safe-snapshot, another user has compacted or
// overwritten a partition that we change or, if we overwrite it, appended to it.
func (c *pendingCommit) checkStrictMode(ctx context.Context, base *State, entries []manifest.Entry) error {
	lastSafe := c.table.LastSafeSnapshot
	if lastSafe < 0 || !c.table.StrictMode {
		return nil
	}
	ours := map[manifest.Partition]bool{}
	for _, e := range entries {
		ours[e.Bucket.Partition] = true
	}
	for _, change := range c.Changes { // A change of deletion vectors alone has no entries.
		ours[change.Bucket.Partition] = true
	}
	return c.log.Walk(ctx, base.Snapshot, func(s *Snapshot) (bool, error) {
		if s.ID <= lastSafe || s.User == c.User { // Our last commit has checked those before it.
			return false, nil
		}
		isHarmless := s.Kind == Append && c.Kind != Overwrite
		isSameWriter := strings.TrimSuffix(s.User, CompactorSuffix) == strings.TrimSuffix(c.User, CompactorSuffix)
		if isHarmless || isSameWriter {
			return true, nil
		}
		changed, err := c.log.changesAny(ctx, s, ours)
		if changed {
			err = fmt.Errorf("%w: the %s snapshot %d changed the same partition after commit.last-safe-snapshot, which strict-mode forbids",
				ErrConflict, s.Kind, s.ID)
		}
		return true, err
	})
}

// changesAny reports whether a snapshot changes the data files or index files of one of some partitions.
func (l *Log) changesAny(ctx context.Context, s *Snapshot, partitions map[manifest.Partition]bool) (bool, error) {
	delta, err := l.Delta(ctx, s)
	if err != nil {
		return false, err
	}
	if slices.ContainsFunc(delta, func(e manifest.Entry) bool { return partitions[e.Bucket.Partition] }) {
		return true, nil
	}
	previous, err := l.find(ctx, s.ID-1)
	if err != nil {
		return false, err
	}
	if previous == nil { // It has expired, so any index file may be new.
		previous = new(Snapshot)
	}
	if previous.IndexManifest == s.IndexManifest {
		return false, nil
	}
	before, err := l.indexFilesIn(ctx, previous, partitions)
	if err != nil {
		return false, err
	}
	after, err := l.indexFilesIn(ctx, s, partitions)
	return err == nil && !maps.Equal(before, after), err
}

func (l *Log) indexFilesIn(ctx context.Context, s *Snapshot, partitions map[manifest.Partition]bool) (map[string]bool, error) {
	entries, err := l.readIndex(ctx, s)
	names := map[string]bool{}
	for _, e := range entries {
		if partitions[e.Bucket.Partition] {
			names[e.File.Name] = true
		}
	}
	return names, err
}
