package compactor

import (
	"context"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

func (p *planner) planKeyed(ctx context.Context, plan *Plan, b snapshot.Bucket) error {
	t := p.spec
	tree := lsm.NewTree(b.Files, t.Levels, t.CompareKeys)
	if err := tree.Check(); err != nil {
		return err
	}
	// Retracts that a full compaction set aside are no reason for another.
	unsettled := slices.DeleteFunc(slices.Clone(b.Files), func(f *manifest.File) bool {
		return f.Level == tree.Top || t.KeepRetracts && !(p.force && p.full != "") && merge.HoldsKeptRetracts(f)
	})
	pick := p.pick(plan.Bucket, tree, unsettled)
	smallFile := int64(t.SmallFileRatio * float64(t.TargetFileSize))
	if len(unsettled) == 0 {
		smallFile = 0 // Joining small files at the top would go on for ever.
	}
	if pick == nil {
		if pick = p.pickOld(tree); pick == nil {
			return nil
		}
		p.force, smallFile = true, 0 // Other files of the level may lie between them.
	}
	whole := *plan
	if err := p.planPick(ctx, &whole, b, tree, pick, smallFile); err != nil {
		return err
	}
	_, bytes := whole.ToRead()
	busy := p.options.Busy[plan.Bucket]
	if !t.Lookup() || !busy && (p.options.QuickBytes == 0 || bytes <= p.options.QuickBytes) {
		*plan = whole
		return nil
	}
	low, upper := tree.Split(pick)
	var long *Plan
	// Leaving out level 1 is worth it only while rows arrive, and if there is something else to merge.
	if upper == pick || upper != nil && p.isBeingWritten(b.Files) && slices.ContainsFunc(upper.Files, func(f *manifest.File) bool { return isUnsettled(t, f) }) {
		long = new(*plan)
		if err := p.planPick(ctx, long, b, tree, upper, smallFile); err != nil {
			return err
		}
	}
	switch {
	case low != nil && (busy || lsm.SizeOf(low.Files) <= p.options.QuickBytes):
		if p.full, p.force = "", false; !busy && long != nil && len(long.Tasks) > 0 {
			plan.Postponed = long
		}
		return p.planPick(ctx, plan, b, tree, low, smallFile)
	case busy:
	case low == nil && long != nil:
		*plan = *long
	default:
		*plan = whole
	}
	return nil
}

func (p *planner) isBeingWritten(files []*manifest.File) bool {
	return slices.ContainsFunc(files, func(f *manifest.File) bool { return f.Level <= 1 && p.clock.now.Sub(f.Created()) < time.Minute })
}

// planPick turns a pick into tasks. Neighbours under smallFile bytes are joined.
func (p *planner) planPick(ctx context.Context, plan *Plan, b snapshot.Bucket, tree *lsm.Tree, pick *lsm.Pick, smallFile int64) error {
	t := p.spec
	if err := tree.Validate(pick); err != nil {
		return err
	}
	plan.Reason, plan.Level, plan.Top = pick.Reason, pick.Level, tree.Top
	if plan.DropRetracts = t.DeletionVectors || tree.ReachesOldest(pick); plan.DropRetracts && t.RecordTimeColumn >= 0 {
		plan.ExpireBefore = p.clock.now.Add(-t.RecordLifetime)
	}
	if t.Lookup() && tree.Level0() > 0 {
		plan.Above = slices.DeleteFunc(tree.Files(), func(f *manifest.File) bool { return f.Level <= pick.Level })
	}
	files, expiring, err := p.dropExpired(ctx, plan, pick.Files)
	if err != nil {
		return err
	}
	deleted := b.Deleted()
	for _, batch := range tree.Order.Batches(files, smallFile) {
		f, action := batch[0], Rewrite
		if len(batch) == 1 && !p.force && !expiring[f] && !(p.full != "" && deleted[f.Name] > 0) {
			action = p.upgrade(plan, f)
		}
		if slices.SortFunc(batch, tree.Order.NewestFirst); action != Move || f.Level != plan.Level {
			plan.Tasks = append(plan.Tasks, Task{action, batch})
		}
	}
	return nil
}

// pick applies the table's strategy. unsettled is the files that have come since the last full compaction.
func (p *planner) pick(id manifest.Bucket, tree *lsm.Tree, unsettled []*manifest.File) *lsm.Pick {
	t, settled := p.spec, len(unsettled) == 0
	switch top := tree.Runs[len(tree.Runs)-1]; {
	case settled && p.full != "" && top.Level == tree.Top:
		return &lsm.Pick{Files: top.Files, Level: tree.Top, Reason: p.full}
	case settled:
		return nil
	case p.full != "":
		return tree.Full(p.full)
	case t.FullCompactionInterval() > 0 && p.sinceFull.waited(id, unsettled, tree.Top):
		return tree.Full("delta commits")
	}
	universal := lsm.Universal{
		Trigger: t.CompactionTrigger, MaxSizeAmplification: t.MaxSizeAmplification, SizeRatio: t.SizeRatio,
		OffPeakRatio: t.OffPeakRatio, OffPeakStart: t.OffPeakStart, OffPeakEnd: t.OffPeakEnd,
		FullInterval: t.FullInterval, FullBelowSize: t.FullBelowSize, FullAboveIncrement: t.FullAboveIncrement,
	}
	pick := universal.Pick(tree, p.clock.now)
	if pick == nil && (t.ForceUpLevel0 || t.Lookup() && p.sinceLookup.waited(id, unsettled, 1)) {
		pick = universal.PickLevel0(tree, p.clock.now)
	}
	if pick != nil && !t.Lookup() && !foldsAnywhere(t, pick.Files) && !tree.ReachesOldest(pick) {
		return tree.Full(pick.Reason + ", from the oldest version")
	}
	return pick
}

// foldsAnywhere reports whether the files' versions can be folded without the older ones.
func foldsAnywhere(t *spec.Table, files []*manifest.File) bool {
	return t.InsertsFoldAnywhere() && (t.RetractsFoldAnywhere() || !slices.ContainsFunc(files, (*manifest.File).MayHoldRetracts))
}

// upgrade returns the cheapest way up for a file that overlaps no other input.
func (p *planner) upgrade(plan *Plan, f *manifest.File) Action {
	t := p.spec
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
func (p *planner) dropExpired(ctx context.Context, plan *Plan, files []*manifest.File) (rest []*manifest.File, expiring map[*manifest.File]bool, err error) {
	t := p.spec
	if plan.ExpireBefore.IsZero() {
		return files, nil, nil
	}
	dir, err := datafile.NewDir(p.table.Store(), p.table.Log(), t, plan.Bucket)
	if err != nil {
		return nil, nil, err
	}
	expiring = map[*manifest.File]bool{}
	for _, section := range lsm.KeyOrder(t.CompareKeys).Sections(files) {
		// Rows that leave level 0 must replace those above, and a fold may make a later time than any input has.
		droppable := !(len(plan.Above) > 0 && slices.ContainsFunc(section, inLevel0)) && (len(section) == 1 || !t.Folds())
		for _, f := range section {
			summaries, err := dir.Summaries(ctx, f)
			if err != nil {
				return nil, nil, err
			}
			some, all, none := merge.Expiry(t, summaries[t.RecordTimeColumn], f.Rows, plan.ExpireBefore)
			expiring[f], droppable = some || p.full != "" && !none, droppable && all
		}
		if droppable {
			plan.Tasks = append(plan.Tasks, Task{Drop, section})
		} else {
			rest = append(rest, section...)
		}
	}
	return rest, expiring, nil
}
