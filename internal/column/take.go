package column

import (
	"github.com/tamp-lake/tamp/internal/value"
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
	v.Nulls, v.Spans = gather(v.Nulls[:0], src.Nulls, rows), gather(v.Spans[:0], src.Spans, rows)
	v.Int32, v.Int64 = gather(v.Int32[:0], src.Int32, rows), gather(v.Int64[:0], src.Int64, rows)
	v.Int128 = gather(v.Int128[:0], src.Int128, rows)
	v.Data, v.Children = src.Data, src.Children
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

// gather appends the given items of src, unless the layout leaves src unused.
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
	v.Int32, v.Int64 = gather(v.Int32, src.Int32, rows), gather(v.Int64, src.Int64, rows)
	v.Int128, v.Spans = gather(v.Int128, src.Int128, rows), gather(v.Spans, src.Spans, rows)
	if src != v {
		v.copyContents(src, v.Spans[first:])
	}
	if v.Layout == value.Struct {
		for i, child := range v.Children {
			child.AppendRows(src.Children[i], rows)
		}
	}
	gather(v.Grew(len(rows), len(src.Nulls) > 0)[:0], src.Nulls, rows)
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

// copyContents copies what spans point to in src, and points them at the copy.
// Neighbouring spans are copied together.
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

// sharesShortStrings reports that all of a vector's bytes are fewer than some of its strings add up to, as those of a
// dictionary are. Long ones do not count, so that a vector's size stays a fair measure of what it decodes to.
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

// CopiedSize is the bytes that rows take once each has its own values, which those of a dictionary do not. A column may be nil.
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
		default:
			size += int64(to-from) * 4 << (v.Layout - value.Width32)
		}
	}
	return size
}
