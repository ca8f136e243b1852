package column

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Span locates a string in Vector.Data, or a list's elements in Vector.Children.
type Span struct{ Start, Len uint32 }

// End is the position after the span.
func (s Span) End() uint32 { return s.Start + s.Len }

// Vector is a column of values. Layout says which one of Int32, Int64, Int128 and Spans has an item for each value.
type Vector struct {
	Type   schema.Type
	Layout value.Layout
	Len    int
	// Nulls has a flag for each value, or may be empty if no value is null.
	// The span of a null is empty; the number of a null is arbitrary.
	Nulls []bool

	Int32  []int32
	Int64  []int64
	Int128 []value.Int128
	Spans  []Span
	Data   []byte
	// Children match Type.Fields. Where a ROW is null, so are its fields.
	Children []*Vector
}

// Batch is Len rows of input, as a vector for each of some fields.
type Batch struct {
	Fields  []schema.Field
	Columns []*Vector
	Len     int
}

// New returns an empty vector.
func New(t schema.Type) *Vector {
	v := new(Vector)
	v.Reset(t)
	return v
}

// NewAll returns an empty vector for each field.
func NewAll(fields []schema.Field) []*Vector {
	return New(schema.Type{Kind: schema.Row, Fields: fields}).Children
}

// Reset empties the vector and gives it a type, keeping its memory.
func (v *Vector) Reset(t schema.Type) {
	v.Type = t
	v.Layout = value.LayoutOf(t)
	v.Len = 0
	v.Nulls = v.Nulls[:0]
	v.Spans = v.Spans[:0]
	v.Data = v.Data[:0]
	v.Int32 = v.Int32[:0]
	v.Int64 = v.Int64[:0]
	v.Int128 = v.Int128[:0]
	v.Children = Resize(v.Children, len(t.Fields))
	for i, field := range t.Fields {
		if v.Children[i] == nil {
			v.Children[i] = new(Vector)
		}
		v.Children[i].Reset(field.Type)
	}
}

// Resize sets a slice's length. New items are not cleared. When the slice must move, its
// capacity grows by at least half; append's growth of a quarter would copy large slices more often.
func Resize[T any](s []T, n int) []T {
	if n > cap(s) {
		return append(make([]T, 0, max(n, cap(s)+cap(s)/2)), s...)[:n]
	}
	return s[:n]
}

// Reserve returns the slice with a capacity of at least factor times its length.
func Reserve[T any](s []T, factor float64) []T {
	return Resize(s, max(int(factor*float64(len(s))), len(s)))[:len(s)]
}

// Reserve gives the vector room for factor times the values that it holds.
func (v *Vector) Reserve(factor float64) {
	v.Nulls = Reserve(v.Nulls, factor)
	v.Spans = Reserve(v.Spans, factor)
	v.Data = Reserve(v.Data, factor)
	v.Int32 = Reserve(v.Int32, factor)
	v.Int64 = Reserve(v.Int64, factor)
	v.Int128 = Reserve(v.Int128, factor)
	for _, child := range v.Children {
		child.Reserve(factor)
	}
}

// Extend lengthens a slice by n items, which it returns for the caller to set.
func Extend[T any](s *[]T, n int) []T {
	old := len(*s)
	*s = Resize(*s, old+n)
	return (*s)[old:]
}

// Grew records that the caller has added n values to the vector's slices. If the vector has null flags
// already, or mayBeNull is set, Grew returns the flags of the new values, all false, for the caller to set.
func (v *Vector) Grew(n int, mayBeNull bool) []bool {
	v.Len += n
	if !mayBeNull && len(v.Nulls) == 0 {
		return nil
	}
	clear(Extend(&v.Nulls, v.Len-len(v.Nulls)))
	return v.Nulls[v.Len-n:]
}

// IsNull reports whether value i is null.
func (v *Vector) IsNull(i int) bool { return len(v.Nulls) > 0 && v.Nulls[i] }

// HasNulls reports whether any value is null.
func (v *Vector) HasNulls() bool { return slices.Contains(v.Nulls, true) }

// Bytes returns string i.
func (v *Vector) Bytes(i int) []byte {
	s := v.Spans[i]
	return v.Data[s.Start:s.End():s.End()]
}

// Datum returns scalar i, sharing its bytes.
func (v *Vector) Datum(i int) value.Datum {
	switch {
	case v.IsNull(i):
		return value.Null
	case v.Layout == value.Width32:
		return value.Int(int64(v.Int32[i]))
	case v.Layout == value.Width64:
		return value.Int(v.Int64[i])
	case v.Layout == value.Width128:
		return value.Datum{Num: v.Int128[i]}
	}
	return value.Datum{Bytes: v.Bytes(i)}
}

// Datums sets dst to row i of the vectors.
func Datums(dst []value.Datum, vectors []*Vector, i int) []value.Datum {
	dst = dst[:0]
	for _, v := range vectors {
		dst = append(dst, v.Datum(i))
	}
	return dst
}

// Append adds a scalar. For nested types it adds a null, or else an empty list
// or a row of zeros.
func (v *Vector) Append(d value.Datum) {
	switch v.Layout {
	case value.Width32:
		v.Int32 = append(v.Int32, int32(d.Int()))
	case value.Width64:
		v.Int64 = append(v.Int64, d.Int())
	case value.Width128:
		v.Int128 = append(v.Int128, d.Num)
	case value.Bytes:
		v.Spans = append(v.Spans, Span{uint32(len(v.Data)), uint32(len(d.Bytes))})
		v.Data = append(v.Data, d.Bytes...)
	case value.List:
		v.Spans = append(v.Spans, Span{})
	case value.Struct:
		for _, child := range v.Children {
			child.Append(d)
		}
	}
	nulls := v.Grew(1, d.Null)
	if d.Null {
		nulls[0] = true
	}
}

// AppendNulls adds n nulls.
func (v *Vector) AppendNulls(n int) {
	for range n {
		v.Append(value.Null)
	}
}

// EndList adds a list whose elements the caller has appended to the vector's children, from position start on.
func (v *Vector) EndList(start int) {
	v.Spans = append(v.Spans, Span{uint32(start), uint32(v.Children[0].Len - start)})
	v.Grew(1, false)
}

// Size is the bytes that the values take.
func (v *Vector) Size() int64 {
	size := int64(len(v.Nulls) + len(v.Data) + 4*len(v.Int32) + 8*len(v.Int64) + 16*len(v.Int128) + 8*len(v.Spans))
	for _, child := range v.Children {
		size += child.Size()
	}
	return size
}
