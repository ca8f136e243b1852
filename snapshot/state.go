package snapshot

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// State is the live files of a table at one snapshot. Treat it as immutable.
type State struct {
	// Snapshot is nil if nothing has been committed.
	Snapshot *Snapshot
	Buckets  map[manifest.Bucket]Bucket

	manifests []manifest.Meta
	// carried is set only in the latest state.
	carried carried
}

// Bucket is the live files of one bucket.
type Bucket struct {
	// TotalBuckets is the table's bucket option when the partition was written.
	TotalBuckets int
	Files        []*manifest.File
	Index        []*manifest.IndexFile
}

// ID returns the snapshot's id, or zero.
func (s *State) ID() int64 {
	if s.Snapshot == nil {
		return 0
	}
	return s.Snapshot.ID
}

// Sorted returns the buckets that have files, in a fixed order.
func (s *State) Sorted() []manifest.Bucket {
	buckets := slices.SortedFunc(maps.Keys(s.Buckets), manifest.Bucket.Compare)
	return slices.DeleteFunc(buckets, func(b manifest.Bucket) bool { return len(s.Buckets[b].Files) == 0 })
}

// BucketCounts sets the number of buckets of those partitions in a map that have files.
func (s *State) BucketCounts(counts map[manifest.Partition]int) {
	var unknown int
	for partition := range counts {
		b := s.Buckets[manifest.Bucket{Partition: partition}] // Bucket 0 usually has files, which spares the search below.
		if len(b.Files) > 0 {
			counts[partition] = b.TotalBuckets
		} else {
			unknown++
		}
	}
	if unknown == 0 {
		return
	}
	for id, b := range s.Buckets {
		if _, isAsked := counts[id.Partition]; isAsked && len(b.Files) > 0 {
			counts[id.Partition] = b.TotalBuckets
		}
	}
}

// Basis is a fingerprint of all that a compaction of the bucket relies on, apart from
// its inputs in level 0: the files above level 0, and the deletion vectors.
func (b Bucket) Basis() string {
	var parts []string
	for _, f := range b.Files {
		if f.Level > 0 {
			parts = append(parts, fmt.Sprint(f.Level, "/", f.Name))
		}
	}
	for _, f := range b.Index {
		if f.Type != manifest.HashIndex {
			parts = append(parts, f.Name)
		}
	}
	slices.Sort(parts)
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, parts)))
}

// Deleted returns how many rows are marked deleted in each file that has a deletion vector.
func (b Bucket) Deleted() map[string]int64 {
	counts := map[string]int64{}
	for _, f := range b.Index {
		for _, vector := range f.Vectors {
			switch {
			case vector == nil:
			case vector.Cardinality == nil: // Older writers did not count.
				counts[vector.DataFile] = 1
			default:
				counts[vector.DataFile] = *vector.Cardinality
			}
		}
	}
	return counts
}

// MaxSequence returns the highest sequence number in the bucket, or -1.
func (b Bucket) MaxSequence() int64 {
	highest := int64(-1)
	for _, f := range b.Files {
		highest = max(highest, f.MaxSequence)
	}
	return highest
}

// admits reports whether some entries delete only files that are live.
func (s *State) admits(entries []manifest.Entry) bool {
	if !slices.ContainsFunc(entries, func(e manifest.Entry) bool { return !isAdd(e) }) {
		return true
	}
	live := liveFiles{}
	for id := range ByBucket(entries) {
		for _, f := range s.Buckets[id].Files {
			live[manifest.Entry{Bucket: id, File: f}.Identity()] = true
		}
	}
	return live.apply(entries) == nil
}

// with returns the buckets after some entries.
func (s *State) with(entries []manifest.Entry) *State {
	next := &State{Buckets: maps.Clone(s.Buckets), carried: s.carried}
	if next.Buckets == nil {
		next.Buckets = map[manifest.Bucket]Bucket{}
	}
	for id, entries := range ByBucket(entries) {
		b := next.Buckets[id]
		var before []manifest.Entry
		for _, f := range b.Files {
			before = append(before, manifest.Entry{Bucket: id, TotalBuckets: b.TotalBuckets, File: f})
		}
		b.Files = nil
		for _, e := range net(append(before, entries...)) {
			if e.Kind == manifest.Add {
				b.Files = append(b.Files, e.File)
				b.TotalBuckets = e.TotalBuckets
			}
		}
		next.set(id, b)
	}
	return next
}

// set stores a bucket in a state that is not shared yet. An empty bucket has no entry.
func (s *State) set(id manifest.Bucket, b Bucket) {
	if len(b.Files) == 0 && len(b.Index) == 0 {
		delete(s.Buckets, id)
		return
	}
	s.Buckets[id] = b
}

// ByBucket groups entries, keeping their order.
func ByBucket(entries []manifest.Entry) map[manifest.Bucket][]manifest.Entry {
	grouped := map[manifest.Bucket][]manifest.Entry{}
	for _, e := range entries {
		grouped[e.Bucket] = append(grouped[e.Bucket], e)
	}
	return grouped
}

// net drops each addition that a later entry deletes, along with that entry.
// So "add a, add b, delete a, delete c" becomes "add b, delete c".
func net(entries []manifest.Entry) []manifest.Entry {
	added := make(map[manifest.Identity]int, len(entries))
	kept := make([]manifest.Entry, 0, len(entries))
	for _, e := range entries {
		at, isLive := added[e.Identity()]
		if isLive {
			kept[at].File = nil // It is removed at the end, so that the positions in added stay right.
			delete(added, e.Identity())
		}
		if e.Kind == manifest.Add {
			added[e.Identity()] = len(kept)
		}
		if e.Kind == manifest.Add || !isLive {
			kept = append(kept, e)
		}
	}
	return slices.DeleteFunc(kept, func(e manifest.Entry) bool { return e.File == nil })
}

// setIndex replaces every bucket's index files in a state that is not shared yet.
func (s *State) setIndex(entries []manifest.IndexEntry) {
	for id, b := range s.Buckets {
		if b.Index != nil {
			b.Index = nil
			s.set(id, b)
		}
	}
	for _, e := range entries {
		b := s.Buckets[e.Bucket]
		b.Index = append(b.Index, e.File)
		s.Buckets[e.Bucket] = b
	}
}

// Load returns the state at a snapshot, which may be nil. If wanted is set, it
// reads only the manifests that pass it, so only the partitions that all their
// manifests pass for are complete.
func (l *Log) Load(ctx context.Context, s *Snapshot, wanted func(manifest.Meta) bool) (*State, error) {
	if s == nil {
		return new(State).with(nil), nil
	}
	if head := l.cached(); head != nil && head.Snapshot.is(s) {
		return head, nil
	}
	metas, err := l.manifestsOf(ctx, s)
	if err != nil {
		return nil, err
	}
	chosen := slices.DeleteFunc(slices.Clone(metas), func(m manifest.Meta) bool { return wanted != nil && !wanted(m) })
	contents, err := inParallel(ctx, chosen, l.readManifest)
	if err == nil && len(chosen) == len(metas) {
		err = checkDeletions(metas, contents)
	}
	if err != nil {
		return nil, err
	}
	index, err := l.readIndex(ctx, s)
	state := new(State).with(slices.Concat(contents...))
	state.Snapshot = s
	state.manifests = metas
	state.setIndex(index)
	return state, err
}
