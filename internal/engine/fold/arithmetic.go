package fold

import (
	"errors"
	"math/big"

	"github.com/tamp-lake/tamp/internal/base/sentinel"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
)

// ErrOverflow matches the error of a sum or a product that its column cannot hold.
var ErrOverflow = errors.New("an aggregate overflows its column")

var errRetractZero = errors.New("a product cannot retract zero")

// direction says whether a value is added to a sum or a product, or taken back out of it.
type direction bool

const (
	adding     direction = false
	retracting direction = true
)

// arithmetic is sum and product.
type arithmetic struct {
	v      *column.Vector
	column *spec.Column
	total  value.Datum
}

func (a *arithmetic) input(row int32) value.Datum {
	if row == null {
		return value.Null
	}
	return a.v.Datum(int(row))
}

func (a *arithmetic) seed(row int32) { a.total = a.input(row) }

func (a *arithmetic) result() int32 {
	a.v.Append(a.total)
	return int32(a.v.Len - 1)
}

func (a *arithmetic) add(row int32) (err error) {
	switch x := a.input(row); {
	case x.Null:
	case a.total.Null:
		a.total = x
	case a.column.Function == "sum":
		a.total, err = a.plus(x, adding)
	default:
		a.total, err = a.times(x, adding)
	}
	return err
}

func (a *arithmetic) retract(row int32) (err error) {
	x := a.input(row)
	kind := a.v.Type.Kind
	switch {
	case x.Null, a.total.Null && a.column.Function == "product":
	case a.column.Function == "product":
		a.total, err = a.times(x, retracting)
	case a.total.Null && kind.IsFloat():
		a.total = value.Float(kind, -x.Float(kind))
	case a.total.Null:
		a.total, err = a.fit(x.Num.Negate())
	default:
		a.total, err = a.plus(x, retracting)
	}
	return err
}

// plus and times work on floats in 64 bits, which rounds to the same FLOAT as 32 would.
func (a *arithmetic) plus(x value.Datum, d direction) (value.Datum, error) {
	switch kind := a.v.Type.Kind; {
	case kind.IsFloat() && d == retracting:
		return value.Float(kind, a.total.Float(kind)-x.Float(kind)), nil
	case kind.IsFloat():
		return value.Float(kind, a.total.Float(kind)+x.Float(kind)), nil
	case d == retracting:
		return a.fit(a.total.Num.Sub(x.Num))
	}
	return a.fit(a.total.Num.Add(x.Num))
}

func (a *arithmetic) times(x value.Datum, d direction) (value.Datum, error) {
	t := a.v.Type
	switch {
	case t.Kind.IsFloat() && d == retracting:
		return value.Float(t.Kind, a.total.Float(t.Kind)/x.Float(t.Kind)), nil
	case t.Kind.IsFloat():
		return value.Float(t.Kind, a.total.Float(t.Kind)*x.Float(t.Kind)), nil
	case d == retracting && x.Num.Sign() == 0:
		return value.Null, errRetractZero
	case t.Kind.IsInteger() && d == retracting:
		quotient, _ := a.total.Num.Div(x.Num)
		return a.fit(quotient)
	case t.Kind.IsInteger():
		return a.fit(a.total.Num.Mul(x.Num))
	}
	by, over := x.Num.BigInt(), value.Pow10(t.Scale).BigInt()
	if d == retracting {
		by, over = over, by
	}
	n, fits := value.RoundHalfUp(new(big.Int).Mul(a.total.Num.BigInt(), by), over, t.Precision)
	if !fits {
		return value.Null, a.overflow()
	}
	return value.Datum{Num: n}, nil
}

// fit makes a result a value of the column. An integer wraps around, as in Paimon 2.1.0. A decimal of up to 18 digits
// may outgrow its precision, as in Java, while it fits its 32 or 64 bits. Beyond that, where Java would store
// a wrong value or null, fit fails.
func (a *arithmetic) fit(n value.Int128) (value.Datum, error) {
	var fits bool
	switch t := a.v.Type; {
	case t.Kind.IsInteger():
		wrapped, err := value.WrapInteger(t.Kind, n)
		if err == nil || !a.column.FailOnOverflow {
			return wrapped, nil
		}
	case a.v.Layout == value.Width32:
		fits = value.FitsBits(n, 32)
	case a.v.Layout == value.Width64:
		fits = value.FitsBits(n, 64)
	default:
		fits = value.FitsDigits(n, t.Precision)
	}
	if !fits {
		return value.Null, a.overflow()
	}
	return value.Datum{Num: n}, nil
}

func (a *arithmetic) overflow() error {
	t := a.v.Type
	t.NotNull = false
	return sentinel.Errorf(ErrOverflow, "the %s overflows %s; give the column a wider type", a.column.Function, t)
}
