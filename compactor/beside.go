package compactor

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/fileset"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// In a lookup table, rows show only once they leave level 0. So that they need not
// wait for a long merge, that takes only the upper levels, while quick ones go on
// below it. The outcome is as if the quick ones had all come first, once the
// rows that they marked in its inputs are marked in its outputs.

// splitIfLong returns what to do now of a whole plan, or nil.
func (k *keyedPlanner) splitIfLong(ctx context.Context, whole *Plan, pick intent) (_ *Plan, err error) {
	_, bytes := whole.ToRead()
	busy, quick := k.options.Busy[whole.Bucket], k.options.QuickBytes
	if !k.spec.Lookup() || !busy && (quick == 0 || bytes <= quick) {
		return whole, nil
	}
	low, upper := splitPick(k.tree, pick.Pick)
	var long *Plan
	switch {
	case upper == pick.Pick:
		long = whole
	// Leaving out level 1 is worth it only while rows arrive, and if there is something else to merge.
	case upper != nil && k.isBeingWritten() && slices.ContainsFunc(upper.Files, func(f *manifest.File) bool { return isUnsettled(k.spec, f) }):
		pick.Pick = upper
		if long, err = k.planPick(ctx, pick); err != nil {
			return nil, err
		}
	}
	switch {
	case low != nil && (busy || fileset.Size(low.Files) <= quick):
		plan, err := k.planPick(ctx, intent{Pick: low})
		if plan != nil && !busy {
			plan.Postponed = long
		}
		return plan, err
	case busy:
		return nil, nil
	case low == nil && long != nil:
		return long, nil
	}
	return whole, nil
}

// splitPick returns two picks that can stand in for one, and run side by side. low takes just levels 0 and 1
// as far up as they can go; upper takes the pick's other files. Either is nil if it would have nothing to do.
func splitPick(tree *lsm.Tree, pick *lsm.Pick) (low, upper *lsm.Pick) {
	firstUpper := slices.IndexFunc(tree.Runs, func(run lsm.Run) bool { return run.Level > 1 })
	if firstUpper < 0 {
		return nil, nil
	}
	upperRuns := tree.Runs[firstUpper:]
	lowFiles := fileset.Filter(tree.Files(), isLow)
	belowUpper := upperRuns[0].Level - 1
	if len(lowFiles) > 0 && lowFiles[0].Level < belowUpper {
		low = tree.Place(lsm.Pick{Files: lowFiles, Level: belowUpper, Reason: "level 0"})
	}
	if !slices.ContainsFunc(pick.Files, isLow) {
		return low, pick
	}
	upperFiles := fileset.Without(pick.Files, lowFiles)
	if tree.Order.Depth(upperFiles) < 2 { // One run alone would free no level, so the next joins it.
		if len(upperRuns) == 1 {
			return low, nil
		}
		upperFiles = fileset.Union(upperFiles, slices.Concat(upperRuns[0].Files, upperRuns[1].Files))
	}
	upper = tree.Place(lsm.Pick{Files: upperFiles, Level: lsm.Highest, Reason: pick.Reason, FileSize: pick.FileSize})
	if slices.ContainsFunc(upper.Files, isLow) {
		return low, nil
	}
	return low, upper
}

// isLow reports a file in the levels that are left to quick merges.
func isLow(f *manifest.File) bool { return f.Level <= 1 }

func (k *keyedPlanner) isBeingWritten() bool {
	return slices.ContainsFunc(k.bucket.Files, func(f *manifest.File) bool { return f.Level <= 1 && k.clock.now.Sub(f.Created()) < time.Minute })
}

// upperBasis is a digest of a bucket's files from a level up.
func upperBasis(files []*manifest.File, from int) string {
	return snapshot.Bucket{Files: slices.DeleteFunc(slices.Clone(files), func(f *manifest.File) bool { return f.Level < from })}.Basis()
}

func lowestLevel(files []*manifest.File) int {
	return slices.MinFunc(files, func(a, b *manifest.File) int { return a.Level - b.Level }).Level
}

// Rebase brings a result up to date with the compactions that were committed below
// it; see Plan.UpperBasis. If more than that has changed, it leaves the result to
// conflict. After a failure the result is discarded.
func Rebase(ctx context.Context, t *table.Table, r *Result) error {
	if r.UpperBasis == "" {
		return nil
	}
	dir, err := bucketDir(t, r.Schema, r.Change.Bucket)
	if err != nil {
		return err
	}
	state, err := t.Log().Head(ctx)
	if err == nil {
		b := state.Buckets[r.Change.Bucket]
		if b.Basis() == r.Change.Basis || upperBasis(b.Files, lowestLevel(r.Change.Delete)) != r.UpperBasis {
			return nil
		}
		if dir.Table.DeletionVectors {
			err = r.carryMarks(ctx, dir, b)
		}
		r.Change.Basis = b.Basis()
	}
	if err != nil {
		r.discard(ctx, dir)
	}
	return err
}

func (r *Result) carryMarks(ctx context.Context, dir *datafile.Dir, b snapshot.Bucket) error {
	vectors, err := dir.ReadVectors(ctx, b.Index)
	if err != nil {
		return err
	}
	written, replaced := fileset.Without(r.Change.Add, r.Change.Delete), fileset.Without(r.Change.Delete, r.Change.Add)
	for _, f := range written {
		vectors[f.Name] = roaring.New()
	}
	for _, f := range replaced {
		marked, planned := cmp.Or(vectors[f.Name], roaring.New()), roaring.New()
		delete(vectors, f.Name)
		if r.Marked[f.Name] != nil {
			if err := planned.UnmarshalBinary(r.Marked[f.Name]); err != nil {
				return err
			}
		}
		marked.AndNot(planned)
		if marked.IsEmpty() {
			continue
		}
		if err := merge.CarryMarks(ctx, dir, f, marked, merge.Inputs(written, vectors)); err != nil {
			return err
		}
	}
	maps.DeleteFunc(vectors, func(_ string, v *roaring.Bitmap) bool { return v.IsEmpty() })
	index, err := writeVectors(ctx, dir, vectors)
	if err == nil {
		r.discardIndex(ctx, dir)
		r.Change.Index = index
	}
	return err
}
