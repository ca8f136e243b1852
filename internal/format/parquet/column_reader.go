package parquet

import (
	"errors"
	"fmt"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// ColumnReader reads one top-level column from front to back.
type ColumnReader struct {
	name   string
	root   *assembler
	leaves []*leafReader
}

// assembler rebuilds one node of a nested type from the levels of its first leaf.
//
// Each entry of a leaf has a repetition level, which tells in which list it starts a new element, and a definition
// level, which tells how far down its path is not null. A column ARRAY<INT> with four rows is stored as:
//
//	row         [7, null]   []   null   [8]
//	repetition   0   1      0    0       0
//	definition   3   2      1    0       3
//
// The array's place is {rep: 0, def: 0}, so each entry with repetition 0 starts an array, which is null if the
// definition is below 1. The place of its elements is {rep: 1, def: 2}, so three entries are elements.
type assembler struct {
	leaf     *leafReader
	children []*assembler
	// An entry starts a value here if its levels are within place, and is null below present.
	place   place
	present uint8
	// elements is the place of a list's elements.
	elements place
}

// place is where the values of a node occur: among entries that repeat at this
// level or above it, and are defined at least this far.
type place struct{ rep, def uint8 }

func (p place) holds(rep, def uint8) bool { return rep <= p.rep && def >= p.def }

// Column returns a reader of the named column, which must be stored as the given type.
func (f *File) Column(name string, t schema.Type) (*ColumnReader, error) {
	r := &ColumnReader{name: name}
	var err error
	r.root, err = r.bind(f, f.root.child(name), t, place{})
	for _, leaf := range r.leaves {
		leaf.keepLevels = t.Kind.IsNested()
	}
	return r, r.explain(err)
}

func (r *ColumnReader) explain(err error) error {
	if err != nil {
		return fmt.Errorf("column %s: %w", r.name, err)
	}
	return nil
}

// bind returns the assembler that reads a node of the file's schema as a type, and adds its leaves to r.
func (r *ColumnReader) bind(f *File, n *node, t schema.Type, at place) (*assembler, error) {
	if n == nil {
		return nil, errors.New("the file lacks it, or a field of it")
	}
	if n.rep != at.rep {
		return r.bindRepeated(f, n, t, at)
	}
	a := &assembler{place: at, present: n.def}
	if !t.Kind.IsNested() {
		stored, err := newPhysical(n, t)
		a.leaf = &leafReader{file: f, node: n, stored: stored, slot: at.def}
		r.leaves = append(r.leaves, a.leaf)
		return a, err
	}
	var members []*node
	if t.Kind == schema.Row {
		for _, field := range t.Fields {
			members = append(members, n.child(field.Name))
		}
	} else if repeated, entries := n.entries(); len(entries) == len(t.Fields) {
		a.elements = place{rep: repeated.rep, def: repeated.def}
		members = entries
		at = a.elements
	} else {
		return nil, fmt.Errorf("it is not stored as %s", t)
	}
	for i, member := range members {
		child, err := r.bind(f, member, t.Fields[i].Type, at)
		if err != nil {
			return nil, err
		}
		a.children = append(a.children, child)
	}
	a.leaf = a.children[0].leaf
	return a, nil
}

// bindRepeated reads a repeated field outside a LIST, as an array that is never null and whose elements are the field itself.
func (r *ColumnReader) bindRepeated(f *File, n *node, t schema.Type, at place) (*assembler, error) {
	if t.Kind != schema.Array {
		return nil, fmt.Errorf("it is stored as a repeated field, which is not %s", t)
	}
	elements := place{rep: n.rep, def: n.def}
	child, err := r.bind(f, n, t.Fields[0].Type, elements)
	if err != nil {
		return nil, err
	}
	return &assembler{leaf: child.leaf, children: []*assembler{child}, place: at, present: n.def - 1, elements: elements}, nil
}

// Read appends the given rows to dst. They must not start before the end of the rows last read.
func (r *ColumnReader) Read(dst *column.Vector, first int64, rows int) error {
	if rows == 0 {
		return nil
	}
	for _, leaf := range r.leaves {
		if err := leaf.seek(first); err != nil {
			return r.explain(err)
		}
		leaf.defs = leaf.defs[:0]
		leaf.reps = leaf.reps[:0]
	}
	return r.explain(r.root.read(dst, rows))
}

func (a *assembler) read(dst *column.Vector, rows int) error {
	if len(a.children) == 0 {
		return a.leaf.read(dst, rows)
	}
	next := uint32(dst.Children[0].Len)
	for i, child := range a.children {
		if err := child.read(dst.Children[i], rows); err != nil {
			return err
		}
	}
	a.addValues(dst)
	isList := dst.Layout == value.List
	if isList {
		next = a.addSpans(dst, next)
	}
	for _, child := range dst.Children {
		if isList && child.Len != int(next) || !isList && child.Len != dst.Len {
			return damaged("the parts of a nested value disagree")
		}
	}
	return nil
}

// addValues extends dst by this node's values among the entries that the leaf has just read, and marks the null ones.
func (a *assembler) addValues(dst *column.Vector) {
	defs := a.leaf.defs
	reps := a.leaf.reps[:len(a.leaf.defs)]
	values := 0
	lowest := a.present
	for i, def := range defs {
		if a.place.holds(reps[i], def) {
			values++
			lowest = min(lowest, def)
		}
	}
	nulls := dst.Grew(values, lowest < a.present)[:0]
	for i := 0; i < len(defs) && lowest < a.present; i++ {
		if a.place.holds(reps[i], defs[i]) {
			nulls = append(nulls, defs[i] < a.present)
		}
	}
}

// addSpans gives each list that addValues added the span of its elements. The first element
// is at the position next. It returns the position after the last.
func (a *assembler) addSpans(dst *column.Vector, next uint32) uint32 {
	spans := column.Extend(&dst.Spans, dst.Len-len(dst.Spans))
	at := -1
	reps := a.leaf.reps[:len(a.leaf.defs)]
	for i, def := range a.leaf.defs {
		if a.place.holds(reps[i], def) {
			at++
			spans[at] = column.Span{Start: next}
		}
		if a.elements.holds(reps[i], def) && at >= 0 {
			spans[at].Len++
			next++
		}
	}
	return next
}

// Expect says how many rows will be read soon, so that they can be fetched together.
func (r *ColumnReader) Expect(rows int64) {
	for _, leaf := range r.leaves {
		leaf.expected = rows
	}
}

// Prefetch reads the pages of some rows that are next to be read, as far as they lie in one row group and fit a buffer.
// If they are few, it reads on to leastBytes, which Park then keeps.
func (r *ColumnReader) Prefetch(first, rows, leastBytes int64) error {
	for _, leaf := range r.leaves {
		leaf.leastFetch = leastBytes / int64(len(r.leaves))
		if err := leaf.prefetch(first, first+rows); err != nil {
			return r.explain(err)
		}
	}
	return nil
}

// Held is the memory of the reader's buffers.
func (r *ColumnReader) Held() (bytes int64) {
	for _, leaf := range r.leaves {
		bytes += int64(leaf.held())
	}
	return bytes
}

// Park frees the reader's buffers. It can still go on, at the cost of decoding one page again.
func (r *ColumnReader) Park() {
	for _, leaf := range r.leaves {
		leaf.park()
	}
}
