package lsm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
)

// Validate checks that carrying out a pick changes no row that a reader sees, other than those that it drops,
// and leaves a tree that Java can take over. The compactor puts every pick through it.
func (t *Tree) Validate(p *Pick) error {
	if err := t.validate(p); err != nil {
		return fmt.Errorf("the pick for %s %w", p.Reason, err)
	}
	return nil
}

func (t *Tree) validate(p *Pick) error {
	live := t.Files()
	taken := slices.Concat(p.Files, liftedFiles(p.Lifts))
	if len(fileset.Intersection(live, taken)) != len(taken) {
		return errors.New("takes a file twice, or one that is not live")
	}
	if p.Drop {
		if dependents := t.dependents(t.neighboursOf(p.Files, nil)); len(dependents) > 0 {
			return fmt.Errorf("drops rows that those of %s depend on", dependents[0].Name)
		}
		return nil
	}
	lifted := t.Lifted(p)
	for _, lift := range p.Lifts {
		if !t.mayLift(lift, lifted) {
			return fmt.Errorf("cannot lift %s from level %d to %d", lift.File.Name, lift.File.Level, lift.Level)
		}
	}
	for _, input := range p.Files {
		if input.Level > p.Level || p.Level > t.Top || p.Level == 0 && t.LookupCompaction {
			return fmt.Errorf("moves %s from level %d to %d of %d", input.Name, input.Level, p.Level, t.Top)
		}
		if p.Until != nil && !t.maySlice(p, input) {
			return fmt.Errorf("cannot slice %s", input.Name)
		}
	}
	if v := lifted.firstViolation(p, lifted.neighboursOf(p.Files, p.Until)); len(v.files) > 0 {
		return fmt.Errorf("to level %d leaves out %s in level %d, but %s", p.Level, v.files[0].Name, v.files[0].Level, v.rule)
	}
	return nil
}

// maySlice reports whether a file can be an input of a pick that is a slice.
func (t *Tree) maySlice(p *Pick, input *manifest.File) bool {
	mustShowWhole := input.Level == 0 && t.LookupCompaction
	return p.Level > 0 && !mustShowWhole && t.Order(input.MinKey, p.Until) < 0
}

// mayLift reports whether a file can move up unread, and in the lifted tree keeps its age against each file that it overlaps.
func (t *Tree) mayLift(lift Lift, lifted *Tree) bool {
	f := lift.File
	if lift.Level <= f.Level || lift.Level > t.highestUnread(f) {
		return false
	}
	before := t.Files()
	moved := f.AtLevel(lift.Level)
	for _, other := range lifted.Files() {
		if other.Name == f.Name || !t.Order.Overlap(f, other) {
			continue
		}
		otherBefore := before[slices.IndexFunc(before, func(old *manifest.File) bool { return old.Name == other.Name })]
		keepsAge := isNewer(f, otherBefore) == isNewer(moved, other) && isNewer(otherBefore, f) == isNewer(other, moved)
		if other.Level == lift.Level || !keepsAge {
			return false
		}
	}
	return true
}
