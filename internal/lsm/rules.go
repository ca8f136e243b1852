package lsm

import (
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Rules are what a table asks of its merges. The zero value is a plain table in which the newest row of a key wins.
type Rules struct {
	// Lookup tables show rows only once they have left level 0, and their newest row above that holds all older ones.
	Lookup bool
	// Level0Due is set while the rows in level 0 should wait no longer.
	Level0Due bool
	// DeletionVectors stand in for retracts.
	DeletionVectors bool
	// Folds is set if a row builds on the older versions of its key. Some engines get a wrong
	// result if inserts, or retracts, are folded without the oldest version: those are fragile.
	Folds, FragileInserts, FragileRetracts bool
	// LateRows is set if a newer file can hold an older version, as under sequence.field.
	LateRows bool
	// KeepsRetracts is set if some retracts outlast the versions that they hide.
	KeepsRetracts bool
	// WatchedTop is set if rows must be read on their way to the top level, for a changelog.
	WatchedTop bool
	// Tiny reports a file that is worth rewriting just to join it to its neighbours.
	Tiny func(*manifest.File) bool
}

// neighbours are the files that a merge leaves out, by their age against the inputs that they overlap.
type neighbours struct{ newer, older, between, apart []*manifest.File }

// neighboursOf ignores the keys from until on, if that is set.
func (t *Tree) neighboursOf(inputs []*manifest.File, until []byte) (n neighbours) {
	for _, other := range Without(t.Files(), inputs) {
		if until != nil && t.Order(other.MinKey, until) >= 0 {
			continue
		}
		isNewer, isOlder := true, true
		for _, input := range inputs {
			if t.Order.Overlap(other, input) {
				// A writer that lags may have put older rows in level 0.
				isNewer = isNewer && newer(other, input) && (other.Level > 0 || other.MinSequence > input.MaxSequence)
				isOlder = isOlder && newer(input, other)
			}
		}
		switch {
		case isNewer && isOlder:
			n.apart = append(n.apart, other)
		case isNewer:
			n.newer = append(n.newer, other)
		case isOlder:
			n.older = append(n.older, other)
		default:
			n.between = append(n.between, other)
		}
	}
	return n
}

// newer reports whether every row of a was written after any of b with the same key.
func newer(a, b *manifest.File) bool {
	if a.Level == 0 && b.Level == 0 {
		return a.MinSequence > b.MaxSequence
	}
	return a.Level < b.Level
}

// breach is a rule that a pick breaks, and the files that it would have to take to keep it.
type breach struct {
	rule  string
	files []*manifest.File
}

// firstBreach applies the rules about the files that a merge leaves out. The files are nil if it keeps them all.
func (t *Tree) firstBreach(p *Pick, n neighbours) breach {
	hasRetracts := slices.ContainsFunc(p.Files, (*manifest.File).MayHoldRetracts)
	breaches := []breach{{"versions that are not adjacent in age would merge", n.between}}
	add := func(applies bool, rule string, files func() []*manifest.File) {
		if applies {
			breaches = append(breaches, breach{rule, files()})
		}
	}
	add(t.Lookup && slices.ContainsFunc(p.Files, inLevel0), "a lookup table shows level 0 all at once", func() []*manifest.File {
		return only(slices.Concat(n.newer, n.older, n.apart), inLevel0)
	})
	add(!t.Lookup && (t.FragileInserts || t.FragileRetracts && hasRetracts), fromOldest, func() []*manifest.File {
		return slices.Concat(n.older, t.mayBeOlder(n.newer))
	})
	add(p.Level > 0, "older rows would stay at or below the output", func() []*manifest.File {
		return only(n.older, func(f *manifest.File) bool { return f.Level <= p.Level })
	})
	add(p.Level == 0, "runs that merge within level 0 must be consecutive", func() []*manifest.File { return t.amongInLevel0(p) })
	add(p.Level == t.Top && hasRetracts && !t.DeletionVectors && (t.KeepsRetracts || t.LateRows), "retracts need room below the top level",
		func() []*manifest.File { return t.inTheWayOfRetracts(p, n) })
	for _, b := range breaches {
		if len(b.files) > 0 {
			return b
		}
	}
	return breach{}
}

const fromOldest = "this engine folds only from the oldest version"

// mayBeOlder returns those of some newer files whose rows may lose to older ones. Retracts
// that were set aside cannot: all that is older is the top level, which has none of their keys.
func (t *Tree) mayBeOlder(newer []*manifest.File) []*manifest.File {
	return only(newer, func(f *manifest.File) bool {
		return t.LateRows && (f.Level == 0 || !t.Lookup) && (f.Level != t.Top-1 || !HoldsKeptRetracts(f))
	})
}

func (t *Tree) amongInLevel0(p *Pick) []*manifest.File {
	level0 := filesOf(t.Runs[:t.level0Runs()])
	for len(level0) > 0 && !contains(p.Files, level0[0]) {
		level0 = level0[1:]
	}
	for len(level0) > 0 && !contains(p.Files, level0[len(level0)-1]) {
		level0 = level0[:len(level0)-1]
	}
	return Without(level0, p.Files)
}

func (t *Tree) inTheWayOfRetracts(p *Pick, n neighbours) []*manifest.File {
	if t.Top < 2 {
		return t.mayBeOlder(n.newer)
	}
	span := t.Order.span(only(p.Files, (*manifest.File).MayHoldRetracts))
	return only(slices.Concat(n.newer, n.apart), func(f *manifest.File) bool { return f.Level == t.Top-1 && t.Order.Overlap(f, span) })
}

// MayDropRetracts reports whether nothing that a valid pick leaves out can hold an older version of its keys.
// If it may not, and goes to the top level, its retracts are set aside below that.
func (t *Tree) MayDropRetracts(p *Pick) bool {
	if t.DeletionVectors {
		return true
	}
	if p.Level < t.Top && (p.Level == 0 || t.KeepsRetracts || t.LateRows) {
		return false
	}
	n := t.neighboursOf(p.Files, p.Until)
	return len(n.older)+len(t.mayBeOlder(n.newer)) == 0
}

// revealed returns the files whose rows would read differently if others were dropped.
func (t *Tree) revealed(n neighbours) []*manifest.File {
	return slices.Concat(n.older, n.between, only(n.newer, func(f *manifest.File) bool {
		return (t.Folds || t.LateRows) && (f.Level == 0 || !t.Lookup)
	}))
}

// Validate checks that carrying out a pick changes no row that a reader sees, and
// leaves a tree that Java can take over. Every plan goes through it.
func (t *Tree) Validate(p *Pick) error {
	fault := func(format string, args ...any) error {
		return fmt.Errorf("the pick for %s %s", p.Reason, fmt.Sprintf(format, args...))
	}
	if taken := slices.Concat(p.Files, liftedFiles(p.Lifts)); len(Without(t.Files(), taken))+len(taken) != len(t.Files()) {
		return fault("takes a file twice, or one that is not live")
	}
	if p.Drop {
		if files := t.revealed(t.neighboursOf(p.Files, nil)); len(files) > 0 {
			return fault("drops rows that those of %s depend on", files[0].Name)
		}
		return nil
	}
	after := t.Lifted(p)
	for _, lift := range p.Lifts {
		if !t.mayLift(lift, after) {
			return fault("cannot lift %s from level %d to %d", lift.File.Name, lift.File.Level, lift.Level)
		}
	}
	for _, input := range p.Files {
		if input.Level > p.Level || p.Level > t.Top || p.Level == 0 && t.Lookup {
			return fault("moves %s from level %d to %d of %d", input.Name, input.Level, p.Level, t.Top)
		}
		if p.Until != nil && (t.Order(input.MinKey, p.Until) >= 0 || input.Level == 0 && t.Lookup || p.Level == 0) {
			return fault("cannot slice %s", input.Name)
		}
	}
	if b := after.firstBreach(p, after.neighboursOf(p.Files, p.Until)); b.files != nil {
		return fault("to level %d leaves out %s in level %d, but %s", p.Level, b.files[0].Name, b.files[0].Level, b.rule)
	}
	return nil
}

// mayLift reports whether a file moves up, unread, and keeps its place in age.
func (t *Tree) mayLift(lift Lift, after *Tree) bool {
	f := lift.File
	before := t.Files()
	moved := lift.File.AtLevel(lift.Level)
	if lift.Level <= f.Level || lift.Level > t.highestUnread(f) {
		return false
	}
	for _, other := range after.Files() {
		if other.Name == f.Name || !t.Order.Overlap(f, other) {
			continue
		}
		was := before[slices.IndexFunc(before, func(old *manifest.File) bool { return old.Name == other.Name })]
		if other.Level == lift.Level || newer(f, was) != newer(moved, other) || newer(was, f) != newer(other, moved) {
			return false
		}
	}
	return true
}

// highestUnread returns the level up to which a file can move without being read.
func (t *Tree) highestUnread(f *manifest.File) int {
	switch {
	case f.Level == 0 && t.Lookup:
		return 0
	case f.MayHoldRetracts() || t.WatchedTop:
		return t.Top - 1
	}
	return t.Top
}
