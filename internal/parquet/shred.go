package parquet

import (
	"errors"
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

var errNull = errors.New("a value is null, and its type is NOT NULL")

// entries are the level entries of a page, as far as one node of a nested type.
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
	top.defs, top.reps = column.Resize(top.defs, v.Len), column.Resize(top.reps, v.Len)
	clear(top.defs)
	clear(top.reps)
	return s.shredNode(v, t, *top, 0, emit)
}

// shredNode may change e. Its lists repeat at the level after rep.
func (s *scratch) shredNode(v *column.Vector, t schema.Type, e entries, rep uint8, emit func(leafPage) error) error {
	for i, row := range e.rows {
		switch {
		case row < 0:
		case v.IsNull(int(row)) && t.NotNull:
			return errNull
		case v.IsNull(int(row)):
			e.rows[i] = -1
		case !t.NotNull:
			e.defs[i]++
		}
	}
	if !t.Kind.IsNested() {
		present := slices.DeleteFunc(e.rows, func(row int32) bool { return row < 0 })
		return emit(leafPage{s.taker.Take(v, present), e.defs, e.reps, len(e.defs)})
	}
	if v.Layout == value.List {
		rep++
		e = e.expand(v.Spans, rep)
	}
	members := storedMembers(t)
	for i, member := range members {
		own := e
		if i < len(members)-1 {
			own.rows, own.defs = slices.Clone(e.rows), slices.Clone(e.defs)
		}
		if err := s.shredNode(v.Children[i], member.Type, own, rep, emit); err != nil {
			return err
		}
	}
	return nil
}

// expand turns entries for lists into entries for their elements.
func (e entries) expand(spans []column.Span, rep uint8) entries {
	n := len(e.rows)
	for _, row := range e.rows {
		if row >= 0 {
			n += max(int(spans[row].Len)-1, 0)
		}
	}
	out := entries{make([]int32, 0, n), make([]byte, 0, n), make([]byte, 0, n)}
	add := func(row int32, def, rep uint8) {
		out.rows, out.defs, out.reps = append(out.rows, row), append(out.defs, def), append(out.reps, rep)
	}
	for i, row := range e.rows {
		if row < 0 || spans[row].Len == 0 {
			add(-1, e.defs[i], e.reps[i])
			continue
		}
		s := spans[row]
		add(int32(s.Start), e.defs[i]+1, e.reps[i])
		for element := s.Start + 1; element < s.End(); element++ {
			add(int32(element), e.defs[i]+1, rep)
		}
	}
	return out
}
