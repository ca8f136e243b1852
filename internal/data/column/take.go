package column

import (
	"github.com/tamp-lake/tamp/internal/data/value"
)

// Taker rearranges vectors, reusing its memory from call to call.
type Taker struct {
	view     Vector
	fields   []*Taker
	children []*Vector
}

// Take returns the given rows of src, in that order. The result is read-only,
// and valid until src changes or Take is called again.
func (t *Taker) Take(src *Vector, rows []int32) *Vector {
	v := &t.view
	v.Type = src.Type
	v.Layout = src.Layout
	v.Len = len(rows)
	v.Nulls = gather(v.Nulls[:0], src.Nulls, rows)
	v.Spans = gather(v.Spans[:0], src.Spans, rows)
	v.Int32 = gather(v.Int32[:0], src.Int32, rows)
	v.Int64 = gather(v.Int64[:0], src.Int64, rows)
	v.Int128 = gather(v.Int128[:0], src.Int128, rows)
	v.Data = src.Data
	v.Children = src.Children
	if src.Layout == value.Struct {
		t.children = t.children[:0]
		for i, child := range src.Children {
			if i == len(t.fields) {
				t.fields = append(t.fields, new(Taker))
			}
			t.children = append(t.children, t.fields[i].Take(child, rows))
		}
		v.Children = t.children
	}
	return v
}

// Take is Taker.Take with new memory.
func Take(src *Vector, rows []int32) *Vector { return new(Taker).Take(src, rows) }

// gather appends the given items of src to dst. An empty src is a slice that the vector's layout does not use, and adds nothing.
func gather[T any](dst, src []T, rows []int32) []T {
	if len(src) == 0 {
		return dst
	}
	out := Extend(&dst, len(rows))[:len(rows)]
	for i, row := range rows {
		out[i] = src[row]
	}
	return dst
}

// AppendRows copies the given rows of src, which may be v itself.
func (v *Vector) AppendRows(src *Vector, rows []int32) {
	first := len(v.Spans)
	v.Int32 = gather(v.Int32, src.Int32, rows)
	v.Int64 = gather(v.Int64, src.Int64, rows)
	v.Int128 = gather(v.Int128, src.Int128, rows)
	v.Spans = gather(v.Spans, src.Spans, rows)
	if src != v {
		v.copyContents(src, v.Spans[first:])
	}
	if v.Layout == value.Struct {
		for i, child := range v.Children {
			child.AppendRows(src.Children[i], rows)
		}
	}
	nulls := v.Grew(len(rows), len(src.Nulls) > 0)
	gather(nulls[:0], src.Nulls, rows) // fills nulls in place
}

// AppendRange copies the rows [from, to) of another vector.
func (v *Vector) AppendRange(src *Vector, from, to int) {
	n := to - from
	switch v.Layout {
	case value.Width32:
		copy(Extend(&v.Int32, n), src.Int32[from:])
	case value.Width64:
		copy(Extend(&v.Int64, n), src.Int64[from:])
	case value.Width128:
		copy(Extend(&v.Int128, n), src.Int128[from:])
	case value.Struct:
		for i, child := range v.Children {
			child.AppendRange(src.Children[i], from, to)
		}
	default:
		spans := Extend(&v.Spans, n)
		copy(spans, src.Spans[from:])
		v.copyContents(src, spans)
	}
	nulls := v.Grew(n, len(src.Nulls) > 0)
	if len(src.Nulls) > 0 {
		copy(nulls, src.Nulls[from:])
	}
}

// copyContents copies the bytes or elements that some spans point to from src to v, and points the spans at the copy.
// Spans that follow each other in src take one copy together.
func (v *Vector) copyContents(src *Vector, spans []Span) {
	if v.Layout == value.Bytes && sharesShortStrings(src, spans) {
		base := uint32(len(v.Data))
		for i := range spans {
			spans[i].Start += base
		}
		copy(Extend(&v.Data, len(src.Data)), src.Data)
		return
	}
	for len(spans) > 0 {
		from, to := spans[0].Start, spans[0].Start
		at := uint32(len(v.Data))
		if v.Layout == value.List {
			at = uint32(v.Children[0].Len)
		}
		for ; len(spans) > 0 && (spans[0].Start == to || spans[0].Len == 0); spans = spans[1:] {
			spans[0].Start = at + to - from
			to += spans[0].Len
		}
		if v.Layout == value.Bytes {
			copy(Extend(&v.Data, int(to-from)), src.Data[from:to])
		}
		for i, child := range v.Children {
			child.AppendRange(src.Children[i], int(from), int(to))
		}
	}
}

// sharesShortStrings reports that copying all of src.Data takes fewer bytes than copying each span would, as when
// src came from a dictionary. It is false for strings of over 64 bytes on average. If those stayed shared, Size
// would fall far short of the memory that the rows take once they are written out.
func sharesShortStrings(src *Vector, spans []Span) bool {
	const longest = 64
	if len(src.Data) > longest*len(spans) {
		return false
	}
	total := 0
	for _, s := range spans {
		total += int(s.Len)
	}
	return len(src.Data) < total && total <= longest*len(spans)
}

// Elements appends the positions that a span covers.
func Elements(dst []int32, s Span) []int32 {
	for i := s.Start; i < s.End(); i++ {
		dst = append(dst, int32(i))
	}
	return dst
}

// CopiedSize is the bytes that the rows [from, to) would take if none shared a string or a list with another.
// A column may be nil.
func CopiedSize(columns []*Vector, from, to int) (size int64) {
	const spanSize = 8
	for _, v := range columns {
		switch {
		case v == nil:
		case v.Layout == value.Struct:
			size += CopiedSize(v.Children, from, to)
		case v.Layout == value.Bytes:
			for _, s := range v.Spans[from:to] {
				size += spanSize + int64(s.Len)
			}
		case v.Layout == value.List:
			for _, s := range v.Spans[from:to] {
				size += spanSize
				if s.Len > 0 {
					size += CopiedSize(v.Children, int(s.Start), int(s.End()))
				}
			}
		case v.Layout == value.Width32:
			size += 4 * int64(to-from)
		case v.Layout == value.Width64:
			size += 8 * int64(to-from)
		default:
			size += 16 * int64(to-from)
		}
	}
	return size
}
