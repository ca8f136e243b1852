package value

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/schema"
)

// ErrOverflow is returned beside the result of a cast in which Java would wrap the value,
// cut it, or make it null. Readers ignore the error and take that result, as Java does.
var ErrOverflow = errors.New("it overflows")

// Cast returns Java's conversion for a column whose type was changed, or nil if
// there is none. A type WITH LOCAL TIME ZONE is cast in this process's time zone, as in Java.
func Cast(from, to schema.Type) Converter {
	f, t := from.Kind, to.Kind
	switch {
	case f.IsNested() || t.IsNested():
		return nil
	case f.IsBinary() && t.IsText():
		return func(d Datum) (Datum, error) { return d, nil }
	case t.IsText(), t.IsBinary() && LayoutOf(from) == Bytes:
		return func(d Datum) (Datum, error) { return castToText(to, javaText(from, d)) }
	case f.IsText():
		return func(d Datum) (Datum, error) { return CastText(to, string(d.Bytes)) }
	case f == t && (f == schema.Time || f == schema.Date || f == schema.Boolean):
		return func(d Datum) (Datum, error) { return d, nil }
	case f.IsInteger() && t == schema.Boolean:
		return func(d Datum) (Datum, error) { return Bool(d.Int() != 0), nil }
	case (isExactNumber(f) || f.IsFloat() || f == schema.Boolean) && (isExactNumber(t) || t.IsFloat()):
		return func(d Datum) (Datum, error) { return castNumber(from, to, d) }
	case f.IsTimestamp() && (t.IsTimestamp() || t == schema.Date || t == schema.Time):
		return func(d Datum) (Datum, error) { return fromWallClock(to, wallClock(from, d), f == t) }
	case f.IsTimestamp() && (t == schema.Int || t == schema.BigInt):
		return func(d Datum) (Datum, error) {
			millis, _ := splitMillis(from, d)
			return WrapInteger(t, Wide(millis/1000))
		}
	case t.IsTimestamp() && (f == schema.Int || f == schema.BigInt):
		return func(d Datum) (Datum, error) {
			at := time.Unix(d.Int(), 0).In(zoneOf(to))
			to := to
			to.Kind = schema.Timestamp // Java keeps the local wall clock, even in a zoned type.
			return fromWallClock(to, at, false)
		}
	case t.IsTimestamp() && f == schema.Date:
		return func(d Datum) (Datum, error) { return fromWallClock(to, ToTime(from, d), false) }
	case t.IsTimestamp() && f == schema.Time:
		return func(d Datum) (Datum, error) { return fromWallClock(to, time.UnixMilli(d.Int()).UTC(), false) }
	}
	return nil
}

func zoneOf(t schema.Type) *time.Location {
	if t.Kind == schema.TimestampLTZ {
		return time.Local
	}
	return time.UTC
}

func wallClock(t schema.Type, d Datum) time.Time { return ToTime(t, d).In(zoneOf(t)) }

// fromWallClock cuts a time down to what the type holds. Unless sameInstant is set, it keeps what the
// clock shows rather than the instant: 12:00 in at's zone becomes 12:00 in the type's zone.
func fromWallClock(to schema.Type, at time.Time, sameInstant bool) (Datum, error) {
	year, month, day := at.Date()
	hour, minute, second := at.Clock()
	switch {
	case to.Kind == schema.Date:
		return FromTime(to, time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
	case to.Kind == schema.Time:
		return Int(int64((hour*3600+minute*60+second)*1000 + at.Nanosecond()/nanosPerMill)), nil
	case !sameInstant:
		at = time.Date(year, month, day, hour, minute, second, at.Nanosecond(), zoneOf(to))
	}
	d, err := FromTime(to, at.Truncate(time.Duration(Pow10(9-to.Precision).LowBits())))
	if err == nil {
		err = Check(to, d)
	}
	return d, err
}

// WrapInteger cuts n to an integer type's width.
func WrapInteger(kind schema.Kind, n Int128) (Datum, error) {
	shift := 64 - slotBits(kind)
	d := Int(int64(n.LowBits()) << shift >> shift)
	if d.Num != n {
		return d, ErrOverflow
	}
	return d, nil
}

func castNumber(from, to schema.Type, d Datum) (Datum, error) {
	f, t := from.Kind, to.Kind
	switch {
	case f.IsFloat() && t.IsFloat():
		cast := Float(t, d.Float(f))
		if math.IsInf(cast.Float(t), 0) && !math.IsInf(d.Float(f), 0) {
			return cast, ErrOverflow
		}
		return cast, nil
	case f.IsFloat() && t.IsInteger():
		return truncateFloat(t, d.Float(f))
	case f.IsFloat():
		return roundDecimal(to, strconv.FormatFloat(d.Float(f), 'e', -1, 64))
	case t == schema.Decimal:
		return roundDecimal(to, string(appendDecimal(nil, d.Num, from.Scale)))
	case t.IsInteger() && from.Scale == 0:
		return WrapInteger(t, d.Num)
	case t.IsInteger():
		whole, _ := d.Num.Div(Pow10(from.Scale))
		return WrapInteger(t, whole)
	case f != schema.Decimal && t == schema.Float:
		return Float(t, float64(float32(d.Int()))), nil
	case from.Precision <= 18:
		return Float(t, float64(d.Int())/float64(Pow10(from.Scale).LowBits())), nil
	}
	nearest, _ := new(big.Rat).SetFrac(d.Num.BigInt(), Pow10(from.Scale).BigInt()).Float64()
	return Float(to.Kind, nearest), nil
}

// truncateFloat saturates at 32 or 64 bits and then wraps, as Java's casts do.
func truncateFloat(to schema.Kind, f float64) (Datum, error) {
	highest := int64(math.MaxInt64) >> (64 - max(slotBits(to), 32))
	var n int64
	f = math.Trunc(f)
	switch {
	case f >= float64(highest)+1:
		n = highest
	case f < float64(-highest-1):
		n = -highest - 1
	case !math.IsNaN(f):
		return WrapInteger(to, Wide(int64(f)))
	}
	d, _ := WrapInteger(to, Wide(n))
	return d, ErrOverflow
}

func roundDecimal(to schema.Type, text string) (Datum, error) {
	if _, err := parseFixed(text, to.Scale); errors.Is(err, errNotNumber) {
		return Null, Misfit(text, to, err)
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return Null, Misfit(text, to, errNotNumber)
	}
	scaled := new(big.Int).Mul(exact.Num(), Pow10(to.Scale).BigInt())
	if n, fits := RoundHalfUp(scaled, exact.Denom(), to.Precision); fits {
		return Datum{Num: n}, nil
	}
	return Null, ErrOverflow
}

// CastText reads text as Java's casts do, which round where Parse refuses.
func CastText(to schema.Type, text string) (Datum, error) {
	switch k := to.Kind; {
	case LayoutOf(to) == Bytes:
		return Datum{Bytes: fit(to, []byte(text))}, nil
	case k == schema.Decimal:
		return roundDecimal(to, text)
	case k == schema.Boolean && slices.Contains([]string{"t", "y", "yes", "1"}, strings.ToLower(text)):
		return Bool(true), nil
	case k == schema.Boolean && slices.Contains([]string{"f", "n", "no", "0"}, strings.ToLower(text)):
		return Bool(false), nil
	case k.IsInteger():
		if whole, fraction, _ := strings.Cut(text, "."); strings.Trim(fraction, "0123456789") == "" {
			text = whole
		}
	case k.IsFloat():
		text = strings.TrimSpace(text)
	case k.IsTimestamp():
		at, err := parseTimestamp(text, false)
		if err != nil {
			return Null, Misfit(text, to, err)
		}
		return fromWallClock(to, at, false)
	}
	return Parse(to, text)
}

// javaText is the text of a value that is cast to a string.
func javaText(t schema.Type, d Datum) []byte {
	switch {
	case LayoutOf(t) == Bytes:
		return d.Bytes
	case t.Kind == schema.Time:
		return AppendJavaTime(nil, t, d)
	case t.Kind.IsTimestamp():
		return AppendJavaTimestamp(nil, wallClock(t, d), t.Precision)
	}
	return AppendText(nil, t, d)
}

// AppendJavaTime spells a TIME with up to its precision in digits, and at least one unless that is zero.
func AppendJavaTime(dst []byte, t schema.Type, d Datum) []byte {
	clock := time.UnixMilli(d.Int()).UTC()
	dst = clock.AppendFormat(dst, time.TimeOnly)
	if t.Precision == 0 {
		return dst
	}
	fraction := clock.Format(".999")
	if fraction == "" {
		fraction = ".0"
	}
	return append(dst, fraction[:min(len(fraction), 1+t.Precision)]...)
}

// AppendJavaTimestamp spells a timestamp with exactly the given fractional digits.
func AppendJavaTimestamp(dst []byte, at time.Time, digits int) []byte {
	dst = at.AppendFormat(dst, time.DateTime)
	if digits == 0 {
		return dst
	}
	return at.AppendFormat(dst, ".000000000"[:1+digits])
}

func castToText(to schema.Type, b []byte) (Datum, error) {
	d := Datum{Bytes: fit(to, b)}
	lost := b[min(len(b), len(d.Bytes)):]
	if len(lost) > 0 && (to.Kind.IsBinary() || len(bytes.TrimLeft(lost, " ")) > 0) {
		return d, ErrOverflow
	}
	return d, nil
}

// fit cuts text or binary to a type's length, and pads it if that is fixed.
func fit(t schema.Type, b []byte) []byte {
	b = slices.Clip(prefix(t.Kind, b, t.Precision))
	switch t.Kind {
	case schema.Char:
		return append(b, bytes.Repeat([]byte(" "), t.Precision-utf8.RuneCount(b))...)
	case schema.Binary:
		return append(b, make([]byte, t.Precision-len(b))...)
	}
	return b
}
