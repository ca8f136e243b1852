package value

import (
	"bytes"
	"cmp"
	"math"

	"github.com/tamp-lake/tamp/schema"
)

// Layout is how the values of a type are held in memory.
type Layout uint8

// Numbers take the width that Paimon's Parquet files give them.
const (
	Width32  Layout = iota // booleans, integers up to INT, FLOAT bits, days, milliseconds of the day, decimals to 9 digits
	Width64                // BIGINT, DOUBLE bits, decimals to 18 digits, timestamps to microseconds
	Width128               // wider decimals, and timestamps in nanoseconds
	Bytes                  // text and binary
	List                   // arrays, maps and multisets
	Struct                 // rows
)

// LayoutOf returns the layout of a type.
func LayoutOf(t schema.Type) Layout {
	switch k := t.Kind; {
	case k == schema.Row:
		return Struct
	case k.IsNested():
		return List
	case k.IsText(), k.IsBinary():
		return Bytes
	case k == schema.Decimal && t.Precision > 18, k.IsTimestamp() && t.Precision > 6:
		return Width128
	case k == schema.BigInt, k == schema.Double, k.IsTimestamp(), k == schema.Decimal && t.Precision > 9:
		return Width64
	}
	return Width32
}

// Scale is the number of fractional digits in a type's stored integers; for a
// timestamp, fractions of a second since the epoch.
func Scale(t schema.Type) int {
	if t.Kind.IsTimestamp() {
		return max(3, (t.Precision+2)/3*3)
	}
	return t.Scale
}

// Datum is one scalar. Its type is known from context.
type Datum struct {
	Num   Int128 // every fixed-width layout, sign-extended
	Bytes []byte
	Null  bool
}

// Null is the null of every type.
var Null = Datum{Null: true}

// Int returns a datum of a layout up to 64 bits wide.
func Int(n int64) Datum { return Datum{Num: Wide(n)} }

// Bool returns a BOOLEAN.
func Bool(b bool) Datum {
	if b {
		return Int(1)
	}
	return Int(0)
}

// The bits that Java gives every NaN. A key's bucket depends on its bits, so tamp must use the same.
const (
	nan32 = 0x7fc00000
	nan64 = 0x7ff8000000000000
)

// Float returns a FLOAT or a DOUBLE.
func Float(kind schema.Kind, f float64) Datum {
	switch {
	case kind == schema.Float && math.IsNaN(f):
		return Int(nan32)
	case kind == schema.Float:
		return Int(int64(int32(math.Float32bits(float32(f)))))
	case math.IsNaN(f):
		return Int(nan64)
	}
	return Int(int64(math.Float64bits(f)))
}

// Canonical replaces any NaN by Java's, since all NaNs are one key and must hash alike. It leaves other values as they are.
func (d Datum) Canonical(kind schema.Kind) Datum {
	if d.Null || kind != schema.Float && kind != schema.Double {
		return d
	}
	return Float(kind, d.Float(kind))
}

// Int returns a value of a layout up to 64 bits wide.
func (d Datum) Int() int64 { return int64(d.Num.LowBits()) }

// Float returns a FLOAT or a DOUBLE.
func (d Datum) Float(kind schema.Kind) float64 {
	if kind == schema.Float {
		return float64(math.Float32frombits(uint32(d.Int())))
	}
	return math.Float64frombits(uint64(d.Int()))
}

// Clone returns a datum that owns its bytes.
func (d Datum) Clone() Datum {
	d.Bytes = bytes.Clone(d.Bytes)
	return d
}

// FloatRank maps the bits of a FLOAT or DOUBLE to an integer of the same width
// in Java's order: -Inf, ..., -0.0, 0.0, ..., +Inf, NaN.
func FloatRank(kind schema.Kind, bits int64) int64 {
	magnitude := int64(math.MaxInt64)
	infinity := int64(0x7ff0000000000000)
	nan := int64(nan64)
	if kind == schema.Float {
		magnitude = math.MaxInt32
		infinity = 0x7f800000
		nan = nan32
	}
	switch {
	case bits&magnitude > infinity:
		return nan
	case bits < 0: // Among negative floats, a greater magnitude is a lesser value.
		return bits ^ magnitude
	}
	return bits
}

// FloatOfRank is the inverse of FloatRank.
func FloatOfRank(kind schema.Kind, rank int64) Datum {
	switch {
	case rank >= 0:
		return Int(rank)
	case kind == schema.Float:
		return Int(rank ^ math.MaxInt32)
	}
	return Int(rank ^ math.MaxInt64)
}

// Compare orders two values of one kind as Paimon orders keys, null first.
func Compare(kind schema.Kind, a, b Datum) int {
	switch {
	case a.Null && b.Null:
		return 0
	case a.Null:
		return -1
	case b.Null:
		return +1
	case kind.IsText() || kind.IsBinary():
		return bytes.Compare(a.Bytes, b.Bytes)
	case kind.IsFloat():
		return cmp.Compare(FloatRank(kind, a.Int()), FloatRank(kind, b.Int()))
	}
	return a.Num.Cmp(b.Num)
}

// CompareAll orders two tuples field by field.
func CompareAll(types []schema.Type, a, b []Datum) int {
	for i := range types {
		if order := Compare(types[i].Kind, a[i], b[i]); order != 0 {
			return order
		}
	}
	return 0
}

// Summary describes the values of a column in a page or a file. A bound that is
// null is unknown, as is a negative count.
type Summary struct {
	Min, Max Datum
	Nulls    int64
}

// Unknown is the summary that rules nothing out.
var Unknown = Summary{Min: Null, Max: Null, Nulls: -1}

// Empty is the summary of no values, to be widened by Include.
var Empty = Summary{Min: Null, Max: Null}

// Include widens the bounds to hold d, copying its bytes, or counts it if null.
func (s *Summary) Include(kind schema.Kind, d Datum) {
	if d.Null {
		s.Nulls++
		return
	}
	if s.Min.Null || Compare(kind, d, s.Min) < 0 {
		s.Min = d.Clone()
	}
	if s.Max.Null || Compare(kind, d, s.Max) > 0 {
		s.Max = d.Clone()
	}
}

// Admits reports whether d can be among the values.
func (s *Summary) Admits(kind schema.Kind, d Datum) bool {
	if d.Null {
		return s.Nulls != 0
	}
	// Writers disagree on where NaN and the two zeros go in bounds. Go's comparison
	// of floats is safe with all of them: NaN is beyond no bound, and the zeros are equal.
	isLess := func(a, b Datum) bool {
		if kind.IsFloat() {
			return a.Float(kind) < b.Float(kind)
		}
		return Compare(kind, a, b) < 0
	}
	belowMin := !s.Min.Null && isLess(d, s.Min)
	aboveMax := !s.Max.Null && isLess(s.Max, d)
	return !belowMin && !aboveMax
}
