package merge

import (
	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
)

// keyLimits confine a merge to the keys in [from, until), and have it pause at cuts. Each may be nil.
type keyLimits struct {
	from, until []value.Datum
	cutAfter    func(key []value.Datum) []value.Datum
}

// fence is the key, or its first columns, before which a source pauses.
type fence struct {
	key []value.Datum // nil if there is none
	// placed is set once the key is known, and reached once all rows before it are staged. A last one is never passed.
	placed, reached, last bool
}

// placeFence sets the next fence by the least key that is left. The inputs that may hold that must be open.
func (f *fileSource) placeFence() {
	limits := f.files.options.keys
	f.fence = fence{key: limits.until, placed: true, last: true}
	if limits.cutAfter == nil {
		return
	}
	var least []value.Datum
	for _, in := range f.active {
		if row := int(in.next - in.first); least == nil || column.CompareTo(in.keys, row, least) < 0 {
			least = column.Datums(least, in.keys, row)
		}
	}
	if cut := limits.cutAfter(least); cut != nil && (limits.until == nil || value.CompareAll(f.types[:len(cut)], cut, limits.until) < 0 ||
		len(cut) < len(f.types) && value.CompareAll(f.types[:len(cut)], cut, limits.until) == 0) {
		f.fence = fence{key: cut, placed: true}
	}
}

// checkFence notes whether the bound of this round lies beyond the fence.
func (f *fileSource) checkFence() {
	if len(f.active) == 0 {
		return
	}
	if !f.fence.placed {
		f.placeFence()
	}
	key := f.fence.key
	f.fence.reached = key != nil && value.CompareAll(f.types[:len(key)], key, f.bound) <= 0
}

// isBeyond reports whether a buffered row is for a later round.
func (f *fileSource) isBeyond(in *input, row int) bool {
	key := f.fence.key
	if f.fence.reached {
		return column.CompareTo(in.keys[:len(key)], row, key) >= 0
	}
	return column.CompareTo(in.keys, row, f.bound) > 0
}

// passCut lets a stream that has paused at a cut go on. It returns false at the end.
func (s *Stream) passCut() bool {
	f, isFiles := s.source.(*fileSource)
	if !isFiles || !f.fence.reached || f.fence.last {
		return false
	}
	f.fence = fence{}
	return true
}
