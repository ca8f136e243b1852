package parquet

import (
	"bytes"
	"math"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// boundLength is where strings are cut in a footer and a page index.
const boundLength = 64

// summarize returns the bounds of values that are not null, sharing their bytes.
func summarize(v *column.Vector) value.Summary {
	if v.Len == 0 {
		return value.Empty
	}
	switch {
	case v.Layout == value.Bytes:
		return summarizeStrings(v)
	case v.Type.Kind.IsFloat() && v.Layout == value.Width32:
		return summarizeFloats(v, v.Int32)
	case v.Type.Kind.IsFloat():
		return summarizeFloats(v, v.Int64)
	case v.Layout == value.Width32:
		return summarizeIntegers(v.Int32)
	case v.Layout == value.Width64:
		return summarizeIntegers(v.Int64)
	}
	return value.Summary{
		Min: value.Datum{Num: slices.MinFunc(v.Int128, value.Int128.Cmp)},
		Max: value.Datum{Num: slices.MaxFunc(v.Int128, value.Int128.Cmp)},
	}
}

func summarizeIntegers[T int32 | int64](numbers []T) value.Summary {
	least, most := numbers[0], numbers[0]
	for _, n := range numbers {
		least, most = min(least, n), max(most, n)
	}
	return value.Summary{Min: value.Int(int64(least)), Max: value.Int(int64(most))}
}

func summarizeFloats[T int32 | int64](v *column.Vector, floats []T) value.Summary {
	kind := v.Type.Kind
	least, most := int64(math.MaxInt64), int64(math.MinInt64)
	for _, bits := range floats {
		rank := value.FloatRank(kind, int64(bits))
		least, most = min(least, rank), max(most, rank)
	}
	return value.Summary{Min: value.FloatOfRank(kind, least), Max: value.FloatOfRank(kind, most)}
}

func summarizeStrings(v *column.Vector) value.Summary {
	least, most := v.Bytes(0), v.Bytes(0)
	for _, s := range v.Spans {
		b := v.Data[s.Start:s.End()]
		if len(b) > 0 && len(least) > 0 && least[0] < b[0] && b[0] < most[0] {
			continue // The first byte settles most strings, and spares two calls.
		}
		if bytes.Compare(b, least) < 0 {
			least = b
		} else if bytes.Compare(b, most) > 0 {
			most = b
		}
	}
	return value.Summary{Min: value.Datum{Bytes: least}, Max: value.Datum{Bytes: most}}
}

// summarizeCodes is summarize for a page of s.codes, comparing each distinct value once.
func (s *scratch) summarizeCodes(dictionary *column.Vector) value.Summary {
	used := make([]bool, dictionary.Len)
	for _, code := range s.codes {
		used[code] = true
	}
	var rows []int32
	for code := range used {
		if used[code] {
			rows = append(rows, int32(code))
		}
	}
	return summarize(column.Take(dictionary, rows))
}

// encodeBounds returns bounds as Parquet's statistics hold them, if it can.
func (l *leaf) encodeBounds(s value.Summary) (least, most []byte, ok bool) {
	kind := l.typ.Kind
	s = s.Truncate(kind, boundLength)
	if s.Max.Null || l.Type.V == format.Int96 {
		return nil, nil, false
	}
	if kind.IsFloat() { // Parquet's order leaves out NaN, and does not tell the zeros apart.
		if math.IsNaN(s.Max.Float(kind)) {
			return nil, nil, false
		}
		if s.Min.Float(kind) == 0 {
			s.Min = value.Float(kind, math.Copysign(0, -1))
		}
		if s.Max.Float(kind) == 0 {
			s.Max = value.Float(kind, 0)
		}
	}
	encode := func(d value.Datum) []byte {
		if l.Type.V == format.ByteArray {
			return append([]byte{}, d.Bytes...)
		}
		one := column.New(l.typ)
		one.Append(d)
		return appendPlain(nil, l, one)
	}
	return encode(s.Min), encode(s.Max), true
}

// widen makes total cover part too.
func (l *leaf) widen(total *value.Summary, part value.Summary) {
	if !part.Min.Null {
		total.Include(l.typ.Kind, part.Min)
		total.Include(l.typ.Kind, part.Max)
	}
	total.Nulls += part.Nulls
}
