package lsm

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
)

// KeyOrder compares two keys as manifests hold them. The result is negative, zero or positive, as for [bytes.Compare].
type KeyOrder func(a, b []byte) int

// Overlap reports whether two files' key ranges meet. A range includes both of its ends.
func (order KeyOrder) Overlap(a, b *manifest.File) bool {
	return order(a.MinKey, b.MaxKey) <= 0 && order(b.MinKey, a.MaxKey) <= 0
}

// byKey orders files by their first and then their last key.
func (order KeyOrder) byKey(a, b *manifest.File) int {
	if first := order(a.MinKey, b.MinKey); first != 0 {
		return first
	}
	return order.byLastKey(a, b)
}

func (order KeyOrder) byLastKey(a, b *manifest.File) int { return order(a.MaxKey, b.MaxKey) }

// NewestFirst orders files as [Tree.Files] lists them: by level, within level 0 by age, and within other levels by key.
func (order KeyOrder) NewestFirst(a, b *manifest.File) int {
	switch {
	case a.Level != b.Level:
		return cmp.Compare(a.Level, b.Level)
	case a.Level > 0:
		return order.byKey(a, b)
	case a.MaxSequence != b.MaxSequence:
		return cmp.Compare(b.MaxSequence, a.MaxSequence)
	}
	return fileset.BySequence(a, b)
}

// Bounds returns the least and the greatest key of one or more files.
func (order KeyOrder) Bounds(files []*manifest.File) (first, last []byte) {
	return slices.MinFunc(files, order.byKey).MinKey, slices.MaxFunc(files, order.byLastKey).MaxKey
}

// Sections cuts files into the smallest groups that share no keys, in key order.
// The files a-c, b-f, e-g and k-m are two sections, of which k-m is the second.
func (order KeyOrder) Sections(files []*manifest.File) (sections [][]*manifest.File) {
	var lastKey []byte // of the last section
	for _, f := range slices.SortedFunc(slices.Values(files), order.byKey) {
		if lastKey == nil || order(f.MinKey, lastKey) > 0 {
			sections = append(sections, nil)
			lastKey = f.MaxKey
		} else if order(f.MaxKey, lastKey) > 0 {
			lastKey = f.MaxKey
		}
		sections[len(sections)-1] = append(sections[len(sections)-1], f)
	}
	return sections
}

// Depth returns the most files that hold one key in their ranges: what a reader of that key may have to merge.
func (order KeyOrder) Depth(files []*manifest.File) int {
	depth, _ := order.Deepest(files, countOnce)
	return int(depth)
}

func countOnce(*manifest.File) int64 { return 1 }

// Deepest returns the greatest total weight of files that hold one key in their ranges, and that key.
func (order KeyOrder) Deepest(files []*manifest.File, weight func(*manifest.File) int64) (deepest int64, key []byte) {
	starts := slices.SortedFunc(slices.Values(files), order.byKey)
	ends := slices.SortedFunc(slices.Values(files), order.byLastKey)
	var depth int64
	for _, f := range starts {
		for len(ends) > 0 && order(ends[0].MaxKey, f.MinKey) < 0 {
			depth -= weight(ends[0])
			ends = ends[1:]
		}
		depth += weight(f)
		if depth > deepest {
			deepest, key = depth, f.MinKey
		}
	}
	return deepest, key
}
