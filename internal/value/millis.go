package value

import (
	"math"

	"github.com/tamp-lake/tamp/schema"
)

// MillisFrom is the least BIGINT that is taken for milliseconds rather than seconds.
const MillisFrom = 1_000_000_000_000

// Millis returns a timestamp, a DATE, or an integer that counts from 1970, in milliseconds.
func Millis(t schema.Type, d Datum) int64 {
	switch {
	case t.Kind.IsTimestamp(), t.Kind == schema.Date:
		return ToTime(t, d).UnixMilli()
	case d.Int() >= MillisFrom:
		return d.Int()
	}
	return max(d.Int(), math.MinInt64/2000) * 1000
}

// FirstFrom returns the least value, in the unit of another, whose Millis is not below a time.
func FirstFrom(t schema.Type, other Datum, millis int64) Datum {
	roundedUp := func(unit int64) Datum { return Int(millis/unit + max(min(millis%unit, 1), 0)) }
	switch {
	case t.Kind.IsTimestamp():
		return Datum{Num: Wide(millis).Mul(Pow10(Scale(t) - 3))}
	case t.Kind == schema.Date:
		return roundedUp(secondsPerDay * 1000)
	case other.Int() >= MillisFrom:
		return Int(millis)
	}
	return roundedUp(1000)
}
