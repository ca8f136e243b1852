package value

import (
	"errors"
	"math/big"

	"github.com/tamp-lake/tamp/schema"
)

// Converter turns a value that is not null into one of another type.
type Converter func(Datum) (Datum, error)

func isExactNumber(k schema.Kind) bool { return k.IsInteger() || k == schema.Decimal }

// Lossless returns the conversion that input goes through, which fails on any value
// that would change. It returns nil if the types are unrelated. Results still need [Check].
func Lossless(from, to schema.Type) Converter {
	convert := lossless(from, to)
	if convert == nil {
		return nil
	}
	return func(d Datum) (Datum, error) {
		result, err := convert(d)
		if err == nil && LayoutOf(to) < Width128 {
			err = Check(to, result) // Once a vector has cut the value to 32 or 64 bits, it is too late to check.
		}
		if err != nil {
			return Null, Misfit(Format(from, d), to, err)
		}
		return result, nil
	}
}

func lossless(from, to schema.Type) Converter {
	rescale := func(scale int) Converter {
		return func(d Datum) (Datum, error) {
			n, exact := Rescale(d.Num, scale, Scale(to))
			switch {
			case exact:
				return Datum{Num: n}, nil
			case scale > Scale(to):
				return Null, errTooPrecise
			}
			return Null, errOutOfRange
		}
	}
	f, t := from.Kind, to.Kind
	switch {
	case f.IsNested() || t.IsNested():
		return nil
	case isExactNumber(f) && isExactNumber(t), f.IsTimestamp() && t.IsTimestamp():
		return rescale(Scale(from))
	case f.IsFloat() && t.IsFloat():
		return func(d Datum) (Datum, error) {
			result := Float(t, d.Float(f))
			if Compare(f, Float(f, result.Float(t)), d) != 0 {
				return Null, errTooPrecise
			}
			return result, nil
		}
	case f == t, LayoutOf(from) == Bytes && LayoutOf(to) == Bytes:
		return func(d Datum) (Datum, error) { return d, nil }
	case f.IsInteger() && t.IsFloat():
		return func(d Datum) (Datum, error) {
			result := Float(t, float64(d.Int()))
			if big.NewFloat(result.Float(t)).Cmp(new(big.Float).SetInt64(d.Int())) != 0 {
				return Null, errors.New("it has too many digits")
			}
			return result, nil
		}
	case f == schema.Date && t.IsTimestamp(), f.IsTimestamp() && t == schema.Date:
		return func(d Datum) (Datum, error) { return FromTime(to, ToTime(from, d)) }
	case f.IsText(), f.IsFloat() && isExactNumber(t), f == schema.Decimal && t.IsFloat():
		return func(d Datum) (Datum, error) {
			text := Format(from, d)
			result, err := parse(to, text)
			if err == nil && t.IsFloat() {
				err = checkNearest(t, text, result)
			}
			return result, err
		}
	}
	return nil
}
