package lsm

import (
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Pick is a strategy's proposal: merge these files into that level.
type Pick struct {
	Files  []*manifest.File
	Level  int
	Reason string
}

// Full picks every run, for the top level.
func (t *Tree) Full(reason string) *Pick { return &Pick{t.Files(), t.Top, reason} }

// Split returns two picks that can stand in for one, and run side by side. low takes
// just levels 0 and 1 as far up as they can go; upper takes the pick's other
// runs, and at least two. Either is nil if it would have nothing to do.
func (t *Tree) Split(p *Pick) (low, upper *Pick) {
	n := slices.IndexFunc(t.Runs, func(run Run) bool { return run.Level > 1 })
	if n < 0 {
		return nil, nil
	}
	if n > 0 && t.Runs[0].Level < t.Runs[n].Level-1 {
		low = &Pick{filesOf(t.Runs[:n]), t.Runs[n].Level - 1, "level 0"}
	}
	if !slices.ContainsFunc(p.Files, func(f *manifest.File) bool { return f.Level <= 1 }) {
		return low, p
	}
	for end := n + 2; end <= len(t.Runs); end++ {
		if end == len(t.Runs) {
			return low, &Pick{filesOf(t.Runs[n:]), t.Top, p.Reason}
		} else if t.Runs[end].Level > p.Level {
			return low, &Pick{filesOf(t.Runs[n:end]), t.Runs[end].Level - 1, p.Reason}
		}
	}
	return low, nil
}

// SizeOf returns the bytes of some files.
func SizeOf(files []*manifest.File) (size int64) {
	for _, f := range files {
		size += f.Size
	}
	return size
}

// leftOut returns the files that a pick does not take.
func (t *Tree) leftOut(p *Pick) (files []*manifest.File) {
	picked := make(map[string]bool, len(p.Files))
	for _, f := range p.Files {
		picked[f.Name] = true
	}
	for _, f := range t.Files() {
		if !picked[f.Name] {
			files = append(files, f)
		}
	}
	return files
}

// Newer reports whether every row of a is newer than any of b with the same key.
func Newer(a, b *manifest.File) bool {
	if a.Level == 0 && b.Level == 0 {
		return a.MinSequence > b.MaxSequence
	}
	return a.Level < b.Level
}

// Validate checks that carrying out a pick keeps the tree's invariants: files
// only move up, and for any key a lower level holds a newer version. So a file
// that is left out must be newer than the inputs it overlaps and stay below the
// output, or be older than them and stay above it.
func (t *Tree) Validate(p *Pick) error {
	others := t.leftOut(p)
	if len(others)+len(p.Files) != len(t.Files()) {
		return fmt.Errorf("the pick for %s takes a file twice, or one that is not live", p.Reason)
	}
	for _, input := range p.Files {
		if input.Level > p.Level || p.Level > t.Top {
			return fmt.Errorf("the pick for %s moves %s from level %d to %d of %d", p.Reason, input.Name, input.Level, p.Level, t.Top)
		}
	}
	for _, other := range others {
		staysNewer, staysOlder := other.Level < p.Level || other.Level == 0, other.Level > p.Level || p.Level == 0
		for _, input := range p.Files {
			if !t.Order.Overlap(other, input) {
				continue
			}
			staysNewer, staysOlder = staysNewer && Newer(other, input), staysOlder && Newer(input, other)
			if !staysNewer && !staysOlder {
				return fmt.Errorf("the pick for %s takes %s to level %d, out of order with %s in level %d",
					p.Reason, input.Name, p.Level, other.Name, other.Level)
			}
		}
	}
	return nil
}

// ReachesOldest reports whether a valid pick leaves out no older version of its
// keys. Only then may its retracts be dropped.
func (t *Tree) ReachesOldest(p *Pick) bool {
	for _, other := range t.leftOut(p) {
		if other.Level > p.Level {
			return false
		}
		for _, input := range p.Files {
			if t.Order.Overlap(other, input) && !Newer(other, input) {
				return false
			}
		}
	}
	return true
}
