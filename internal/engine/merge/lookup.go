package merge

import (
	"cmp"
	"slices"
	"sort"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
)

// Values of lookup.found, besides a staged row.
const (
	notFound      = noRow
	foundUnstaged = -2 // found, but its values are not needed
)

// lookup finds the keys that leave level 0 in the levels above the output. It is
// a merge join: keys come in order, so each level is read once from front to
// back, and only the key pages whose bounds admit a key.
type lookup struct {
	stream *Stream
	levels [][]*input // lowest first; each in key order, from the file that the join has reached
	// wantsRows is false if it is enough to know where a key is.
	wantsRows bool

	found   []int32 // for each key of the step
	pending []int32 // keys not found so far
	key     []value.Datum
}

func newLookup(s *Stream, above []*input) *lookup {
	t := s.dir.Table
	level0Wins := t.Engine == spec.Deduplicate && len(t.Sequence) == 0 && s.rules.Diff == NoDiff && !t.IgnoreDelete
	l := &lookup{stream: s, wantsRows: t.Engine != spec.FirstRow && !(level0Wins && t.DeletionVectors)}
	slices.SortFunc(above, func(a, b *input) int {
		return cmp.Or(cmp.Compare(a.File.Level, b.File.Level), value.CompareAll(t.KeyTypes, a.minKey, b.minKey))
	})
	for i, in := range above {
		if i == 0 || in.File.Level != above[i-1].File.Level {
			l.levels = append(l.levels, nil)
		}
		l.levels[len(l.levels)-1] = append(l.levels[len(l.levels)-1], in)
	}
	return l
}

func (l *lookup) foundAbove(key int) bool { return l != nil && l.found[key] != notFound }

// stagedRow returns the row that was staged for a key, or noRow.
func (l *lookup) stagedRow(key int) int32 {
	if l == nil {
		return noRow
	}
	return max(l.found[key], noRow) // foundUnstaged becomes noRow.
}

// find looks up the step's keys that have only rows of level 0, and stages what it finds.
func (l *lookup) find(sorted *sortedKeys, step *Step) error {
	l.found = column.Resize(l.found[:0], len(sorted.ends))
	l.pending = l.pending[:0]
	start := int32(0)
	for key, end := range sorted.ends {
		if !slices.ContainsFunc(sorted.order[start:end], func(row int32) bool { return sorted.levels[sorted.origins[row]] > 0 }) {
			l.pending = append(l.pending, int32(key))
		}
		l.found[key] = notFound
		start = end
	}
	for level := range l.levels {
		missing := l.pending[:0]
		for _, key := range l.pending {
			row := sorted.order[sorted.ends[key]-1]
			l.key = column.Datums(l.key, sorted.keys, int(row))
			in, err := l.search(level)
			switch {
			case err != nil:
				return err
			case in == nil:
				missing = append(missing, key)
			default:
				l.found[key] = l.hit(sorted, step, in, row)
			}
		}
		l.pending = missing
	}
	return nil
}

// search looks for l.key in a level. If a file has the key in a row that is not deleted,
// search returns that file, with its next at that row. Otherwise it returns nil.
func (l *lookup) search(level int) (*input, error) {
	types := l.stream.dir.Table.KeyTypes
	files := l.stream.files
	for len(l.levels[level]) > 0 && value.CompareAll(types, l.levels[level][0].maxKey, l.key) < 0 {
		files.finish(l.levels[level][0])
		l.levels[level] = l.levels[level][1:]
	}
	if len(l.levels[level]) == 0 || value.CompareAll(types, l.levels[level][0].minKey, l.key) > 0 {
		return nil, nil
	}
	in := l.levels[level][0]
	if in.reader == nil {
		if err := files.openInput(in); err != nil {
			return nil, err
		}
	}
	if found, err := in.seekKey(l.key); err != nil || !found || in.isDeleted(in.next) {
		return nil, err
	}
	return in, nil
}

// hit handles an input's next row, which search has found. It marks the row deleted if the table has deletion vectors,
// and stages the row if its values matter. sameKey is a staged row with the same key. hit returns a value for l.found.
func (l *lookup) hit(sorted *sortedKeys, step *Step, in *input, sameKey int32) int32 {
	if l.stream.dir.Table.DeletionVectors {
		in.Deleted.Add(uint32(in.next))
	}
	if !l.wantsRows {
		return foundUnstaged
	}
	if step.segments[len(step.segments)-1].in != in {
		step.segments = append(step.segments, segment{in: in})
	}
	s := &step.segments[len(step.segments)-1]
	s.positions = append(s.positions, in.next)
	s.rows++
	for _, v := range sorted.keys {
		v.AppendRows(v, []int32{sameKey})
	}
	sorted.origins = append(sorted.origins, in.origin)
	step.staged++
	return int32(step.staged - 1)
}

// seekKey moves next to the first row at or after a key, as far as it takes to
// tell whether the file has that key.
func (in *input) seekKey(key []value.Datum) (found bool, err error) {
	const block = 8 << 10
	for in.next < in.end {
		if in.next < in.buffered() && column.CompareTo(in.keys, in.keys[0].Len-1, key) >= 0 {
			from := int(in.next - in.first)
			// The key is in the buffer, and usually near. So widen the range step by step before the binary search.
			reach := 1
			for from+reach < in.keys[0].Len && column.CompareTo(in.keys, from+reach, key) < 0 {
				reach *= 4
			}
			skip := sort.Search(min(reach, in.keys[0].Len-from), func(i int) bool { return column.CompareTo(in.keys, from+i, key) >= 0 })
			in.next += int64(skip)
			return column.CompareTo(in.keys, from+skip, key) == 0, nil
		}
		in.next = max(in.next, in.buffered())
		if in.next == in.end {
			break
		}
		end, side, err := in.zoneAround(in.next, key)
		if err != nil || side > 0 {
			return false, err
		}
		if side < 0 {
			in.next = end
			continue
		}
		in.dropKeys()
		if err := in.readKeys(min(end, in.next+block)); err != nil {
			return false, err
		}
	}
	return false, nil
}

// zoneAround compares a key, or its first columns, with the bounds of the pages that hold a row. It returns
// the end of the rows that those bounds cover, and whether all those rows lie below the key (-1),
// all lie above it (+1), or some may have it (0).
func (in *input) zoneAround(row int64, key []value.Datum) (end int64, side int, err error) {
	end = in.end
	for k, i := range in.dir.Table.Key {
		zone, err := in.reader.Zone(i, row)
		end = min(end, zone.End)
		if err != nil || k >= len(key) || zone.Min.Null || zone.Max.Null {
			return end, 0, err
		}
		kind := in.dir.Table.KeyTypes[k].Kind
		least, most := value.Compare(kind, zone.Min, key[k]), value.Compare(kind, zone.Max, key[k])
		switch {
		case most < 0:
			return end, -1, nil
		case least > 0:
			return end, +1, nil
		case least != most: // Later columns count only where this one is constant.
			return end, 0, nil
		}
	}
	return end, 0, nil
}
