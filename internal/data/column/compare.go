package column

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// CompareRows orders row i of a and row j of b, which are scalar columns of the same types.
func CompareRows(a []*Vector, i int, b []*Vector, j int) int {
	for c, x := range a {
		if order := Compare(x, i, b[c], j); order != 0 {
			return order
		}
	}
	return 0
}

// Compare orders two scalars of one type, null first.
func Compare(a *Vector, i int, b *Vector, j int) int {
	if len(a.Nulls) == 0 && len(b.Nulls) == 0 && !a.Type.Kind.IsFloat() {
		switch a.Layout {
		case value.Width32:
			return cmp.Compare(a.Int32[i], b.Int32[j])
		case value.Width64:
			return cmp.Compare(a.Int64[i], b.Int64[j])
		}
	}
	return value.Compare(a.Type.Kind, a.Datum(i), b.Datum(j))
}

// CompareTo orders row i of the vectors and a tuple.
func CompareTo(vectors []*Vector, i int, tuple []value.Datum) int {
	for c, v := range vectors {
		if order := value.Compare(v.Type.Kind, v.Datum(i), tuple[c]); order != 0 {
			return order
		}
	}
	return 0
}

// Equal reports whether two values of one type are the same, null included.
func Equal(a *Vector, i int, b *Vector, j int) bool {
	if a.Type.Kind.IsNested() {
		return bytes.Equal(a.AppendIdentity(nil, i), b.AppendIdentity(nil, j))
	}
	return Compare(a, i, b, j) == 0
}

// AppendIdentity appends an encoding of value i that can serve as a key in a Go map: two values of one
// type have the same encoding if and only if they are equal. The order of a map's entries does not count.
func (v *Vector) AppendIdentity(dst []byte, i int) []byte {
	if v.IsNull(i) {
		return append(dst, 0)
	}
	dst = append(dst, 1)
	switch v.Layout {
	case value.Bytes:
		dst = binary.AppendUvarint(dst, uint64(v.Spans[i].Len))
		return append(dst, v.Bytes(i)...)
	case value.Struct:
		return appendIdentities(dst, v.Children, i)
	case value.List:
		var elements [][]byte
		for e := v.Spans[i].Start; e < v.Spans[i].End(); e++ {
			elements = append(elements, appendIdentities(nil, v.Children, int(e)))
		}
		if v.Type.Kind != schema.Array {
			slices.SortFunc(elements, bytes.Compare)
		}
		dst = binary.AppendUvarint(dst, uint64(len(elements)))
		return append(dst, slices.Concat(elements...)...)
	}
	d := v.Datum(i)
	if v.Type.Kind.IsFloat() {
		d = value.Int(value.FloatRank(v.Type.Kind, d.Int()))
	}
	dst = binary.AppendVarint(dst, d.Num.HighBits())
	return binary.AppendVarint(dst, d.Int())
}

func appendIdentities(dst []byte, vectors []*Vector, i int) []byte {
	for _, v := range vectors {
		dst = v.AppendIdentity(dst, i)
	}
	return dst
}
