package column

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// ValueError is a fault in one value of a vector.
type ValueError struct {
	Row int
	Err error
}

func (e *ValueError) Error() string { return e.Err.Error() }
func (e *ValueError) Unwrap() error { return e.Err }

// ErrNull reports a null where the type forbids one.
var ErrNull = errors.New("it is null or missing, and the type is NOT NULL")

// Conform converts a column of input to a table's type, sharing the input's memory where it can. The fields
// of a ROW match by name. It fails on a value that would change or that the type cannot hold. It checks
// NOT NULL for elements and fields, but not for the column itself, since a delete needs only its key.
func Conform(src *Vector, to schema.Type) (*Vector, error) {
	from := src.Type
	switch {
	case src.Len > 0 && len(src.Nulls) > 0 && !slices.Contains(src.Nulls, false): // Only nulls, whose type does not matter.
		return Nulls(to, src.Len), nil
	case !from.Kind.IsNested() && !to.Kind.IsNested():
		return conformScalars(src, to)
	case src.Layout != value.LayoutOf(to) || src.Layout == value.List && len(from.Fields) != len(to.Fields):
		return nil, errUnrelated(from, to)
	}
	for _, field := range from.Fields {
		if from.Kind == schema.Row && fieldNamed(to, field.Name) < 0 {
			return nil, fmt.Errorf("%s has no field %s", to, field.Name)
		}
	}
	out := withoutChildren(src, to)
	for i, field := range to.Fields {
		at := i
		if to.Kind == schema.Row {
			at = fieldNamed(from, field.Name)
		}
		var err error
		if at < 0 {
			out.Children[i] = Nulls(field.Type, src.Len)
		} else {
			out.Children[i], err = Conform(src.Children[at], field.Type)
		}
		if err == nil {
			err = out.checkChildNulls(i)
		}
		if err != nil {
			return nil, src.childError(field, err)
		}
	}
	return out, nil
}

func errUnrelated(from, to schema.Type) error {
	from.NotNull, to.NotNull = false, false
	return fmt.Errorf("%s values cannot be stored as %s", from, to)
}

func fieldNamed(row schema.Type, name string) int {
	return slices.IndexFunc(row.Fields, func(f schema.Field) bool { return f.Name == name })
}

// Nulls returns a vector of n nulls.
func Nulls(t schema.Type, n int) *Vector {
	v := New(t)
	v.AppendNulls(n)
	return v
}

// withoutChildren returns a nested vector's nulls and spans under another type. The caller sets the children.
func withoutChildren(src *Vector, to schema.Type) *Vector {
	children := make([]*Vector, len(to.Fields))
	return &Vector{Type: to, Layout: src.Layout, Len: src.Len, Nulls: src.Nulls, Spans: src.Spans, Children: children}
}

// checkChildNulls fails on a null in a child that may have none, unless that null only lies under a null of v.
func (v *Vector) checkChildNulls(field int) error {
	child := v.Children[field]
	isMapKey := v.Layout == value.List && len(v.Children) == 2 && field == 0
	if !child.Type.NotNull && !isMapKey {
		return nil
	}
	for i, null := range child.Nulls {
		if !null {
			continue
		}
		if parent := v.parentOf(i); parent >= 0 && !v.IsNull(parent) {
			return &ValueError{i, ErrNull}
		}
	}
	return nil
}

// parentOf returns the row that holds a position of the children, or -1.
func (v *Vector) parentOf(position int) int {
	if v.Layout == value.Struct {
		return position
	}
	return slices.IndexFunc(v.Spans, func(s Span) bool { return int(s.Start) <= position && position < int(s.End()) })
}

// childError names the field in an error about a child, and turns the child's position into a row of v.
func (v *Vector) childError(field schema.Field, err error) error {
	if bad, ok := errors.AsType[*ValueError](err); ok {
		return &ValueError{max(v.parentOf(bad.Row), 0), fmt.Errorf("%s: %w", field.Name, bad.Err)}
	}
	return fmt.Errorf("%s: %w", field.Name, err)
}

func conformScalars(src *Vector, to schema.Type) (*Vector, error) {
	from := src.Type
	out := new(*src)
	out.Type = to
	sameNumbers := from.Kind == to.Kind || from.Kind.IsTimestamp() && to.Kind.IsTimestamp() || src.Layout == value.Bytes
	if !sameNumbers || src.Layout != value.LayoutOf(to) || value.Scale(from) != value.Scale(to) {
		convert := value.Lossless(from, to)
		if convert == nil {
			return nil, errUnrelated(from, to)
		}
		var err error
		if out, err = mapScalars(src, to, convert); err != nil {
			return nil, err
		}
	}
	checkUTF8 := !to.Kind.IsBinary() && !isASCII(out.Data)
	for i := out.nextToCheck(0, checkUTF8); i < out.Len; i = out.nextToCheck(i+1, checkUTF8) {
		if d := out.Datum(i); !d.Null {
			if err := value.Check(to, d); err != nil {
				return nil, &ValueError{i, value.Misfit(value.Format(to, d), to, err)}
			}
		}
	}
	return out, nil
}

// isASCII looks at the top bit of eight bytes at a time.
func isASCII(data []byte) bool {
	var seen uint64
	for ; len(data) >= 8; data = data[8:] {
		seen |= binary.LittleEndian.Uint64(data)
	}
	for _, b := range data {
		seen |= uint64(b)
	}
	return seen&0x8080808080808080 == 0
}

// nextToCheck returns the first row from i on that needs value.Check, or v.Len.
// That check is slow, so quick tests skip the values that clearly fit the type.
func (v *Vector) nextToCheck(i int, checkUTF8 bool) int {
	switch t := v.Type; {
	case v.Layout == value.Bytes:
		for i < v.Len && int(v.Spans[i].Len) <= t.Precision && (!checkUTF8 || utf8.Valid(v.Bytes(i))) {
			i++
		}
	case t.Kind == schema.Decimal && v.Layout == value.Width64:
		limit := int64(value.Pow10(t.Precision).LowBits())
		for i < v.Len && -limit < v.Int64[i] && v.Int64[i] < limit {
			i++
		}
	case t.Kind == schema.Decimal, t.Kind == schema.Time, t.Kind == schema.TinyInt, t.Kind == schema.SmallInt:
		// These types are narrower than their layouts, and have no quick test.
	case !t.Kind.IsTimestamp(), t.Precision == 3, t.Precision == 6:
		// These types hold every value of their layouts.
		return v.Len
	}
	return i
}

func mapScalars(src *Vector, to schema.Type, convert value.Converter) (*Vector, error) {
	out := New(to)
	for i := range src.Len {
		d := src.Datum(i)
		if !d.Null {
			var err error
			if d, err = convert(d); err != nil {
				return nil, &ValueError{i, err}
			}
		}
		out.Append(d)
	}
	return out, nil
}
