// Package batching cuts the files of a merge into batches that share no keys, so that files which need no
// merging are not read. Take these files, of which d-e and f-g are small:
//
//	a-b  b-c  d-e  f-g  h-k
//
// The first two overlap and must be merged, and the small ones join their batch. The last is large and overlaps
// nothing. It is a batch of its own, which can move to another level as it is.
package batching

import (
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// Rules say where a batch ends.
type Rules struct {
	Order lsm.KeyOrder
	// IsSmall reports a file that is worth rewriting just to join its neighbours.
	IsSmall func(*manifest.File) bool
	// Staying is the files of the output level that the merge leaves alone, in key order. No batch reaches across one.
	Staying []*manifest.File
	// IsCut, if set, reports that an output file must end between two keys. No batch reaches across such a gap.
	IsCut func(last, next []byte) bool
}

// Cut returns the batches, in key order.
func (r Rules) Cut(files []*manifest.File) (batches [][]*manifest.File) {
	staying := r.Staying
	isOpen := false    // whether the last batch can take more files
	var lastKey []byte // of the last batch
	for _, section := range r.Order.Sections(files) {
		first, last := r.Order.Bounds(section)
		for len(staying) > 0 && r.Order(staying[0].MinKey, first) < 0 {
			staying = staying[1:]
			isOpen = false
		}
		standsAlone := len(section) == 1 && !r.IsSmall(section[0])
		if standsAlone || !isOpen || r.IsCut != nil && r.IsCut(lastKey, first) {
			batches = append(batches, nil)
		}
		batches[len(batches)-1] = append(batches[len(batches)-1], section...)
		lastKey = last
		isOpen = !standsAlone
	}
	return batches
}
