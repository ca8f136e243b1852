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

// span returns a file that stands for the keys of several.
func (order KeyOrder) span(files []*manifest.File) *manifest.File {
	return &manifest.File{
		MinKey: slices.MinFunc(files, order.ByKey).MinKey,
		MaxKey: slices.MaxFunc(files, func(a, b *manifest.File) int { return order(a.MaxKey, b.MaxKey) }).MaxKey,
	}
}

// IsMergedRun reports files that compactions wrote, and that share no keys. Merging them within level 0 would gain nothing.
func (order KeyOrder) IsMergedRun(files []*manifest.File) bool {
	return !slices.ContainsFunc(files, (*manifest.File).Appended) && order.Depth(files) == 1
}

// Depth returns the most files that hold one key in their ranges.
func (order KeyOrder) Depth(files []*manifest.File) int {
	depth, _ := order.Deepest(files, func(*manifest.File) int64 { return 1 })
	return int(depth)
}

// Deepest returns the greatest total weight of files that hold one key in their ranges, and that key.
func (order KeyOrder) Deepest(files []*manifest.File, weight func(*manifest.File) int64) (deepest int64, key []byte) {
	starts := slices.SortedFunc(slices.Values(files), order.ByKey)
	ends := slices.SortedFunc(slices.Values(files), func(a, b *manifest.File) int { return order(a.MaxKey, b.MaxKey) })
	var depth int64
	for _, f := range starts {
		for ; len(ends) > 0 && order(ends[0].MaxKey, f.MinKey) < 0; ends = ends[1:] {
			depth -= weight(ends[0])
		}
		depth += weight(f)
		if depth > deepest {
			deepest, key = depth, f.MinKey
		}
	}
	return deepest, key
}
