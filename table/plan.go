package table

import (
	"context"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// A filter pins the bucket key if it allows only certain values of it, as "id IN (3, 7)" does. Only their
// buckets need be read. maxPinnedKeys is the most values that are worth hashing for that.
const maxPinnedKeys = 1000

// split is what a read takes from one bucket.
type split struct {
	dir   *datafile.Dir
	index []*manifest.IndexFile
	parts []part
}

// part is files that are merged, or else read one after another.
type part struct {
	files  []*manifest.File
	merged bool
}

// levels says which levels a read sees.
type levels uint8

const (
	visibleLevels levels = iota // all, unless the table hides level 0
	allLevels
	upperLevels
	topLevel
)

// plan returns a split for each bucket that may have matching rows, and the number of rows that wait unseen in level 0.
func (r *reader) plan(ctx context.Context, s *snapshot.Snapshot, seen levels) (splits []split, waitingRows int64, err error) {
	t := r.spec
	state, err := r.table.log.Load(ctx, s, r.mayMatchManifest)
	if err != nil {
		return nil, 0, err
	}
	bucketKeys, pinned := r.filter.Tuples(t.BucketKey, maxPinnedKeys)
	bucketer := t.NewBucketer()
	for _, id := range state.Sorted() {
		b := state.Buckets[id]
		partition, err := value.DecodeRow(t.PartitionTypes, []byte(id.Partition))
		if err != nil {
			return nil, 0, err
		}
		isHome := func(key []value.Datum) bool { return bucketer.Bucket(key, b.TotalBuckets) == id.Number }
		holdsNoPinnedKey := pinned && b.TotalBuckets > 0 && !slices.ContainsFunc(bucketKeys, isHome)
		if holdsNoPinnedKey || !r.filter.MayMatchValues(t.Partition, partition) {
			continue
		}
		files, waiting := selectLevels(t, b.Files, seen)
		s, err := r.planBucket(ctx, id, files)
		if err != nil {
			return nil, 0, err
		}
		s.index = b.Index
		waitingRows += waiting
		if len(s.parts) > 0 {
			splits = append(splits, s)
		}
	}
	return splits, waitingRows, nil
}

func (r *reader) mayMatchManifest(m manifest.Meta) bool {
	stats, err := datafile.DecodeStats(r.spec.PartitionTypes, m.PartitionStats)
	return err != nil || r.filter.MayMatch(m.Added+m.Deleted, filter.Only(r.spec.Partition, stats))
}

// selectLevels returns the files that a read sees, and the rows that wait unseen in level 0.
func selectLevels(t *spec.Table, files []*manifest.File, seen levels) (selected []*manifest.File, waitingRows int64) {
	if !t.Keyed() {
		return slices.SortedStableFunc(slices.Values(files), fileset.BySequence), 0
	}
	tree := lsm.NewTree(files, t.Levels, t.CompareKeys)
	for _, f := range tree.Files() {
		switch {
		case seen == topLevel && f.Level < tree.Top, seen == upperLevels && f.Level == 0:
		case seen == visibleLevels && f.Level == 0 && t.HidesLevel0():
			waitingRows += f.Rows
		default:
			selected = append(selected, f)
		}
	}
	return selected, waitingRows
}

// planBucket prunes files, given newest first, and merges only those that need it.
//
// A condition on keys can rule out any file. One on values cannot rule out a
// file that overlaps others: its newer version of a row may be the one that fails.
func (r *reader) planBucket(ctx context.Context, id manifest.Bucket, files []*manifest.File) (s split, err error) {
	t := r.spec
	if s.dir, err = datafile.NewDir(r.table.store, r.table.log, t, id); err != nil {
		return s, err
	}
	var candidates []*manifest.File
	mayPass := map[*manifest.File]bool{}
	for _, f := range files {
		keysMay, rowsMay, err := r.mayMatchFile(ctx, s.dir, f)
		if err != nil {
			return s, err
		}
		if keysMay {
			candidates = append(candidates, f)
			mayPass[f] = rowsMay
		}
	}
	for _, section := range sections(t, candidates) {
		merged := len(section) > 1 || t.Keyed() && (section[0].MayHoldRetracts() || r.key() != nil)
		// A fold can make a value that none of its inputs has: a sum of 3 and 4 passes "v > 5".
		makesNewValues := merged && t.Folds()
		if !makesNewValues && !slices.ContainsFunc(section, func(f *manifest.File) bool { return mayPass[f] }) {
			continue
		}
		if n := len(s.parts); n == 0 || s.parts[n-1].merged != merged {
			s.parts = append(s.parts, part{merged: merged})
		}
		last := &s.parts[len(s.parts)-1]
		last.files = append(last.files, section...)
	}
	for _, p := range s.parts {
		if p.merged {
			slices.SortFunc(p.files, lsm.KeyOrder(t.CompareKeys).NewestFirst)
		}
	}
	return s, nil
}

// sections groups the files that may hold versions of one key.
func sections(t *spec.Table, files []*manifest.File) [][]*manifest.File {
	needsMerge := func(f *manifest.File) bool { return f.Level == 0 || f.MayHoldRetracts() }
	if t.Keyed() && (!t.OneRowPerKey() || slices.ContainsFunc(files, needsMerge)) {
		return lsm.KeyOrder(t.CompareKeys).Sections(files)
	}
	return slices.Collect(slices.Chunk(files, 1))
}

// mayMatchFile reports whether a file may have keys that pass the filter, and whether it may have whole rows that do.
func (r *reader) mayMatchFile(ctx context.Context, dir *datafile.Dir, f *manifest.File) (keysMay, rowsMay bool, err error) {
	t := r.spec
	if err := datafile.CheckReadable(f); err != nil || r.filter == nil {
		return true, true, err
	}
	if key := r.key(); key != nil {
		if row := value.EncodeRow(t.KeyTypes, key); t.CompareKeys(row, f.MinKey) < 0 || t.CompareKeys(row, f.MaxKey) > 0 {
			return false, false, nil
		}
	}
	summaries, err := dir.Summaries(ctx, f)
	if err != nil {
		return false, false, err
	}
	keysMay = r.filter.MayMatch(f.Rows, func(i int) value.Summary {
		if t.InPrimaryKey(i) {
			return summaries[i]
		}
		return value.Unknown
	})
	return keysMay, r.filter.MayMatch(f.Rows, func(i int) value.Summary { return summaries[i] }), nil
}

// key returns the one key that the filter allows, or nil.
func (r *reader) key() []value.Datum {
	if keys, pinned := r.filter.Tuples(r.spec.Key, 1); pinned {
		return keys[0]
	}
	return nil
}
