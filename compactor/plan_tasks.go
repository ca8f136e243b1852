package compactor

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/batching"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/fileset"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// planPick turns a pick into tasks. It returns nil if every file can stay as it is.
func (k *keyedPlanner) planPick(ctx context.Context, pick intent) (*Plan, error) {
	if err := k.tree.Validate(pick.Pick); err != nil {
		return nil, err
	}
	plan := k.blank
	plan.Reason = pick.Reason
	plan.Level = pick.Level
	plan.Top = k.tree.Top
	plan.LeftOut = k.leftOut(pick.Pick)
	if pick.Drop {
		plan.Tasks = []Task{{Action: Drop, Files: pick.Files}}
		return &plan, nil
	}
	t, tree := k.spec, k.tree.Lifted(pick.Pick)
	plan.Lifts = pick.Lifts
	plan.Until = pick.Until
	plan.Written = pick.Written
	plan.Layout = k.layout
	plan.Reencode = pick.force
	plan.Layout.FileSize = cmp.Or(pick.FileSize, k.layout.FileSize)
	if pick.Level == 0 {
		plan.Layout.Pivots = nil
	}
	plan.DropRetracts = k.tree.MayDropRetracts(pick.Pick)
	if plan.DropRetracts && t.RecordTimeColumn >= 0 {
		plan.ExpireBefore = k.clock.now.Add(-t.RecordLifetime)
	}
	if t.TombstoneLifetime > 0 {
		plan.RetractsBefore = k.clock.now.Add(-t.TombstoneLifetime)
	}
	if t.Lookup() && slices.ContainsFunc(pick.Files, inLevel0) {
		plan.Above = slices.DeleteFunc(tree.Files(), func(f *manifest.File) bool { return f.Level <= pick.Level })
	}
	if err := k.addTasks(ctx, &plan, tree, pick); err != nil || len(plan.Tasks) == 0 {
		return nil, err
	}
	return &plan, nil
}

// leftOut names the files that would otherwise look, to the commit, like new ones with old rows.
func (k *keyedPlanner) leftOut(pick *lsm.Pick) (names []string) {
	newest := snapshot.Bucket{Files: pick.Files}.MaxSequence()
	for _, f := range fileset.Without(k.bucket.Files, pick.Files) {
		if f.Level == 0 && (f.MinSequence <= newest || len(pick.Lifts) > 0) {
			names = append(names, f.Name)
		}
	}
	return names
}

func (k *keyedPlanner) addTasks(ctx context.Context, plan *Plan, tree *lsm.Tree, pick intent) error {
	files, expiring, err := k.dropExpired(ctx, plan, pick.Files, pick.full)
	if err != nil {
		return err
	}
	cuts, deleted := merge.Cuts{Table: k.spec, Layout: plan.Layout}, k.bucket.Deleted()
	rules := batching.Rules{Order: tree.Order, IsSmall: k.joins(pick, plan.Layout.FileSize), IsCut: cuts.Between}
	if plan.Level > 0 {
		rules.Staying = fileset.Filter(fileset.Without(tree.Files(), pick.Files), func(f *manifest.File) bool { return f.Level == plan.Level })
	}
	batches := rules.Cut(files)
	if plan.Level == 0 && len(files) > 1 && (slices.ContainsFunc(files, (*manifest.File).Appended) || tree.Order.Depth(files) > 1) {
		batches = [][]*manifest.File{slices.Clone(files)} // Only a rewrite makes one run of them here.
	}
	for _, batch := range batches {
		f, action := batch[0], Rewrite
		mustRewrite := pick.force || expiring[f] || pick.full && deleted[f.Name] > 0 || plan.cuts(k.spec, f) || cuts.Between(f.MinKey, f.MaxKey)
		switch {
		case len(batch) > 1 || mustRewrite:
		case f.Level == plan.Level && !pick.full:
			action = Move
		default:
			action = k.upgrade(plan, f)
		}
		slices.SortFunc(batch, tree.Order.NewestFirst)
		if action != Move || f.Level != plan.Level {
			plan.Tasks = append(plan.Tasks, Task{Action: action, Files: batch})
		}
	}
	return nil
}

// joins returns the test for the files of a pick that are rewritten just to join their neighbours.
func (k *keyedPlanner) joins(pick intent, fileSize int64) func(*manifest.File) bool {
	switch {
	case pick.apart:
		return func(*manifest.File) bool { return false }
	case k.tree.Order.Depth(pick.Files) == 1:
		return k.tree.IsTiny
	}
	return smallFiles(k.spec, fileSize, math.MaxInt64)
}

// smallFiles returns the test for a file that is well short of a target size, or for zero the table's, and under a limit.
func smallFiles(t *spec.Table, target, limit int64) func(*manifest.File) bool {
	size := min(t.SmallFileRatio*float64(cmp.Or(target, t.TargetFileSize)), float64(limit))
	return func(f *manifest.File) bool {
		return float64(f.Size) < size && float64(f.Rows) < t.SmallFileRatio*float64(t.TargetFileRows)
	}
}

// upgrade returns the cheapest way up for a file that overlaps no other input.
func (k *keyedPlanner) upgrade(plan *Plan, f *manifest.File) Action {
	t := k.spec
	if f.MayHoldRetracts() && (plan.Level == plan.Top || t.OneRowPerKey() || t.IgnoreDelete) {
		return Rewrite
	}
	if t.Producer == spec.FullCompactionProducer && plan.Level == plan.Top && f.Level < plan.Top {
		return ScanAndMove
	}
	if !t.Lookup() || f.Level > 0 {
		return Move
	}
	mayReplace := slices.ContainsFunc(plan.Above, func(old *manifest.File) bool { return lsm.KeyOrder(t.CompareKeys).Overlap(f, old) })
	switch newerWins := t.Engine == spec.Deduplicate && len(t.Sequence) == 0; {
	case t.Folds(), mayReplace && !newerWins:
		return Rewrite
	case t.Producer == spec.LookupProducer, mayReplace && t.DeletionVectors:
		return ScanAndMove
	}
	return Move
}

// dropExpired plans to drop the files that hold nothing but expired rows. It
// returns the others, and marks those of them that hold some; on request, those that may.
func (k *keyedPlanner) dropExpired(ctx context.Context, plan *Plan, files []*manifest.File, requested bool) (rest []*manifest.File, expiring map[*manifest.File]bool, err error) {
	t := k.spec
	if plan.ExpireBefore.IsZero() {
		return files, nil, nil
	}
	dir, err := datafile.NewDir(k.table.Store(), k.table.Log(), t, plan.Bucket)
	if err != nil {
		return nil, nil, err
	}
	expiring = map[*manifest.File]bool{}
	for _, section := range lsm.KeyOrder(t.CompareKeys).Sections(files) {
		// Rows that leave level 0 must replace those above, and a fold may make a later time than any input has.
		droppable := !(len(plan.Above) > 0 && slices.ContainsFunc(section, inLevel0)) && (len(section) == 1 || !t.Folds())
		for _, f := range section {
			droppable = droppable && !plan.cuts(t, f)
			summaries, err := dir.Summaries(ctx, f)
			if err != nil {
				return nil, nil, err
			}
			some, all, none := merge.Expiry(t, summaries[t.RecordTimeColumn], f.Rows, plan.ExpireBefore)
			expiring[f], droppable = some || requested && !none, droppable && all
		}
		if droppable {
			plan.Tasks = append(plan.Tasks, Task{Action: Drop, Files: section})
		} else {
			rest = append(rest, section...)
		}
	}
	return rest, expiring, nil
}
