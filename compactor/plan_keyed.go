package compactor

import (
	"cmp"
	"context"
	"iter"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// keyedPlanner plans one bucket of a table with a primary key.
type keyedPlanner struct {
	*bucketPlanner
	tree     *lsm.Tree
	strategy lsm.Strategy
	layout   lsm.Layout
	// sinceLastFull is the files that give a full compaction something to do.
	sinceLastFull []*manifest.File
}

// duePick is a pick, and how thoroughly to carry it out.
type duePick struct {
	*lsm.Pick
	// purge also rewrites the files that have deleted or expired rows.
	purge bool
	// force rewrites all files.
	force bool
	// keepApart does not join small files to their neighbours.
	keepApart bool
}

// planKeyed returns the plan of the most urgent pick that has any work, or nil.
func (b *bucketPlanner) planKeyed(ctx context.Context) (*Plan, error) {
	k := &keyedPlanner{bucketPlanner: b, tree: lsm.NewTree(b.bucket.Files, b.spec.Levels, b.spec.CompareKeys)}
	if err := k.tree.Check(); err != nil {
		return nil, err
	}
	var err error
	if k.strategy, err = b.chooser.strategyFor(ctx, b.id, b.bucket.Files); err != nil {
		return nil, err
	}
	k.layout = k.strategy.Layout(k.tree)
	k.sinceLastFull = fileset.Filter(b.bucket.Files, k.givesFullCompactionWork)
	k.tree.Rules = k.rules()

	plan, err := k.planMostUrgent(ctx)
	if plan != nil {
		plan.Together = k.goesTogether(plan)
	}
	return plan, err
}

func (k *keyedPlanner) rules() lsm.Rules {
	t := k.spec
	return lsm.Rules{
		LookupCompaction:   t.Lookup(),
		Level0Due:          t.ForceUpLevel0 || t.Lookup() && k.sinceLookup.hasOlderRowsBelow(1, k.id, k.sinceLastFull),
		DeletionVectors:    t.DeletionVectors,
		Folds:              t.Folds(),
		InsertsNeedOldest:  !t.InsertsFoldAnywhere(),
		RetractsNeedOldest: !t.RetractsFoldAnywhere(),
		LateRows:           len(t.Sequence) > 0,
		KeepsRetracts:      t.KeepsRetracts(),
		TopChangelog:       t.Producer == spec.FullCompactionProducer,
		IsTiny:             smallFileTest(t, cmp.Or(k.layout.FileSize, t.TargetFileSize), t.OrderedFileSize),
	}
}

// givesFullCompactionWork reports a file below the top level. Kept retracts lie there after a full compaction too,
// so they count only if another is called for anyway, and it is forced or could drop some of them.
func (k *keyedPlanner) givesFullCompactionWork(f *manifest.File) bool {
	t := k.spec
	switch {
	case f.Level == k.tree.Top:
		return false
	case !nametag.HoldsKeptRetracts(f) || !t.KeepsRetracts():
		return true
	case k.fullReason == "":
		return false
	}
	cutoff := k.clock.now.Add(-t.TombstoneLifetime)
	hasOldRetracts := t.TombstoneLifetime > 0 && nametag.YoungFrom([]*manifest.File{f}, cutoff) > f.MinSequence
	return k.force || hasOldRetracts
}

func (k *keyedPlanner) planMostUrgent(ctx context.Context) (*Plan, error) {
	if k.options.Window != 0 {
		return k.planStrictWindow(ctx)
	}
	if windows, isTimed := k.strategy.(lsm.TimeWindow); isTimed {
		k.clock.wakeAt(windows.NextChange(k.tree, k.clock.now))
	}
	for pick := range k.duePicks() {
		plan, err := k.planPick(ctx, pick)
		if err != nil {
			return nil, err
		}
		if plan != nil {
			return k.splitIfLong(ctx, plan, pick)
		}
	}
	return nil, nil
}

// duePicks yields what is due, most urgent first.
func (k *keyedPlanner) duePicks() iter.Seq[duePick] {
	return func(yield func(duePick) bool) {
		if reason := k.anyFullReason(); reason != "" {
			if pick := k.pickFull(reason); pick.Pick != nil {
				yield(pick)
			}
			return
		}
		for _, strategy := range k.strategies() {
			for pick := range k.tree.Due(strategy, k.clock.now) {
				// A pick that takes no file up would be due again after a forced rewrite, and so on for ever.
				takesFilesUp := lowestLevel(pick.Files) != pick.Level
				if !yield(duePick{Pick: pick, force: k.force && takesFilesUp}) {
					return
				}
			}
		}
		if pick := k.pickOld(); pick != nil {
			yield(duePick{Pick: pick, force: true, keepApart: true})
		}
	}
}

// pickFull takes the whole bucket to the top level. Its Pick is nil if the bucket has nothing but kept retracts.
func (k *keyedPlanner) pickFull(reason string) duePick {
	pick := duePick{purge: k.fullReason != "", force: k.force}
	oldest := k.tree.Runs[len(k.tree.Runs)-1]
	switch {
	case len(k.sinceLastFull) > 0:
		pick.Pick = k.tree.Full(reason)
	case oldest.Level == k.tree.Top: // The bucket is fully compacted, but may still have rows to purge.
		pick.Pick = k.tree.Place(lsm.Pick{Files: oldest.Files, Level: oldest.Level, Reason: reason})
		pick.keepApart = true // Joining small files at the top would go on for ever.
	}
	return pick
}

// anyFullReason says why a full compaction is due, or returns "".
func (k *keyedPlanner) anyFullReason() string {
	if k.fullReason != "" || len(k.sinceLastFull) == 0 {
		return k.fullReason
	}
	if reason := k.regularFullReason(); reason != "" {
		return reason
	}
	return universalOf(k.spec).EarlyFullReason(k.tree, k.clock.now)
}

// regularFullReason says why one of the full compactions that come every so many commits, or every so often, is due.
// It returns "" if none is.
func (k *keyedPlanner) regularFullReason() string {
	t := k.spec
	switch {
	case k.fullOverdue:
		return deltaCommits
	case t.CommitsPerFullCompaction() > 0 && k.sinceFull.hasOlderRowsBelow(k.tree.Top, k.id, k.sinceLastFull):
		return deltaCommits
	case t.FullCompactionPeriod() > 0 && k.clock.periodHasEnded(k.sinceLastFull, t.FullCompactionPeriod()):
		return compactionInterval
	case k.othersFull:
		return withOtherBuckets
	}
	return ""
}

// strategies returns the table's strategy, and after it the universal one while too many files overlap.
func (k *keyedPlanner) strategies() []lsm.Strategy {
	limit := k.spec.Strategy.MaxOverlap
	if k.spec.MaxOverlap > 0 { // Writers wait above this overlap, so they must not be left there.
		limit = min(limit, k.spec.MaxOverlap)
	}
	_, isUniversal := k.strategy.(lsm.Universal)
	if isUniversal || len(k.tree.Runs) <= limit || k.tree.Order.Depth(k.bucket.Files) <= limit {
		return []lsm.Strategy{k.strategy}
	}
	fallback := universalOf(k.spec)
	fallback.Trigger = min(fallback.Trigger, limit)
	return []lsm.Strategy{k.strategy, fallback}
}
