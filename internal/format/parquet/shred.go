package parquet

import (
	"errors"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

var errNull = errors.New("a value is null, and its type is NOT NULL")

// entries are the entries of a page, with the levels that they have reached at one node of a
// nested type. See assembler for an example of levels.
type entries struct {
	// rows gives each entry's value in the node's vector, or -1 if it ended above the node.
	rows       []int32
	defs, reps []byte
}

// leafPage is one leaf's share of a vector.
type leafPage struct {
	values     *column.Vector // without nulls
	defs, reps []byte         // defs is nil if all entries are values
	entries    int
}

// shred calls emit for each leaf of a vector, in order. Its pages last until emit returns.
func (s *scratch) shred(v *column.Vector, t schema.Type, emit func(leafPage) error) error {
	if !t.Kind.IsNested() && !v.HasNulls() {
		return emit(leafPage{values: v, entries: v.Len})
	}
	top := &s.top
	top.rows = column.Elements(top.rows[:0], column.Span{Len: uint32(v.Len)})
	top.defs = column.Resize(top.defs, v.Len)
	top.reps = column.Resize(top.reps, v.Len)
	clear(top.defs)
	clear(top.reps)
	return s.shredNode(v, t, *top, 0, emit)
}

// shredNode is shred for one node of a nested type, within rep lists. It may change e.
func (s *scratch) shredNode(v *column.Vector, t schema.Type, e entries, rep uint8, emit func(leafPage) error) error {
	if err := e.define(v, t.NotNull); err != nil {
		return err
	}
	if !t.Kind.IsNested() {
		// This packs the present rows to the front, without a branch: an absent row is overwritten by the next.
		present := 0
		for _, row := range e.rows {
			e.rows[present] = row
			present += int(isPresent(row))
		}
		return emit(leafPage{values: s.taker.Take(v, e.rows[:present]), defs: e.defs, reps: e.reps, entries: len(e.defs)})
	}
	if v.Layout == value.List {
		rep++
		e = e.expand(v.Spans, rep)
		defer e.release()
	}
	members := storedMembers(t)
	own := borrowEntries(len(e.rows))
	defer own.release()
	for i, member := range members {
		copy(own.rows, e.rows)
		copy(own.defs, e.defs)
		if err := s.shredNode(v.Children[i], member.Type, entries{rows: own.rows, defs: own.defs, reps: e.reps}, rep, emit); err != nil {
			return err
		}
	}
	return nil
}

// define ends the entries whose value is null. If the type allows nulls, it raises the definition level of the others.
func (e entries) define(v *column.Vector, notNull bool) error {
	if v.HasNulls() {
		for i, row := range e.rows {
			if row >= 0 && v.Nulls[row] {
				e.rows[i] = -1
				if notNull {
					return errNull
				}
			}
		}
	}
	defs := e.defs[:len(e.rows)]
	if !notNull {
		for i, row := range e.rows {
			defs[i] += isPresent(row)
		}
	}
	return nil
}

// isPresent is 1 for a row and 0 for -1, without a branch for the processor to guess.
func isPresent(row int32) uint8 { return uint8(uint32(^row) >> 31) }

// expand turns entries for lists into entries for their elements. Release them.
func (e entries) expand(spans []column.Span, rep uint8) entries {
	n := len(e.rows)
	for _, row := range e.rows {
		if row >= 0 {
			n += max(int(spans[row].Len)-1, 0)
		}
	}
	out := borrowEntries(n)
	at := 0
	rows := out.rows[:n]
	defs := out.defs[:n]
	reps := out.reps[:n]
	for i, row := range e.rows {
		first := at
		if row < 0 || spans[row].Len == 0 {
			rows[at] = -1
			defs[at] = e.defs[i]
			at++
		} else {
			def := e.defs[i] + 1
			for element, end := spans[row].Start, spans[row].End(); element < end; element++ {
				rows[at] = int32(element)
				defs[at] = def
				reps[at] = rep
				at++
			}
		}
		reps[first] = e.reps[i]
	}
	return out
}

func borrowEntries(n int) entries {
	return entries{rows: cast[int32](borrow(4 * n)), defs: borrow(n), reps: borrow(n)}
}

func (e entries) release() {
	rows := cast[byte](e.rows)
	giveBack(&rows)
	giveBack(&e.defs)
	giveBack(&e.reps)
}
