package compactor

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/batching"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// planPick turns a pick into a plan. It returns nil if every file can stay as it is.
func (k *keyedPlanner) planPick(ctx context.Context, pick duePick) (*Plan, error) {
	if err := k.tree.Validate(pick.Pick); err != nil {
		return nil, err
	}
	plan := &Plan{Reason: pick.Reason, Level: pick.Level, Top: k.tree.Top, LeftOut: k.leftOut(pick.Pick)}
	if pick.Drop {
		plan.Tasks = []Task{{Action: Drop, Files: pick.Files}}
		return plan, nil
	}
	plan.Lifts = pick.Lifts
	plan.Until = pick.Until
	plan.Written = pick.Written
	plan.Reencode = pick.force
	plan.Layout = k.layout
	plan.Layout.FileSize = cmp.Or(pick.FileSize, k.layout.FileSize)
	if pick.Level == 0 {
		plan.Layout.Pivots = nil
	}

	t := k.spec
	plan.DropRetracts = k.tree.MayDropRetracts(pick.Pick)
	if plan.DropRetracts && t.RecordTimeColumn >= 0 { // Dropping an expired row must not uncover an older version either.
		plan.ExpireBefore = k.clock.now.Add(-t.RecordLifetime)
	}
	if t.TombstoneLifetime > 0 {
		plan.RetractsBefore = k.clock.now.Add(-t.TombstoneLifetime)
	}
	others := fileset.Without(k.tree.Lifted(pick.Pick).Files(), pick.Files)
	if t.Lookup() && fileset.HasLevel0(pick.Files) {
		plan.Above = fileset.Filter(others, func(f *manifest.File) bool { return f.Level > pick.Level })
	}
	if err := k.addSteps(ctx, plan, pick, others); err != nil {
		return nil, err
	}
	if len(plan.Tasks) == 0 {
		return nil, nil
	}
	return plan, nil
}

// leftOut names the files of level 0 that would otherwise look, to the commit, like new files with old rows.
func (k *keyedPlanner) leftOut(pick *lsm.Pick) (names []string) {
	newest := snapshot.Bucket{Files: pick.Files}.MaxSequence()
	for _, f := range fileset.Without(k.bucket.Files, pick.Files) {
		if f.Level == 0 && (f.MinSequence <= newest || len(pick.Lifts) > 0) {
			names = append(names, f.Name)
		}
	}
	return names
}

// addSteps decides what happens to each file of a pick. The others are the bucket's remaining files, after the lifts.
func (k *keyedPlanner) addSteps(ctx context.Context, plan *Plan, pick duePick, others []*manifest.File) error {
	files, hasExpiredRows, err := k.dropExpired(ctx, plan, pick)
	if err != nil {
		return err
	}
	cuts := merge.Cuts{Table: k.spec, Layout: plan.Layout}
	deletedRows := k.bucket.Deleted()
	mustRewrite := func(f *manifest.File) bool {
		return pick.force ||
			hasExpiredRows[f] ||
			pick.purge && deletedRows[f.Name] > 0 ||
			plan.takesPartOf(k.spec, f) ||
			cuts.Between(f.MinKey, f.MaxKey)
	}
	rules := batching.Rules{Order: k.tree.Order, IsSmall: k.joinTest(pick, plan.Layout), IsCut: cuts.Between}
	if plan.Level > 0 {
		rules.Staying = fileset.Filter(others, func(f *manifest.File) bool { return f.Level == plan.Level })
	}
	batches := rules.Cut(files)
	if plan.Level == 0 && k.areSeveralRuns(files) {
		batches = [][]*manifest.File{slices.Clone(files)} // Within level 0, only a rewrite makes one run of them.
	}

	for _, batch := range batches {
		f := batch[0]
		var action Action
		switch {
		case len(batch) > 1 || mustRewrite(f):
			action = Rewrite
		case f.Level == plan.Level && !pick.purge:
			action = Move
		default:
			action = k.cheapestWayUp(plan, f)
		}
		if action == Move && f.Level == plan.Level {
			continue
		}
		slices.SortFunc(batch, k.tree.Order.NewestFirst)
		plan.Tasks = append(plan.Tasks, Task{Action: action, Files: batch})
	}
	return nil
}

// areSeveralRuns reports files of level 0 that a strategy counts as more than one run; see lsm.Tree.EffectiveRuns.
func (k *keyedPlanner) areSeveralRuns(files []*manifest.File) bool {
	return len(files) > 1 && (slices.ContainsFunc(files, (*manifest.File).Appended) || k.tree.Order.Depth(files) > 1)
}

// joinTest returns the test for those files of a pick that are rewritten just to join their neighbours.
func (k *keyedPlanner) joinTest(pick duePick, layout Layout) func(*manifest.File) bool {
	switch {
	case pick.keepApart:
		return func(*manifest.File) bool { return false }
	case k.tree.Order.Depth(pick.Files) == 1: // Nothing has to be read, so only tiny files are worth it.
		return k.tree.IsTiny
	}
	return smallFileTest(k.spec, cmp.Or(layout.FileSize, k.spec.TargetFileSize), math.MaxInt64)
}

// smallFileTest returns the test for a file that is well short of a target size and of the table's
// target rows, and has fewer bytes than a limit.
func smallFileTest(t *spec.Table, targetSize, limit int64) func(*manifest.File) bool {
	smallSize := min(t.SmallFileRatio*float64(targetSize), float64(limit))
	smallRows := t.SmallFileRatio * float64(t.TargetFileRows)
	return func(f *manifest.File) bool { return float64(f.Size) < smallSize && float64(f.Rows) < smallRows }
}

// cheapestWayUp returns the action for a file that overlaps no other input.
func (k *keyedPlanner) cheapestWayUp(plan *Plan, f *manifest.File) Action {
	t := k.spec
	mustLoseRetracts := plan.Level == plan.Top || t.OneRowPerKey() || t.IgnoreDelete
	if f.MayHoldRetracts() && mustLoseRetracts {
		return Rewrite
	}
	if t.Producer == spec.FullCompactionProducer && plan.Level == plan.Top && f.Level < plan.Top {
		return ScanAndMove // for its changelog
	}
	if !t.Lookup() || f.Level > 0 {
		return Move
	}

	// The file leaves level 0 under lookup compaction.
	mayHaveOlderRows := slices.ContainsFunc(plan.Above, func(old *manifest.File) bool { return k.tree.Order.Overlap(f, old) })
	newerAlwaysWins := t.Engine == spec.Deduplicate && len(t.Sequence) == 0
	switch {
	case t.Folds(), mayHaveOlderRows && !newerAlwaysWins: // The lookup may change its rows.
		return Rewrite
	case t.Producer == spec.LookupProducer, mayHaveOlderRows && t.DeletionVectors:
		return ScanAndMove
	}
	return Move
}

// dropExpired adds steps that drop the files of a pick which hold nothing but expired rows. It returns the
// other files, and tells which of them hold some. For a pick that purges, a file counts unless it surely holds none.
func (k *keyedPlanner) dropExpired(ctx context.Context, plan *Plan, pick duePick) (
	rest []*manifest.File, hasExpiredRows map[*manifest.File]bool, err error,
) {
	if plan.ExpireBefore.IsZero() {
		return pick.Files, nil, nil
	}
	t := k.spec
	dir, err := datafile.NewDir(k.table.Store(), k.table.Log(), t, k.id)
	if err != nil {
		return nil, nil, err
	}
	hasExpiredRows = map[*manifest.File]bool{}
	for _, section := range k.tree.Order.Sections(pick.Files) {
		mustReplaceRowsAbove := len(plan.Above) > 0 && fileset.HasLevel0(section)
		mayFoldToLaterTime := len(section) > 1 && t.Folds()
		isDroppable := !mustReplaceRowsAbove && !mayFoldToLaterTime
		for _, f := range section {
			summaries, err := dir.Summaries(ctx, f)
			if err != nil {
				return nil, nil, err
			}
			some, all, none := merge.Expiry(t, summaries[t.RecordTimeColumn], f.Rows, plan.ExpireBefore)
			hasExpiredRows[f] = some || pick.purge && !none
			isDroppable = isDroppable && all && !plan.takesPartOf(t, f)
		}
		if isDroppable {
			plan.Tasks = append(plan.Tasks, Task{Action: Drop, Files: section})
		} else {
			rest = append(rest, section...)
		}
	}
	return rest, hasExpiredRows, nil
}
