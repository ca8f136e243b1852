package merge

import (
	"fmt"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// passesOn reports whether the rules leave a row of this input as it is, if no other input has the row's key.
func (r *Rules) passesOn(in *input) bool {
	switch f := in.File; {
	case in.spilled, in.dir.Table.Keyed() && f.MayHoldRetracts(), r.ShiftSequence != 0, r.Only != nil, !r.ExpireBefore.IsZero():
		return false
	case r.LeavesLevel0 && f.Level == 0, r.Diff == DiffTop && f.Level != r.Top:
		return false
	}
	return true
}

// copyable returns the row up to which an input could be copied if there were no other input.
// It returns in.next, which means no rows, if there are too few to be worth it.
func (in *input) copyable(limit int64) (end int64) {
	if in.leastCopied == 0 || in.end-in.next < in.leastCopied {
		return in.next
	}
	end = min(in.end, in.next+limit, in.reader.GroupEnd(in.next))
	if in.Deleted != nil {
		if deleted := in.Deleted.NextValue(uint32(in.next)); deleted >= 0 {
			end = min(end, deleted)
		}
	}
	if end-in.next < in.leastCopied {
		return in.next
	}
	return end
}

func (c *concatSource) untouched(limit int64) (*segment, error) {
	if err := c.open(); err != nil || len(c.waiting) == 0 {
		return nil, err
	}
	if in := c.waiting[0]; in.copyable(limit) > in.next {
		return &segment{in: in, first: in.next, rows: int(in.copyable(limit) - in.next)}, nil
	}
	return nil, nil
}

func (*bufferSource) untouched(int64) (*segment, error) { return nil, nil }

// untouched finds the rows of the leading input that lie below every key of the other inputs.
// It goes by the bounds of pages, and so reads no keys.
func (f *fileSource) untouched(limit int64) (*segment, error) {
	limits := f.files.options.keys
	f.dropEnded()
	if f.fence.reached || !f.fence.placed && (limits.cutAfter != nil || limits.until != nil) {
		return nil, nil
	}
	if len(f.active) == 0 && len(f.waiting) > 0 && f.waiting[0].leastCopied > 0 {
		if err := f.openNext(); err != nil {
			return nil, err
		}
	}
	in, rival := f.leader()
	if in == nil {
		return nil, nil
	}
	end := in.next
	most := in.copyable(limit)
	for end < most {
		zoneEnd, side, err := in.zoneAround(end, rival)
		if err != nil {
			return nil, err
		}
		mayMeetRival := side >= 0 && rival != nil && value.CompareAll(f.types[:len(rival)], in.maxKey, rival) >= 0
		wouldSplitPage := zoneEnd > most && end > in.next
		if mayMeetRival || wouldSplitPage {
			break
		}
		end = min(zoneEnd, most)
	}
	if end == in.next || end-in.next < in.leastCopied {
		return nil, nil
	}
	// The rest of a page goes first, on its own, so that what follows starts with a whole page.
	zone, err := in.reader.Zone(in.dir.Table.Key[0], in.next)
	if zone.First < in.next && zone.End < end {
		if end-zone.End < in.leastCopied {
			return nil, nil
		}
		end = zone.End
	}
	return &segment{in: in, first: in.next, rows: int(end - in.next)}, err
}

// checkCopiedKeys checks that the copied keys lie in the range that the file's manifest gives, on which untouched relied.
func (g *rowGroup) checkCopiedKeys() error {
	in := g.copied.in
	types := g.copied.in.dir.Table.KeyTypes
	first, last := g.outputs[dataOutput].KeyRange()
	if value.CompareAll(types, first, in.minKey) < 0 || value.CompareAll(types, last, in.maxKey) > 0 {
		return in.reader.Explain(fmt.Errorf("near row %d, %w", g.copied.first, errUnsorted))
	}
	return nil
}

// leader returns the open input that may have the least key. rival is where copying from that input must stop: the least
// key of any other input, or the fence if that is less. rival may have only the first columns of a key, or be nil.
func (f *fileSource) leader() (leader *input, rival []value.Datum) {
	var least []value.Datum
	consider := func(key []value.Datum) {
		if key == nil {
			return
		}
		order := value.CompareAll(f.types[:min(len(key), len(rival))], key, rival)
		if rival == nil || order < 0 || order == 0 && len(key) < len(rival) {
			rival = key
		}
	}
	for _, in := range f.active {
		key := in.minKey
		if in.next < in.buffered() {
			key = column.Datums(nil, in.keys, int(in.next-in.first))
		}
		if leader == nil || value.CompareAll(f.types, key, least) < 0 {
			consider(least) // The leader so far becomes a rival.
			leader = in
			least = key
		} else {
			consider(key)
		}
	}
	consider(f.fence.key)
	if len(f.waiting) > 0 {
		consider(f.waiting[0].minKey)
	}
	return leader, rival
}
