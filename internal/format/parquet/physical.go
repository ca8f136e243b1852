package parquet

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow/decimal128"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

const (
	lengthSize     = 4 // before each PLAIN byte array
	float16Size    = 2
	int96Size      = 12
	nanosPerDay    = 86_400_000_000_000
	julianEpochDay = 2440588
)

// widths gives the bytes of a value in each fixed layout.
var widths = [...]int{value.Width32: 4, value.Width64: 8, value.Width128: 16, value.Bytes: 0}

// physical reads one leaf's PLAIN values as a table's type.
//
// Pages are held in native form: numbers as a vector's memory has them, strings
// each after its length. For what Java writes that is mostly PLAIN already.
type physical struct {
	annotation
	stored format.Type
	size   int // of a stored value; zero for a byte array
	target schema.Type
	layout value.Layout
	native bool // whether PLAIN is the native form already
}

func newPhysical(n *node, target schema.Type) (physical, error) {
	p := physical{annotation: n.annotation(), stored: n.Type.V, target: target, layout: value.LayoutOf(target)}
	isInteger := p.stored == format.Int32 || p.stored == format.Int64
	isBytes := p.stored == format.ByteArray || p.stored == format.FixedLenByteArray
	var suits bool
	switch k := target.Kind; {
	case k == schema.Boolean:
		suits = p.stored == format.Boolean
	case p.kind == schema.Float:
		suits = k == schema.Float && p.stored == format.FixedLenByteArray && n.TypeLength.V == float16Size
	case k.IsFloat():
		suits = k == schema.Float && p.stored == format.Float || k == schema.Double && p.stored == format.Double
	case p.layout == value.Bytes:
		suits = isBytes && p.kind == 0
	case k == schema.Decimal:
		suits = isInteger && (p.kind == k || p.unsigned) || isBytes && p.kind == k
	case k.IsTimestamp():
		suits = p.kind.IsTimestamp() && (isInteger || p.stored == format.Int96)
	default:
		suits = isInteger && (p.kind == 0 || p.kind == k || p.kind.IsInteger() && k.IsInteger())
	}
	switch p.stored {
	case format.Int32, format.Float:
		p.size = 4
	case format.Int64, format.Double:
		p.size = 8
	case format.Int96:
		p.size = int96Size
	case format.FixedLenByteArray:
		p.size = int(n.TypeLength.V)
		suits = suits && p.size > 0
	}
	if !suits || len(n.children) > 0 {
		return p, fmt.Errorf("it is stored as %s %s, which is not %s", p.stored, &n.LogicalType, target)
	}
	if p.kind == 0 {
		p.scale = p.targetScale()
	}
	p.native = p.stored == format.ByteArray && p.layout == value.Bytes ||
		!isBytes && p.size == widths[p.layout] && p.scale == p.targetScale() && !p.unsigned
	return p, nil
}

func (p *physical) targetScale() int {
	if p.target.Kind == schema.Time {
		return 3
	}
	return value.Scale(p.target)
}

// toNative converts n PLAIN values into a borrowed buffer.
func (p *physical) toNative(plain []byte, n int) ([]byte, error) {
	if p.stored == format.Boolean {
		return unpackBooleans(plain, n)
	}
	if len(plain) < n*max(p.size, 1) {
		return nil, damaged("a page is too short for its %d values", n)
	}
	width := widths[p.layout]
	size := n * width
	if p.layout == value.Bytes {
		size = n * (lengthSize + p.size)
	}
	out := borrow(size)[:0]
	for range n {
		stored, rest, ok := p.cut(plain)
		plain = rest
		if !ok {
			return nil, damaged("a page ends inside a value")
		}
		d, err := p.datum(stored)
		if err != nil {
			return nil, err
		}
		if p.layout == value.Bytes {
			out = appendByteArray(out, d.Bytes)
		} else {
			out = append(out, cast[byte]([]value.Int128{d.Num})[:width]...)
		}
	}
	return out, nil
}

func appendByteArray(dst, b []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(dst, uint32(len(b))), b...)
}

// cut splits the first value off PLAIN values.
func (p *physical) cut(plain []byte) (stored, rest []byte, ok bool) {
	size := p.size
	if size == 0 {
		if len(plain) < lengthSize {
			return nil, nil, false
		}
		size = int(binary.LittleEndian.Uint32(plain))
		plain = plain[lengthSize:]
	}
	if size > len(plain) {
		return nil, nil, false
	}
	return plain[:size], plain[size:], true
}

// datum reads one stored value, of a page or of statistics.
func (p *physical) datum(stored []byte) (value.Datum, error) {
	var n value.Int128
	fits := true
	switch {
	case p.layout == value.Bytes:
		return value.Datum{Bytes: stored}, nil
	case p.stored == format.Boolean && len(stored) == 1:
		return value.Bool(stored[0] != 0), nil
	case p.kind == schema.Float && len(stored) == float16Size:
		return value.Float(schema.Float, fromFloat16(binary.LittleEndian.Uint16(stored))), nil
	case p.stored == format.ByteArray || p.stored == format.FixedLenByteArray:
		n, fits = value.FromBigEndian(stored)
	case len(stored) != p.size || p.size == 0:
		return value.Null, damaged("a value has %d bytes", len(stored))
	case p.size == int96Size:
		n = fromInt96(stored)
	case p.size == 8 && p.unsigned:
		n = decimal128.FromU64(binary.LittleEndian.Uint64(stored))
	case p.size == 8:
		n = value.Wide(int64(binary.LittleEndian.Uint64(stored)))
	case p.unsigned:
		n = value.Wide(int64(binary.LittleEndian.Uint32(stored)))
	default:
		n = value.Wide(int64(int32(binary.LittleEndian.Uint32(stored))))
	}
	n, exact := value.Rescale(n, p.scale, p.targetScale())
	if !fits || !exact || p.layout != value.Width128 && !value.FitsBits(n, 8*widths[p.layout]) {
		return value.Null, fmt.Errorf("a value is too large or too precise for %s", p.target)
	}
	return value.Datum{Num: n}, nil
}

// fromInt96 returns nanoseconds since 1970.
//
// Spark counts microseconds from the Julian epoch in 64 bits, which overflow after about the year 287,000.
// What it then stores has a negative time of day, and lies before the earliest time that Spark can hold.
// Such a value is 2^64 microseconds too early.
func fromInt96(stored []byte) value.Int128 {
	nanos := int64(binary.LittleEndian.Uint64(stored))
	day := int64(int32(binary.LittleEndian.Uint32(stored[8:]))) - julianEpochDay
	n := value.Wide(day).Mul(value.Wide(nanosPerDay)).Add(value.Wide(nanos))
	if nanos >= 0 {
		return n
	}
	earliest := value.Wide(math.MinInt64).Mul(value.Wide(1000))
	if n.Less(earliest) {
		return n.Sub(earliest).Sub(earliest) // Twice -earliest is 2^64 microseconds.
	}
	return n
}

// fromFloat16 reads an IEEE 754 half: a sign, five bits of exponent and ten of fraction.
func fromFloat16(half uint16) float64 {
	const fractionBits, bias, highestExponent = 10, 15, 0x1F
	exponent := int(half >> fractionBits & highestExponent)
	fraction := float64(half & (1<<fractionBits - 1))
	var size float64
	switch {
	case exponent == 0:
		size = math.Ldexp(fraction, 1-bias-fractionBits)
	case exponent < highestExponent:
		size = math.Ldexp(1<<fractionBits+fraction, exponent-bias-fractionBits)
	case fraction == 0:
		size = math.Inf(1)
	default:
		size = math.NaN()
	}
	return math.Copysign(size, float64(int16(half)))
}

func unpackBooleans(packed []byte, n int) ([]byte, error) {
	if len(packed)*8 < n {
		return nil, damaged("a page is too short for its %d booleans", n)
	}
	out := borrow(4 * n)
	values := cast[int32](out)
	for i := range values {
		values[i] = int32(packed[i/8] >> (i % 8) & 1)
	}
	return out, nil
}
