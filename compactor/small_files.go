package compactor

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
)

// smallFileStrategy is the strategy of tables without a primary key, whose files all
// stay at level 0: it groups small files to be joined end to end.
type smallFileStrategy struct {
	targetSize int64
	// isSmall reports a file that is well short of the size, and of the rows, at which a file ends.
	isSmall func(*manifest.File) bool
	// mustRewrite reports a file that is worth rewriting even alone, such as one with many deleted rows.
	mustRewrite func(*manifest.File) bool
	// openCost is added to each file's size, so that a group has a bounded number of files.
	openCost int64
	// minFiles is how many files are worth joining when they add up to little.
	minFiles int
}

func (s smallFileStrategy) isCandidate(f *manifest.File) bool {
	return s.isSmall(f) || s.mustRewrite(f)
}

// groupBySize is for tables without buckets, whose rows have no order to keep.
func (s smallFileStrategy) groupBySize(files []*manifest.File) (groups [][]*manifest.File) {
	files = fileset.Filter(files, s.isCandidate)
	slices.SortStableFunc(files, func(a, b *manifest.File) int { return cmp.Compare(a.Size, b.Size) })
	var group []*manifest.File
	var size int64
	for _, f := range files {
		group = append(group, f)
		size += f.Size + s.openCost
		if len(group) > 1 && size >= 2*s.targetSize {
			groups = append(groups, group)
			group, size = nil, 0
		}
	}
	if s.isWorthJoining(group) {
		groups = append(groups, group)
	}
	for _, group := range groups {
		slices.SortFunc(group, fileset.BySequence)
	}
	return groups
}

// groupInOrder groups only files that were written one after another, so that a bucket's rows keep their order.
func (s smallFileStrategy) groupInOrder(files []*manifest.File) (groups [][]*manifest.File) {
	var group []*manifest.File
	var size int64
	endGroup := func() {
		if s.isWorthJoining(group) {
			groups = append(groups, group)
		}
		group, size = nil, 0
	}
	for _, f := range slices.SortedFunc(slices.Values(files), fileset.BySequence) {
		if !s.isCandidate(f) {
			endGroup()
			continue
		}
		group = append(group, f)
		size += f.Size
		if size < 2*s.targetSize {
			continue
		}
		if s.isWorthJoining(group) {
			endGroup()
		} else { // The group is full with too few files. It may find more without its first.
			size -= group[0].Size
			group = group[1:]
		}
	}
	endGroup()
	return groups
}

func (s smallFileStrategy) isWorthJoining(group []*manifest.File) bool {
	return len(group) >= max(s.minFiles, 2) || slices.ContainsFunc(group, s.mustRewrite)
}
