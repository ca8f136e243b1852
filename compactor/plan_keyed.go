package compactor

import (
	"context"
	"iter"
	"slices"

	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// keyedPlanner plans one bucket of a table with a primary key.
type keyedPlanner struct {
	*planner
	// blank is the bucket's plan without any work.
	blank    Plan
	bucket   snapshot.Bucket
	tree     *lsm.Tree
	strategy lsm.Strategy
	layout   lsm.Layout
	// unsettled is the files that have come since the last full compaction.
	unsettled []*manifest.File
}

// intent is a pick, and how thoroughly to carry it out.
type intent struct {
	*lsm.Pick
	// full also rewrites the files with deleted or expired rows, and force all files.
	full, force bool
	// apart leaves small neighbours unjoined.
	apart bool
}

// planKeyed returns the plan of the most urgent pick that has any work, or nil.
func (p *planner) planKeyed(ctx context.Context, blank Plan, b snapshot.Bucket) (_ *Plan, err error) {
	t := p.spec
	k := &keyedPlanner{planner: p, blank: blank, bucket: b, tree: lsm.NewTree(b.Files, t.Levels, t.CompareKeys)}
	if err := k.tree.Check(); err != nil {
		return nil, err
	}
	if k.strategy, err = p.chooser.strategy(ctx, blank.Bucket, b.Files); err != nil {
		return nil, err
	}
	k.layout, k.unsettled = k.strategy.Layout(k.tree), slices.DeleteFunc(slices.Clone(b.Files), k.isSettled)
	k.tree.Rules = lsm.Rules{
		LookupCompaction: t.Lookup(), DeletionVectors: t.DeletionVectors, LateRows: len(t.Sequence) > 0,
		Level0Due: t.ForceUpLevel0 || t.Lookup() && p.sinceLookup.waited(blank.Bucket, k.unsettled, 1),
		Folds:     t.Folds(), InsertsNeedOldest: !t.InsertsFoldAnywhere(), RetractsNeedOldest: !t.RetractsFoldAnywhere(),
		KeepsRetracts: t.KeepsRetracts(), TopChangelog: t.Producer == spec.FullCompactionProducer,
		IsTiny: smallFiles(t, k.layout.FileSize, t.OrderedFileSize),
	}
	plan, err := k.planMostUrgent(ctx)
	if plan != nil {
		plan.Together = k.goesTogether(plan)
	}
	return plan, err
}

func (k *keyedPlanner) planMostUrgent(ctx context.Context) (*Plan, error) {
	if k.options.Window != 0 {
		return k.planStrictWindow(ctx)
	}
	if windows, isTimed := k.strategy.(lsm.TimeWindow); isTimed {
		k.clock.reached(windows.NextChange(k.tree, k.clock.now))
	}
	for pick := range k.intents() {
		plan, err := k.planPick(ctx, pick)
		if err != nil {
			return nil, err
		} else if plan != nil {
			return k.splitIfLong(ctx, plan, pick)
		}
	}
	return nil, nil
}

// isSettled reports a file that is no reason for a full compaction. Retracts that one set aside are
// none, until another is called for that could drop some of them.
func (k *keyedPlanner) isSettled(f *manifest.File) bool {
	t := k.spec
	switch {
	case f.Level == k.tree.Top:
		return true
	case !nametag.HoldsKeptRetracts(f) || !t.KeepsRetracts():
		return false
	case k.full == "":
		return true
	}
	hasOld := t.TombstoneLifetime > 0 && nametag.YoungFrom([]*manifest.File{f}, k.clock.now.Add(-t.TombstoneLifetime)) > f.MinSequence
	return !k.force && !hasOld
}

// fullIntent takes the whole bucket to the top.
func (k *keyedPlanner) fullIntent(reason string) intent {
	pick := intent{Pick: k.tree.Full(reason), full: k.full != "", force: k.force}
	if top := k.tree.Runs[len(k.tree.Runs)-1]; len(k.unsettled) == 0 && top.Level == k.tree.Top {
		// Joining small files at the top would go on for ever.
		pick.Pick, pick.apart = k.tree.Place(lsm.Pick{Files: top.Files, Level: top.Level, Reason: reason}), true
	} else if len(k.unsettled) == 0 {
		pick.Files = nil
	}
	return pick
}

// fullDue says why the whole bucket is due, if it is.
func (k *keyedPlanner) fullDue() string {
	if k.full != "" || len(k.unsettled) == 0 {
		return k.full
	}
	if reason := k.regularFullReason(); reason != "" {
		return reason
	}
	return universalOf(k.spec).EarlyFullReason(k.tree, k.clock.now)
}

// regularFullReason says why one of the full compactions that come every so many commits, or every so often, is due. It may not be.
func (k *keyedPlanner) regularFullReason() string {
	t := k.spec
	switch {
	case k.fullOverdue, t.CommitsPerFullCompaction() > 0 && k.sinceFull.waited(k.blank.Bucket, k.unsettled, k.tree.Top):
		return deltaCommits
	case t.FullCompactionPeriod() > 0 && k.clock.periodHasEnded(k.unsettled, t.FullCompactionPeriod()):
		return compactionInterval
	case k.othersFull:
		return withOtherBuckets
	}
	return ""
}

// intents yields what is due, most urgent first.
func (k *keyedPlanner) intents() iter.Seq[intent] {
	return func(yield func(intent) bool) {
		if reason := k.fullDue(); reason != "" {
			if pick := k.fullIntent(reason); len(pick.Files) > 0 {
				yield(pick)
			}
			return
		}
		for _, strategy := range k.strategies() {
			for pick := range k.tree.Due(strategy, k.clock.now) {
				if !yield(intent{Pick: pick, force: k.force && !isAllAt(pick)}) {
					return
				}
			}
		}
		if pick := k.pickOld(k.tree); pick != nil {
			yield(intent{Pick: pick, force: true, apart: true})
		}
	}
}

// isAllAt reports a pick that takes no file up. Forcing its rewrite would go on for ever.
func isAllAt(pick *lsm.Pick) bool { return lowestLevel(pick.Files) == pick.Level }

// strategies returns the table's, and after it the universal one while too many files overlap.
func (k *keyedPlanner) strategies() []lsm.Strategy {
	limit := k.spec.Strategy.MaxOverlap
	if k.spec.MaxOverlap > 0 { // Writers would wait for ever.
		limit = min(limit, k.spec.MaxOverlap)
	}
	if _, isUniversal := k.strategy.(lsm.Universal); isUniversal || len(k.tree.Runs) <= limit || k.tree.Order.Depth(k.bucket.Files) <= limit {
		return []lsm.Strategy{k.strategy}
	}
	fallback := universalOf(k.spec)
	fallback.Trigger = min(fallback.Trigger, limit)
	return []lsm.Strategy{k.strategy, fallback}
}
