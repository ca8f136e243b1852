package lsm

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// SmallFiles is the strategy of tables without a primary key, whose files all
// stay at level 0: it groups small files to be joined end to end.
type SmallFiles struct {
	TargetSize int64
	// Small reports a file that is well short of the size, and of the rows, at which a file ends.
	Small func(*manifest.File) bool
	// OpenCost is added to each file's size, so that a group has a bounded number of files.
	OpenCost int64
	// MinFiles is how many files are worth joining when they add up to little.
	MinFiles int
	// Stale reports a file with enough deleted rows to be worth rewriting alone.
	Stale func(*manifest.File) bool
}

// BySequence orders the files of an append table as they were written.
func BySequence(a, b *manifest.File) int {
	return cmp.Or(cmp.Compare(a.MinSequence, b.MinSequence), a.Created().Compare(b.Created()), cmp.Compare(a.Name, b.Name))
}

// Unordered groups files by size, for tables without buckets.
func (s SmallFiles) Unordered(files []*manifest.File) (groups [][]*manifest.File) {
	files = slices.DeleteFunc(slices.Clone(files), func(f *manifest.File) bool { return !s.Small(f) && !s.Stale(f) })
	slices.SortStableFunc(files, func(a, b *manifest.File) int { return cmp.Compare(a.Size, b.Size) })
	var group []*manifest.File
	var size int64
	for _, f := range files {
		group, size = append(group, f), size+f.Size+s.OpenCost
		if len(group) > 1 && size >= 2*s.TargetSize {
			groups = append(groups, group)
			group = nil
			size = 0
		}
	}
	if s.worthJoining(group) {
		groups = append(groups, group)
	}
	for _, group := range groups {
		slices.SortFunc(group, BySequence)
	}
	return groups
}

// Ordered groups only neighbours, so that a bucket's rows keep their order.
func (s SmallFiles) Ordered(files []*manifest.File) (groups [][]*manifest.File) {
	var window []*manifest.File
	var size int64
	flush := func() {
		if s.worthJoining(window) {
			groups = append(groups, window)
		}
		window, size = nil, 0
	}
	for _, f := range slices.SortedFunc(slices.Values(files), BySequence) {
		if !s.Small(f) && !s.Stale(f) {
			flush()
			continue
		}
		window, size = append(window, f), size+f.Size
		if size < 2*s.TargetSize {
			continue
		}
		if s.worthJoining(window) {
			flush()
		} else {
			window, size = window[1:], size-window[0].Size
		}
	}
	flush()
	return groups
}

func (s SmallFiles) worthJoining(group []*manifest.File) bool {
	return len(group) >= max(s.MinFiles, 2) || slices.ContainsFunc(group, s.Stale)
}
