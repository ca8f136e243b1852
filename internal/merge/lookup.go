package merge

import (
	"cmp"
	"slices"
	"sort"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
)

// Values of lookup.found, besides a staged row.
const (
	notFound      = noRow
	foundUnstaged = -2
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
	return max(l.found[key], noRow)
}

// find looks up the step's keys that have only rows of level 0, and stages what it finds.
func (l *lookup) find(st *stretch, step *Step) error {
	l.found, l.pending = column.Resize(l.found[:0], len(st.ends)), l.pending[:0]
	start := int32(0)
	for key, end := range st.ends {
		if !slices.ContainsFunc(st.order[start:end], func(row int32) bool { return st.levels[st.origins[row]] > 0 }) {
			l.pending = append(l.pending, int32(key))
		}
		l.found[key], start = notFound, end
	}
	for level := range l.levels {
		missing := l.pending[:0]
		for _, key := range l.pending {
			row := st.order[st.ends[key]-1]
			l.key = column.Datums(l.key, st.keys, int(row))
			in, err := l.search(level)
			switch {
			case err != nil:
				return err
			case in == nil:
				missing = append(missing, key)
			default:
				l.found[key] = l.hit(st, step, in, row)
			}
		}
		l.pending = missing
	}
	return nil
}

// search returns the file of a level whose next row is l.key and live, or nil.
func (l *lookup) search(level int) (*input, error) {
	types, files := l.stream.dir.Table.KeyTypes, l.stream.files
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

// hit marks an input's next row as replaced, and stages it if its values matter.
// sameKey is a staged row with its key.
func (l *lookup) hit(st *stretch, step *Step, in *input, sameKey int32) int32 {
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
	s.positions, s.rows = append(s.positions, in.next), s.rows+1
	for _, v := range st.keys {
		v.AppendRows(v, []int32{sameKey})
	}
	st.origins, step.staged = append(st.origins, in.origin), step.staged+1
	return int32(step.staged - 1)
}

// seekKey moves next to the first row at or after a key, as far as it takes to
// tell whether the file has that key.
func (in *input) seekKey(key []value.Datum) (found bool, err error) {
	const block = 8 << 10
	for in.next < in.end {
		if in.next < in.buffered() && column.CompareTo(in.keys, in.keys[0].Len-1, key) >= 0 {
			from := int(in.next - in.first)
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

// zoneAround tells from page bounds whether the rows from one to end all lie
// below a key or its first columns (-1), all lie above it (+1), or may hold it (0).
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
