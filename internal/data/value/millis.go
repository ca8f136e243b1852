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
	const leastSeconds = math.MinInt64 / 2000 // leaves room to multiply, and for callers to subtract a time window
	return max(d.Int(), leastSeconds) * 1000
}

// FirstFrom returns the least value of a type whose Millis is at least millis.
// An integer may count seconds or milliseconds, and the result counts as the value other does.
func FirstFrom(t schema.Type, other Datum, millis int64) Datum {
	roundedUp := func(unit int64) Datum {
		if millis%unit > 0 {
			return Int(millis/unit + 1)
		}
		return Int(millis / unit)
	}
	switch {
	case t.Kind.IsTimestamp():
		return Datum{Num: Wide(millis).Mul(Pow10(Scale(t) - 3))}
	case t.Kind == schema.Date:
		return roundedUp(millisPerDay)
	case other.Int() >= MillisFrom:
		return Int(millis)
	}
	return roundedUp(1000)
}
