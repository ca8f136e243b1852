package merge

import (
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// keyLimits confine a merge to the keys in [from, until), and make it pause at each cut. Each field may be nil.
type keyLimits struct {
	from, until []value.Datum
	cutAfter    func(key []value.Datum) []value.Datum
}

// fence is the key before which a source pauses: the next cut, or else the end of the merge's key range. While the
// source is paused it yields no rows. The sink then ends its files, and calls passCut.
type fence struct {
	key     []value.Datum // perhaps only the first columns of a key; nil if there is no fence
	placed  bool          // key has been worked out
	reached bool          // all rows before key are staged
	last    bool          // key is the end of the range, which is never passed
}

// placeFence sets the fence that follows the least key which is left. Every input that may hold that key must be open.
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
	if cut := limits.cutAfter(least); cut != nil && f.isBeforeUntil(cut) {
		f.fence = fence{key: cut, placed: true}
	}
}

// isBeforeUntil reports whether a cut lies before the end of the merge's key range.
// A cut with only the first columns of a key lies before every key that starts with those.
func (f *fileSource) isBeforeUntil(cut []value.Datum) bool {
	until := f.files.options.keys.until
	if until == nil {
		return true
	}
	order := value.CompareAll(f.types[:len(cut)], cut, until)
	return order < 0 || order == 0 && len(cut) < len(f.types)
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
