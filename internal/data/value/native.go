package value

import (
	"database/sql/driver"
	"encoding"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/apache/arrow-go/v18/arrow/decimal128"

	"github.com/tamp-lake/tamp/schema"
)

var stringType = schema.Type{Kind: schema.VarChar, Precision: schema.Unbounded}

// FromGo converts a Go value to a scalar without loss. It takes booleans,
// numbers, strings (as [Parse] reads them), byte slices, time.Time,
// time.Duration for a TIME, pointers to these, and any driver.Valuer or
// encoding.TextMarshaler.
func FromGo(t schema.Type, v reflect.Value) (Datum, error) {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if !v.IsValid() {
		return Null, nil
	}
	if v.Type().PkgPath() != "" { // Only a named type has methods.
		if d, handled, err := fromNamed(t, v); handled {
			return d, err
		}
	}
	var (
		from schema.Type
		d    Datum
	)
	switch {
	case v.Kind() == reflect.Bool:
		from, d = schema.Type{Kind: schema.Boolean}, Bool(v.Bool())
	case v.CanInt():
		from, d = schema.Type{Kind: schema.BigInt}, Int(v.Int())
	case v.CanUint():
		from, d = schema.Type{Kind: schema.Decimal, Precision: 20}, Datum{Num: decimal128.FromU64(v.Uint())}
	case v.CanFloat() && t.Kind == schema.Float && math.Abs(v.Float()) <= math.MaxFloat32:
		return Float(t.Kind, v.Float()), nil // the nearest, as for text
	case v.CanFloat():
		from.Kind = schema.Double
		if v.Kind() == reflect.Float32 {
			from.Kind = schema.Float
		}
		d = Float(from.Kind, v.Float())
	case v.Kind() == reflect.String:
		from, d = stringType, Datum{Bytes: []byte(v.String())}
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		if v.IsNil() && !t.NotNull {
			return Null, nil
		}
		from, d = schema.Type{Kind: schema.VarBinary}, Datum{Bytes: v.Bytes()}
	}
	convert := Lossless(from, t)
	if from.Kind == 0 || convert == nil {
		return Null, fmt.Errorf("a Go %s cannot be stored as %s", v.Type(), t)
	}
	return convert(d)
}

func fromNamed(t schema.Type, v reflect.Value) (d Datum, handled bool, err error) {
	boxed := v.Interface()
	if v.CanAddr() {
		boxed = v.Addr().Interface()
	}
	checked := func(d Datum, err error) (Datum, bool, error) {
		if err == nil {
			err = Check(t, d)
		}
		if err != nil {
			return Null, true, Misfit(fmt.Sprint(v), t, err)
		}
		return d, true, nil
	}
	if at, ok := reflect.TypeAssert[time.Time](v); ok && (t.Kind == schema.Date || t.Kind.IsTimestamp()) {
		return checked(FromTime(t, at))
	}
	if clock, ok := reflect.TypeAssert[time.Duration](v); ok && t.Kind == schema.Time {
		return checked(FromClock(clock))
	}
	if valuer, ok := boxed.(driver.Valuer); ok {
		inner, err := valuer.Value()
		if err == nil {
			d, err = FromGo(t, reflect.ValueOf(inner))
		}
		return d, true, err
	}
	if marshaler, ok := boxed.(encoding.TextMarshaler); ok && (t.Kind.IsText() || v.Kind() == reflect.Struct) {
		text, err := marshaler.MarshalText()
		if err == nil {
			d, err = Parse(t, string(text))
		}
		return d, true, err
	}
	return Null, false, nil
}
