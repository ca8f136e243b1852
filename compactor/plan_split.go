package compactor

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// Under lookup compaction, rows show only once they leave level 0. They should not wait for a long merge.
// So a long merge takes only the upper levels, from level 2 on, and quick merges go on below it.
//
// Say that levels 4 and 5 are being merged, and a quick merge takes a new version of key k to level 3. It marks
// the old version deleted, in a file that the long merge is rewriting. Before the long merge commits, Rebase
// marks that row deleted in the new file too. The outcome is as if the quick merge had come first.

// splitIfLong returns what to do now of a whole plan, or nil.
func (k *keyedPlanner) splitIfLong(ctx context.Context, whole *Plan, pick duePick) (*Plan, error) {
	_, bytes := whole.ToRead()
	isBusy := k.options.Busy[k.id]
	isLong := k.options.QuickBytes != 0 && bytes > k.options.QuickBytes
	if !k.spec.Lookup() || !isBusy && !isLong {
		return whole, nil
	}
	low, upper := splitPick(k.tree, pick.Pick)
	if isBusy { // A merge of the upper levels is running already.
		if low == nil {
			return nil, nil
		}
		return k.planPick(ctx, duePick{Pick: low})
	}

	long, err := k.planUpper(ctx, whole, pick, upper)
	if err != nil {
		return nil, err
	}
	if low == nil {
		return cmp.Or(long, whole), nil
	}
	if fileset.Size(low.Files) > k.options.QuickBytes { // No part of the plan would be quick.
		return whole, nil
	}
	quick, err := k.planPick(ctx, duePick{Pick: low})
	if quick != nil {
		quick.Postponed = long
	}
	return quick, err
}

// planUpper returns the plan for the upper part of a pick, or nil if that part is not worth a merge of its own.
func (k *keyedPlanner) planUpper(ctx context.Context, whole *Plan, pick duePick, upper *lsm.Pick) (*Plan, error) {
	if upper == pick.Pick {
		return whole, nil
	}
	// Leaving out level 1 is worth it only while rows arrive, and if there is something else to merge.
	hasWork := func(f *manifest.File) bool { return isUncompacted(k.spec, f) }
	if upper == nil || !k.isBeingWritten() || !slices.ContainsFunc(upper.Files, hasWork) {
		return nil, nil
	}
	pick.Pick = upper
	return k.planPick(ctx, pick)
}

func (k *keyedPlanner) isBeingWritten() bool {
	return slices.ContainsFunc(k.bucket.Files, func(f *manifest.File) bool { return isLow(f) && k.clock.now.Sub(f.Created()) < time.Minute })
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
