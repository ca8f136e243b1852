package snapshot

import (
	"context"
	"path"
)

// removeEmptyDirectories removes the directories of u's buckets, and then those of their partitions, where
// they are empty. As in Java, a failure is no error: an empty directory does no harm.
func (u *uses) removeEmptyDirectories(ctx context.Context, kept *uses) {
	dirs := map[string]bool{}
	for dir := range u.buckets {
		if !kept.buckets[dir] {
			dirs[dir] = true
		}
	}
	for range 1 + len(u.table.Schema.PartitionKeys) {
		parents := map[string]bool{}
		for dir := range dirs {
			if u.log.removeIfEmpty(ctx, dir) {
				parents[path.Dir(dir)] = true
			}
		}
		dirs = parents
	}
}

// removeIfEmpty reports whether the directory was empty. If a writer puts a file there after the listing, the store keeps both.
func (l *Log) removeIfEmpty(ctx context.Context, dir string) bool {
	objects, err := l.store.List(ctx, dir)
	if err != nil || len(objects) > 0 {
		return false
	}
	return l.store.Delete(ctx, dir+"/") == nil
}
