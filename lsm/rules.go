package lsm

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// Rules are what a table asks of its merges. The zero value is a plain table in which the newest row of a key wins.
type Rules struct {
	// LookupCompaction is set if a row is looked up in the higher levels as it leaves level 0, as for deletion vectors,
	// first-row and changelog-producer=lookup. Above level 0, the newest row of a key then stands for all older ones.
	LookupCompaction bool
	// Level0Due is set while the rows in level 0 should wait no longer.
	Level0Due bool
	// DeletionVectors is set if replaced rows are marked deleted, so that no retract needs to be stored.
	DeletionVectors bool
	// Folds is set if a row builds on the older versions of its key.
	Folds bool
	// InsertsNeedOldest is set if folding inserts gives a wrong result unless the oldest version of the key
	// takes part. RetractsNeedOldest is the same for a fold with retracts.
	InsertsNeedOldest, RetractsNeedOldest bool
	// LateRows is set if a newer file can hold an older version, as under sequence.field.
	LateRows bool
	// KeepsRetracts is set if some retracts must outlive the rows that they deleted.
	KeepsRetracts bool
	// TopChangelog is set if rows must be read on their way to the top level, as for changelog-producer=full-compaction.
	TopChangelog bool
	// IsTiny, if set, reports a file that is worth rewriting just to join it to its neighbours.
	IsTiny func(*manifest.File) bool
}

// showsLevel0 reports a pick that takes rows out of level 0 under lookup compaction.
func (t *Tree) showsLevel0(p *Pick) bool { return t.LookupCompaction && fileset.HasLevel0(p.Files) }

// neighbours are the files that a merge leaves out, by their age against the inputs that they overlap.
type neighbours struct {
	newer   []*manifest.File // than all those inputs
	older   []*manifest.File // than all those inputs
	between []*manifest.File // neither newer nor older than all
	apart   []*manifest.File // overlap no input
}

// neighboursOf sorts the files that are not inputs. It ignores the keys from until on, if that is set.
func (t *Tree) neighboursOf(inputs []*manifest.File, until []byte) (n neighbours) {
	for _, other := range fileset.Without(t.Files(), inputs) {
		if until != nil && t.Order(other.MinKey, until) >= 0 {
			continue
		}
		newerThanAll, olderThanAll := true, true
		for _, input := range inputs {
			if !t.Order.Overlap(other, input) {
				continue
			}
			// A writer that lags may have put rows in level 0 that are older than some above.
			mayLag := other.Level == 0 && other.MinSequence <= input.MaxSequence
			newerThanAll = newerThanAll && isNewer(other, input) && !mayLag
			olderThanAll = olderThanAll && isNewer(input, other)
		}
		switch {
		case newerThanAll && olderThanAll:
			n.apart = append(n.apart, other)
		case newerThanAll:
			n.newer = append(n.newer, other)
		case olderThanAll:
			n.older = append(n.older, other)
		default:
			n.between = append(n.between, other)
		}
	}
	return n
}

// isNewer reports whether every row of a was written after any row of b with the same key.
func isNewer(a, b *manifest.File) bool {
	if a.Level == 0 && b.Level == 0 {
		return a.MinSequence > b.MaxSequence
	}
	return a.Level < b.Level
}

// The rules about the files that a merge leaves out, as [Tree.Validate] words them.
const (
	ruleAdjacentInAge   = "versions that are not adjacent in age would merge"
	ruleAllOfLevel0     = "lookup compaction shows level 0 all at once"
	ruleFoldFromOldest  = "this engine folds only from the oldest version"
	ruleOlderStaysAbove = "older rows would stay at or below the output"
	ruleConsecutive     = "runs that merge within level 0 must be consecutive"
	ruleRoomForRetracts = "retracts need room below the top level"
)

// violation is a rule that a pick breaks, and the files that the pick would have to take to keep it.
type violation struct {
	rule  string
	files []*manifest.File
}

// firstViolation returns the first rule that a pick breaks. The result has no files if the pick keeps them all.
func (t *Tree) firstViolation(p *Pick, n neighbours) violation {
	hasRetracts := fileset.MayHoldRetracts(p.Files)
	needsOldest := t.InsertsNeedOldest || t.RetractsNeedOldest && hasRetracts
	mayKeepRetracts := hasRetracts && !t.DeletionVectors && (t.KeepsRetracts || t.LateRows)

	candidates := []violation{{ruleAdjacentInAge, n.between}}
	if t.showsLevel0(p) {
		leftInLevel0 := fileset.Filter(slices.Concat(n.newer, n.older, n.apart), fileset.InLevel0)
		candidates = append(candidates, violation{ruleAllOfLevel0, leftInLevel0})
	}
	if needsOldest && !t.LookupCompaction { // A lookup finds the older versions by itself.
		candidates = append(candidates, violation{ruleFoldFromOldest, slices.Concat(n.older, t.mayHoldLateRows(n.newer))})
	}
	if p.Level > 0 {
		overtaken := fileset.Filter(n.older, func(f *manifest.File) bool { return f.Level <= p.Level })
		candidates = append(candidates, violation{ruleOlderStaysAbove, overtaken})
	}
	if p.Level == 0 {
		candidates = append(candidates, violation{ruleConsecutive, t.skippedInLevel0(p)})
	}
	if p.Level == t.Top && mayKeepRetracts {
		candidates = append(candidates, violation{ruleRoomForRetracts, t.inTheWayOfRetracts(p, n)})
	}
	for _, v := range candidates {
		if len(v.files) > 0 {
			return v
		}
	}
	return violation{}
}

// mayHoldLateRows returns those of some newer files whose rows may still lose to the rows of older files.
func (t *Tree) mayHoldLateRows(newer []*manifest.File) []*manifest.File {
	if !t.LateRows {
		return nil
	}
	return fileset.Filter(newer, func(f *manifest.File) bool {
		// Kept retracts cannot lose: all that is older is the top level, which has none of their keys.
		areKeptRetracts := f.Level == t.Top-1 && nametag.HoldsKeptRetracts(f)
		return !t.wasLookedUp(f) && !areKeptRetracts
	})
}

// wasLookedUp reports a file whose rows have already been merged with all their older versions.
func (t *Tree) wasLookedUp(f *manifest.File) bool { return t.LookupCompaction && f.Level > 0 }

// skippedInLevel0 returns the files of level 0 that a pick leaves out between its newest and its oldest.
func (t *Tree) skippedInLevel0(p *Pick) []*manifest.File {
	level0 := t.level0Files()
	for len(level0) > 0 && !fileset.Contains(p.Files, level0[0]) {
		level0 = level0[1:]
	}
	for len(level0) > 0 && !fileset.Contains(p.Files, level0[len(level0)-1]) {
		level0 = level0[:len(level0)-1]
	}
	return fileset.Without(level0, p.Files)
}

// inTheWayOfRetracts returns the files that lie where a merge into the top level would set its retracts aside.
func (t *Tree) inTheWayOfRetracts(p *Pick, n neighbours) []*manifest.File {
	if t.Top < 2 { // There is no level for them, so the merge must take all that they could still delete.
		return t.mayHoldLateRows(n.newer)
	}
	var retracts manifest.File
	retracts.MinKey, retracts.MaxKey = t.Order.Bounds(fileset.Filter(p.Files, (*manifest.File).MayHoldRetracts))
	return fileset.Filter(slices.Concat(n.newer, n.apart), func(f *manifest.File) bool {
		return f.Level == t.Top-1 && t.Order.Overlap(f, &retracts)
	})
}

// dependents returns the neighbours whose rows would read differently if the inputs were dropped:
// those that the inputs hide, and those that build on them or lose to them.
func (t *Tree) dependents(n neighbours) []*manifest.File {
	buildOnInputs := fileset.Filter(n.newer, func(f *manifest.File) bool { return (t.Folds || t.LateRows) && !t.wasLookedUp(f) })
	return slices.Concat(n.older, n.between, buildOnInputs)
}

// highestUnread returns the level up to which a file can move without being read.
func (t *Tree) highestUnread(f *manifest.File) int {
	switch {
	case f.Level == 0 && t.LookupCompaction:
		return 0
	case f.MayHoldRetracts() || t.TopChangelog:
		return t.Top - 1
	}
	return t.Top
}

// MayDropRetracts reports whether the merge of a valid pick can drop its retracts, because no file that it leaves out
// can hold an older version of their keys. If it cannot, and goes to the top level, the retracts are set aside below that.
func (t *Tree) MayDropRetracts(p *Pick) bool {
	if t.DeletionVectors {
		return true
	}
	if p.Level < t.Top && (p.Level == 0 || t.KeepsRetracts || t.LateRows) {
		return false
	}
	n := t.Lifted(p).neighboursOf(p.Files, p.Until)
	return len(n.older) == 0 && len(t.mayHoldLateRows(n.newer)) == 0
}
