package value

import (
	"bytes"
	"encoding/base64"
	"math"
	"strconv"
	"time"

	"github.com/tamp-lake/tamp/schema"
)

const (
	secondsPerDay = 86_400
	millisPerDay  = 1000 * secondsPerDay
)

// Format spells a value for a message.
func Format(t schema.Type, d Datum) string {
	if d.Null {
		return "null"
	}
	return string(AppendText(nil, t, d))
}

// AppendText spells a value that is not null, as Parse reads it: decimals with
// their whole scale, times in ISO 8601, binary in base64, floats as Java prints them.
func AppendText(dst []byte, t schema.Type, d Datum) []byte {
	switch k := t.Kind; {
	case k.IsText():
		return append(dst, d.Bytes...)
	case k.IsBinary():
		return base64.StdEncoding.AppendEncode(dst, d.Bytes)
	case k == schema.Boolean:
		return strconv.AppendBool(dst, d.Int() != 0)
	case k.IsFloat():
		return appendFloat(dst, k, d.Float(k))
	case k == schema.Decimal:
		return appendDecimal(dst, d.Num, t.Scale)
	case k == schema.Date:
		return AppendDate(dst, ToTime(t, d))
	case k == schema.Time:
		return time.UnixMilli(d.Int()).UTC().AppendFormat(dst, "15:04:05.999")
	case k == schema.Timestamp:
		at := ToTime(t, d)
		return at.AppendFormat(AppendDate(dst, at), "T15:04:05.999999999")
	case k == schema.TimestampLTZ:
		at := ToTime(t, d)
		return at.AppendFormat(AppendDate(dst, at), "T15:04:05.999999999Z")
	}
	return strconv.AppendInt(dst, d.Int(), 10)
}

// AppendDate spells a date in ISO 8601, which signs years past 9999.
func AppendDate(dst []byte, at time.Time) []byte {
	if at.Year() > 9999 {
		dst = append(dst, '+')
	}
	return at.AppendFormat(dst, time.DateOnly)
}

// ToTime returns a date or a timestamp, in UTC.
func ToTime(t schema.Type, d Datum) time.Time {
	if t.Kind == schema.Date {
		return time.Unix(d.Int()*secondsPerDay, 0).UTC()
	}
	millis, nanos := splitMillis(t, d)
	return time.UnixMilli(millis).Add(time.Duration(nanos)).UTC()
}

func appendDecimal(dst []byte, n Int128, scale int) []byte {
	if n.Sign() < 0 {
		dst = append(dst, '-')
		n = n.Negate()
	}
	var scratch [40]byte
	digits := strconv.AppendUint(scratch[:0], n.LowBits(), 10)
	if n.HighBits() != 0 {
		digits = n.BigInt().Append(scratch[:0], 10)
	}
	whole := max(len(digits)-scale, 0)
	dst = append(dst, digits[:whole]...)
	if whole == 0 {
		dst = append(dst, '0')
	}
	if scale > 0 {
		dst = append(dst, '.')
	}
	for range scale - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits[whole:]...)
}

func appendFloat(dst []byte, kind schema.Kind, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...)
	}
	notation := byte('E')
	if size := math.Abs(f); size == 0 || 1e-3 <= size && size < 1e7 {
		notation = 'f'
	}
	var scratch [32]byte
	digits, exponent, scientific := bytes.Cut(strconv.AppendFloat(scratch[:0], f, notation, -1, slotBits(kind)), []byte("E"))
	dst = append(dst, digits...)
	if bytes.IndexByte(digits, '.') < 0 {
		dst = append(dst, ".0"...)
	}
	if scientific {
		power, _ := strconv.ParseInt(string(exponent), 10, 64)
		dst = strconv.AppendInt(append(dst, 'E'), power, 10)
	}
	return dst
}
