package value

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/schema"
)

var (
	errOutOfRange = errors.New("it is out of range")
	errTooPrecise = errors.New("it has too many fractional digits")
	errNotNumber  = errors.New("it is not a number")

	// Lenient decoding would drop the last bits of a word that is not base64 at all.
	paddedBase64, bareBase64 = base64.StdEncoding.Strict(), base64.RawStdEncoding.Strict()
)

// Misfit describes a value that a type cannot hold, and why.
func Misfit(text string, t schema.Type, why error) error {
	const shown = 60
	if len(text) > shown {
		text = strings.ToValidUTF8(text[:shown], "") + "..."
	}
	t.NotNull = false
	return fmt.Errorf("%q does not fit %s: %w", text, t, why)
}

// Parse reads a scalar from text. It never rounds or truncates, except that a
// float takes the nearest value of its width.
func Parse(t schema.Type, text string) (Datum, error) {
	d, err := parse(t, text)
	if err == nil {
		err = Check(t, d)
	}
	if err != nil {
		return Null, Misfit(text, t, err)
	}
	return d, nil
}

// ParseInput is Parse for a value that is to be stored. It is stricter with floats. A FLOAT still takes the nearest value
// to 0.1, but it refuses 16777217, a whole number that it would change, and 1e-60, which would become zero.
func ParseInput(t schema.Type, text string) (Datum, error) {
	d, err := Parse(t, text)
	if err == nil && t.Kind.IsFloat() {
		if err = checkNearest(t.Kind, text, d); err != nil {
			return Null, Misfit(text, t, err)
		}
	}
	return d, err
}

func checkNearest(kind schema.Kind, text string, d Datum) error {
	size := math.Abs(d.Float(kind))
	exactUpTo := float64(1 << 53)
	if kind == schema.Float {
		exactUpTo = 1 << 24
	}
	switch {
	case size == 0 && !KeepsDigits(kind, text, d):
		return errOutOfRange
	case size >= exactUpTo && !strings.ContainsAny(text, ".eE") && !KeepsDigits(kind, text, d):
		return errors.New("it has too many digits")
	}
	return nil
}

// KeepsDigits reports whether the float that was read from a text prints as the same number, given as many digits.
func KeepsDigits(kind schema.Kind, text string, d Datum) bool {
	digits := func(number string) string {
		if e := strings.IndexAny(number, "eE"); e >= 0 {
			number = number[:e]
		}
		return strings.Trim(strings.Replace(number, ".", "", 1), "+-0")
	}
	f := d.Float(kind)
	given := digits(text)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return true
	}
	const mostDigits = 800 // in any float's exact value
	return given == digits(strconv.FormatFloat(f, 'e', -1, slotBits(kind))) ||
		given == digits(strconv.FormatFloat(f, 'e', min(len(given), mostDigits)-1, slotBits(kind)))
}

func parse(t schema.Type, text string) (Datum, error) {
	switch k := t.Kind; {
	case k.IsText():
		return Datum{Bytes: []byte(text)}, nil
	case k.IsBinary():
		b, err := paddedBase64.DecodeString(text)
		if err != nil {
			if b, err = bareBase64.DecodeString(text); err != nil {
				return Null, errors.New("it is not base64")
			}
		}
		return Datum{Bytes: b}, nil
	case k == schema.Boolean:
		isTrue := strings.EqualFold(text, "true")
		if isTrue || strings.EqualFold(text, "false") {
			return Bool(isTrue), nil
		}
		return Null, errors.New("it is neither true nor false")
	case k.IsFloat():
		f, err := strconv.ParseFloat(text, slotBits(k))
		if errors.Is(err, strconv.ErrRange) {
			return Null, errOutOfRange
		}
		if err != nil || strings.ContainsAny(text, "_xX") { // Go also reads 1_000 and hexadecimal.
			return Null, errNotNumber
		}
		return Float(k, f), nil
	case k.IsInteger(), k == schema.Decimal:
		n, err := parseFixed(text, t.Scale)
		return Datum{Num: n}, err
	case k == schema.Time:
		clock, rest, ok := cutClock(text)
		if !ok || rest != "" {
			return Null, errors.New("it is not a time such as 13:45:00")
		}
		return FromClock(clock)
	case k == schema.Date:
		day, rest, ok := cutDate(text)
		if !ok || rest != "" {
			return Null, errors.New("it is not a date such as 2026-01-31")
		}
		return FromTime(t, day)
	case k.IsTimestamp():
		at, err := parseTimestamp(text, k == schema.TimestampLTZ)
		if err != nil {
			return Null, err
		}
		return FromTime(t, at)
	}
	return Null, errors.New("it is not a scalar")
}

// parseFixed reads a decimal number, with an optional exponent, as a multiple of 10^-scale.
func parseFixed(text string, scale int) (Int128, error) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && scale == 0 {
		return Wide(n), nil
	}
	exponent := 0
	if e := strings.IndexAny(text, "eE"); e >= 0 {
		power, err := strconv.ParseInt(text[e+1:], 10, 16)
		if err != nil {
			return Int128{}, errNotNumber
		}
		text = text[:e]
		exponent = int(power)
	}
	text, negative := cutSign(text)
	whole, fraction, _ := strings.Cut(text, ".")
	digits := whole + fraction
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return Int128{}, errNotNumber
	}
	significant := strings.TrimRight(digits, "0")
	// The result is the significant digits, followed by so many zeros.
	zeros := scale + exponent - len(fraction) + len(digits) - len(significant)
	significant = strings.TrimLeft(significant, "0")
	switch {
	case significant == "":
		return Int128{}, nil
	case zeros < 0:
		return Int128{}, errTooPrecise
	case len(significant)+zeros > 38:
		return Int128{}, errOutOfRange
	}
	var n Int128
	for _, digit := range []byte(significant) {
		n = n.Mul(Wide(10)).Add(Wide(int64(digit - '0')))
	}
	n = n.Mul(Pow10(zeros))
	if negative {
		n = n.Negate()
	}
	return n, nil
}

func cutSign(text string) (rest string, negative bool) {
	if rest, found := strings.CutPrefix(text, "-"); found {
		return rest, true
	}
	return strings.TrimPrefix(text, "+"), false
}

// cutDigits reads a number of between least and most digits.
func cutDigits(text string, least, most int) (n int, rest string, ok bool) {
	end := 0
	for ; end < min(most, len(text)) && '0' <= text[end] && text[end] <= '9'; end++ {
		n = 10*n + int(text[end]-'0')
	}
	return n, text[end:], end >= least
}

// cutField reads a separator and two digits.
func cutField(text, separator string) (n int, rest string, ok bool) {
	rest, ok = strings.CutPrefix(text, separator)
	if !ok {
		return 0, text, false
	}
	return cutDigits(rest, 2, 2)
}

func cutDate(text string) (day time.Time, rest string, ok bool) {
	text, negative := cutSign(text)
	year, rest, okYear := cutDigits(text, 4, 9)
	month, rest, okMonth := cutField(rest, "-")
	date, rest, okDate := cutField(rest, "-")
	if negative {
		year = -year
	}
	day = time.Date(year, time.Month(month), date, 0, 0, 0, 0, time.UTC)
	return day, rest, okYear && okMonth && okDate && int(day.Month()) == month && day.Day() == date
}

func cutClock(text string) (clock time.Duration, rest string, ok bool) {
	hour, rest, okHour := cutDigits(text, 2, 2)
	minute, rest, okMinute := cutField(rest, ":")
	ok = okHour && okMinute
	var second, nanos int
	if ok && strings.HasPrefix(rest, ":") {
		second, rest, ok = cutField(rest, ":")
		if fraction, has := strings.CutPrefix(rest, "."); ok && has {
			nanos, rest, ok = cutDigits(fraction, 1, 9)
			nanos *= int(Pow10(9 - (len(fraction) - len(rest))).LowBits())
		}
	}
	clock = time.Duration(hour*3600+minute*60+second)*time.Second + time.Duration(nanos)
	return clock, rest, ok && hour < 24 && minute < 60 && second < 60
}

// parseTimestamp takes a timestamp without an offset to be in UTC.
func parseTimestamp(text string, mayHaveOffset bool) (time.Time, error) {
	errSyntax := errors.New("it is not a timestamp such as 2026-01-31T13:45:00")
	day, rest, ok := cutDate(text)
	if ok && rest == "" {
		return day, nil
	}
	if !ok || rest[0] != 'T' && rest[0] != ' ' {
		return day, errSyntax
	}
	clock, zone, ok := cutClock(rest[1:])
	if !ok {
		return day, errSyntax
	}
	if zone == "" {
		return day.Add(clock), nil
	}
	for _, layout := range []string{"Z07:00", "Z0700", "Z07", "Z07:00:00"} {
		if parsed, err := time.Parse(layout, zone); err == nil {
			if !mayHaveOffset {
				return day, errors.New("it has a time zone, and the type has none")
			}
			_, offset := parsed.Zone()
			return day.Add(clock - time.Duration(offset)*time.Second), nil
		}
	}
	return day, errSyntax
}

// FromClock returns a TIME.
func FromClock(sinceMidnight time.Duration) (Datum, error) {
	if sinceMidnight%time.Millisecond != 0 {
		return Null, errors.New("Paimon keeps times in milliseconds") //nolint:staticcheck // A proper noun.
	}
	return Int(sinceMidnight.Milliseconds()), nil
}

// FromTime returns a date or a timestamp. A type without a zone takes the wall clock of at.
func FromTime(t schema.Type, at time.Time) (Datum, error) {
	seconds := at.Unix()
	if t.Kind != schema.TimestampLTZ {
		_, offset := at.Zone()
		seconds += int64(offset)
	}
	if t.Kind == schema.Date {
		if seconds%secondsPerDay != 0 || at.Nanosecond() != 0 {
			return Null, errors.New("it has a time of day")
		}
		return Int(seconds / secondsPerDay), nil
	}
	n, exact := Rescale(Wide(seconds).Mul(Pow10(9)).Add(Wide(int64(at.Nanosecond()))), 9, Scale(t))
	if !exact {
		return Null, errTooPrecise
	}
	return Datum{Num: n}, nil
}

// Check returns an error if the type cannot hold the value, which must not be null.
func Check(t schema.Type, d Datum) error {
	fits := true
	switch k := t.Kind; {
	case k.IsText() && !utf8.Valid(d.Bytes):
		return errors.New("it is not UTF-8")
	case k.IsText() || k.IsBinary():
		if len(prefix(k, d.Bytes, t.Precision)) < len(d.Bytes) {
			return errors.New("it is too long")
		}
	case k == schema.Decimal:
		fits = FitsDigits(d.Num, t.Precision)
	case k == schema.Time:
		fits = FitsBits(d.Num, 64) && 0 <= d.Int() && d.Int() < millisPerDay
	case k.IsTimestamp():
		if _, exact := Rescale(d.Num, Scale(t), t.Precision); !exact {
			return errTooPrecise
		}
		fits = FitsBits(d.Num, 64)
		if LayoutOf(t) == Width128 { // Parquet's INT96 has 32 bits for the day.
			days, _ := FloorDiv(d.Num, millisPerDay*nanosPerMill)
			fits = FitsBits(days, 64) && math.Abs(float64(int64(days.LowBits()))) < 1<<30
		}
	default:
		fits = FitsBits(d.Num, slotBits(k))
	}
	if !fits {
		return errOutOfRange
	}
	return nil
}
