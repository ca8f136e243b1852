package lsm

import (
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Sections cuts files into the smallest groups that share no keys, in key order.
func (order KeyOrder) Sections(files []*manifest.File) (sections [][]*manifest.File) {
	var reach []byte
	for _, f := range slices.SortedFunc(slices.Values(files), order.ByKey) {
		if reach == nil || order(f.MinKey, reach) > 0 {
			sections, reach = append(sections, nil), f.MaxKey
		} else if order(f.MaxKey, reach) > 0 {
			reach = f.MaxKey
		}
		sections[len(sections)-1] = append(sections[len(sections)-1], f)
	}
	return sections
}

// Batches cuts a pick's files into units of work, in key order. Files that
// overlap, and those under smallFile bytes, collect in a batch; a larger file
// that overlaps nothing stands alone. A batch of one file can move up as it is.
func (order KeyOrder) Batches(files []*manifest.File, smallFile int64) (batches [][]*manifest.File) {
	open := false
	for _, section := range order.Sections(files) {
		alone := len(section) == 1 && section[0].Size >= smallFile
		if alone || !open {
			batches = append(batches, nil)
		}
		batches[len(batches)-1] = append(batches[len(batches)-1], section...)
		open = !alone
	}
	return batches
}

// Depth returns the most files that hold one key in their ranges.
func (order KeyOrder) Depth(files []*manifest.File) int {
	return int(order.Deepest(files, func(*manifest.File) int64 { return 1 }))
}

// Deepest returns the greatest total weight of files that hold one key in their ranges.
func (order KeyOrder) Deepest(files []*manifest.File, weight func(*manifest.File) int64) (deepest int64) {
	starts := slices.SortedFunc(slices.Values(files), order.ByKey)
	ends := slices.SortedFunc(slices.Values(files), func(a, b *manifest.File) int { return order(a.MaxKey, b.MaxKey) })
	var depth int64
	for _, f := range starts {
		for ; len(ends) > 0 && order(ends[0].MaxKey, f.MinKey) < 0; ends = ends[1:] {
			depth -= weight(ends[0])
		}
		depth += weight(f)
		deepest = max(deepest, depth)
	}
	return deepest
}
