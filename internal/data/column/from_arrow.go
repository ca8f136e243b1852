package column

import (
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/decimal128"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// The unbounded text and binary types.
var (
	String = schema.Type{Kind: schema.VarChar, Precision: schema.Unbounded}
	Binary = schema.Type{Kind: schema.VarBinary, Precision: schema.Unbounded}
)

// FromArrow returns an array as a vector of the nearest Paimon type, sharing the array's memory. It does not convert to
// the wanted type; Conform does that. It needs that type only to tell a decimal from a timestamp that an Exporter
// with WideTimestamps wrote as one.
func FromArrow(a arrow.Array, wanted schema.Type) (*Vector, error) {
	switch a := a.(type) {
	case array.ExtensionArray:
		return FromArrow(a.Storage(), wanted)
	case *array.Null:
		return Nulls(String, a.Len()), nil
	case *array.Dictionary:
		return fromDictionary(a, wanted)
	}
	v := &Vector{Len: a.Len()}
	if a.NullN() > 0 {
		v.Nulls = make([]bool, v.Len)
		for i := range v.Nulls {
			v.Nulls[i] = a.IsNull(i)
		}
	}
	var err error
	switch a := a.(type) {
	case *array.Struct:
		err = v.setFields(a, wanted)
	case array.ListLike:
		err = v.setElements(a, wanted)
	default:
		handled := v.setStrings(a) || v.setPlainNumbers(a)
		if !handled {
			err = v.setScaledNumbers(a, wanted)
		}
	}
	v.Layout = value.LayoutOf(v.Type)
	if err == nil && len(v.Data) > math.MaxInt32 {
		err = errors.New("one batch of its values exceeds 2 GiB")
	}
	return v, err
}

func fromDictionary(a *array.Dictionary, wanted schema.Type) (*Vector, error) {
	entries, err := FromArrow(a.Dictionary(), wanted)
	if err != nil {
		return nil, err
	}
	withNull := New(entries.Type)
	withNull.AppendRange(entries, 0, entries.Len)
	withNull.AppendNulls(1)
	rows := make([]int32, a.Len())
	for i := range rows {
		rows[i] = int32(entries.Len)
		if a.IsValid(i) {
			rows[i] = int32(a.GetValueIndex(i))
		}
	}
	return Take(withNull, rows), nil
}

func (v *Vector) setFields(a *array.Struct, wanted schema.Type) error {
	v.Type = schema.Type{Kind: schema.Row}
	structType, _ := a.DataType().(*arrow.StructType)
	for i, field := range structType.Fields() {
		var wantedField schema.Type
		if at := fieldNamed(wanted, field.Name); at >= 0 {
			wantedField = wanted.Fields[at].Type
		}
		if err := v.addChild(field.Name, a.Field(i), wantedField); err != nil {
			return err
		}
		v.Children[i].inheritNulls(v.Nulls)
	}
	return nil
}

func (v *Vector) addChild(name string, a arrow.Array, wanted schema.Type) error {
	child, err := FromArrow(a, wanted)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	v.Children = append(v.Children, child)
	v.Type.Fields = append(v.Type.Fields, schema.Field{Name: name, Type: child.Type})
	return nil
}

// inheritNulls makes a field null wherever its ROW is null. Arrow allows any value there.
func (v *Vector) inheritNulls(parentNulls []bool) {
	for i, null := range parentNulls {
		if !null {
			continue
		}
		v.Grew(0, true) // makes sure that v has null flags
		v.Nulls[i] = true
		if len(v.Spans) > 0 {
			v.Spans[i] = Span{}
		}
	}
	if v.Layout == value.Struct {
		for _, child := range v.Children {
			child.inheritNulls(parentNulls)
		}
	}
}

func (v *Vector) setElements(a array.ListLike, wanted schema.Type) error {
	// A slice of a list array still has all the elements; take just those in use.
	first, last := int64(a.ListValues().Len()), int64(0)
	for i := range v.Len {
		if start, end := a.ValueOffsets(i); !v.IsNull(i) && start < end {
			first, last = min(first, start), max(last, end)
		}
	}
	first = min(first, last)
	v.Spans = make([]Span, v.Len)
	for i := range v.Spans {
		if start, end := a.ValueOffsets(i); !v.IsNull(i) && start < end {
			v.Spans[i] = Span{uint32(start - first), uint32(end - start)}
		}
	}
	v.Type = schema.Type{Kind: schema.Array}
	names := []string{"element"}
	members := []arrow.Array{a.ListValues()}
	if entries, isMap := a.(*array.Map); isMap {
		v.Type.Kind = schema.Map
		names = []string{"key", "value"}
		members = []arrow.Array{entries.Keys(), entries.Items()}
	}
	for i, member := range members {
		var wantedMember schema.Type
		if i < len(wanted.Fields) {
			wantedMember = wanted.Fields[i].Type
		}
		used := array.NewSlice(member, first, last)
		err := v.addChild(names[i], used, wantedMember)
		used.Release()
		if err != nil {
			return err
		}
	}
	return nil
}

func (v *Vector) setStrings(a arrow.Array) (handled bool) {
	switch a := a.(type) {
	case *array.String:
		v.Type = String
		v.Spans = v.spansOf(a.ValueOffsets)
		v.Data = a.ValueBytes()
	case *array.Binary:
		v.Type = Binary
		v.Spans = v.spansOf(a.ValueOffsets)
		v.Data = a.ValueBytes()
	case interface{ Value(int) string }:
		v.copyStrings(String, func(dst []byte, i int) []byte { return append(dst, a.Value(i)...) })
	case interface{ Value(int) []byte }:
		v.copyStrings(Binary, func(dst []byte, i int) []byte { return append(dst, a.Value(i)...) })
	default:
		return false
	}
	return true
}

func (v *Vector) spansOf(valueOffsets func() []int32) []Span {
	spans := make([]Span, v.Len)
	if v.Len > 0 {
		offsets := valueOffsets()
		for i := range spans {
			if !v.IsNull(i) {
				spans[i] = Span{uint32(offsets[i] - offsets[0]), uint32(offsets[i+1] - offsets[i])}
			}
		}
	}
	return spans
}

func (v *Vector) copyStrings(t schema.Type, appendValue func(dst []byte, i int) []byte) {
	v.Type = t
	v.Spans = make([]Span, v.Len)
	for i := range v.Spans {
		start := len(v.Data)
		if !v.IsNull(i) {
			v.Data = appendValue(v.Data, i)
			v.Spans[i] = Span{uint32(start), uint32(len(v.Data) - start)}
		}
	}
}

func values[T arrow.FixedWidthType](a arrow.Array) []T {
	if a.Len() == 0 {
		return nil
	}
	return arrow.GetValues[T](a.Data(), 1)
}

func converted[To, From integer](src []From) []To { return convertInts(make([]To, len(src)), src) }

func (v *Vector) setPlainNumbers(a arrow.Array) (handled bool) {
	switch t := &v.Type; a := a.(type) {
	case *array.Boolean:
		t.Kind = schema.Boolean
		v.Int32 = make([]int32, v.Len)
		for i := range v.Int32 {
			v.Int32[i] = int32(value.Bool(a.Value(i)).Int())
		}
	case *array.Int8:
		t.Kind = schema.TinyInt
		v.Int32 = converted[int32](a.Values())
	case *array.Int16:
		t.Kind = schema.SmallInt
		v.Int32 = converted[int32](a.Values())
	case *array.Uint8:
		t.Kind = schema.SmallInt
		v.Int32 = converted[int32](a.Values())
	case *array.Uint16:
		t.Kind = schema.Int
		v.Int32 = converted[int32](a.Values())
	case *array.Uint32:
		t.Kind = schema.BigInt
		v.Int64 = converted[int64](a.Values())
	case *array.Uint64:
		t.Kind = schema.Decimal
		t.Precision = 20
		for _, n := range a.Values() {
			v.Int128 = append(v.Int128, decimal128.FromU64(n))
		}
	case *array.Int32:
		t.Kind = schema.Int
		v.Int32 = a.Values()
	case *array.Int64:
		t.Kind = schema.BigInt
		v.Int64 = a.Values()
	case *array.Float16:
		t.Kind = schema.Float
		for _, half := range a.Values() {
			v.Int32 = append(v.Int32, int32(math.Float32bits(half.Float32())))
		}
	case *array.Float32:
		t.Kind = schema.Float
		v.Int32 = values[int32](a)
	case *array.Float64:
		t.Kind = schema.Double
		v.Int64 = values[int64](a)
	case *array.Date32:
		t.Kind = schema.Date
		v.Int32 = values[int32](a)
	default:
		return false
	}
	return true
}

func (v *Vector) setScaledNumbers(a arrow.Array, wanted schema.Type) error {
	switch t := a.DataType().(type) {
	case *arrow.Decimal32Type:
		v.Type = decimal(9, t.Scale)
		v.Int32 = values[int32](a)
	case *arrow.Decimal64Type:
		v.Type = decimal(18, t.Scale)
		v.Int64 = values[int64](a)
	case *arrow.Decimal128Type:
		v.setDecimals(values[value.Int128](a), t, wanted)
	case *arrow.Date64Type:
		v.Type = schema.Type{Kind: schema.Timestamp, Precision: 3}
		v.Int64 = values[int64](a)
	case *arrow.TimestampType:
		v.setTimestamps(values[int64](a), t)
	case *arrow.Time32Type:
		return v.setTimes(converted[int64](values[int32](a)), t.Unit)
	case *arrow.Time64Type:
		return v.setTimes(values[int64](a), t.Unit)
	default:
		return fmt.Errorf("the Arrow type %s is %w", t, schema.ErrUnsupported)
	}
	if v.Type.Scale < 0 || v.Type.Scale > v.Type.Precision {
		return fmt.Errorf("the Arrow type %s is %w", a.DataType(), schema.ErrUnsupported)
	}
	return nil
}

func decimal(precision int, scale int32) schema.Type {
	return schema.Type{Kind: schema.Decimal, Precision: precision, Scale: int(scale)}
}

func (v *Vector) setDecimals(numbers []value.Int128, t *arrow.Decimal128Type, wanted schema.Type) {
	if wanted.Kind.IsTimestamp() && arrow.TypeEqual(t, secondsType) {
		v.Type = schema.Type{Kind: wanted.Kind, Precision: 9}
		v.Int128 = numbers
		return
	}
	v.Type = decimal(38, t.Scale)
	v.Int128 = numbers
	if t.Precision > 18 {
		return
	}
	narrow := make([]int64, len(numbers))
	for i, n := range numbers {
		narrow[i] = int64(n.LowBits())
		if n.HighBits() != narrow[i]>>63 { // Arrow does not enforce the precision. Stay wide, for Conform to refuse.
			return
		}
	}
	v.Type.Precision = 18
	v.Int64 = narrow
	v.Int128 = nil
}

// fractionDigits relies on Arrow numbering its units from seconds, 0, to nanoseconds, 3.
func fractionDigits(unit arrow.TimeUnit) int { return 3 * int(unit) }

func (v *Vector) setTimestamps(numbers []int64, t *arrow.TimestampType) {
	v.Type = schema.Type{Kind: schema.Timestamp, Precision: fractionDigits(t.Unit)}
	if t.TimeZone != "" {
		v.Type.Kind = schema.TimestampLTZ
	}
	if t.Unit == arrow.Millisecond || t.Unit == arrow.Microsecond {
		v.Int64 = numbers
		return
	}
	v.Type.Precision = 9
	v.Int128 = widen(make([]value.Int128, len(numbers)), numbers)
	for i, n := range v.Int128 {
		v.Int128[i] = n.Mul(value.Wide(int64(t.Unit.Multiplier())))
	}
}

func (v *Vector) setTimes(numbers []int64, unit arrow.TimeUnit) error {
	v.Type = schema.Type{Kind: schema.Time, Precision: 3}
	v.Int32 = make([]int32, len(numbers))
	for i, n := range numbers {
		millis, exact := value.Rescale(value.Wide(n), fractionDigits(unit), 3)
		v.Int32[i] = int32(millis.LowBits())
		if !v.IsNull(i) && (!exact || !value.FitsBits(millis, 32)) {
			return &ValueError{i, fmt.Errorf("%d%s is not a time of day in whole milliseconds", n, unit)}
		}
	}
	return nil
}
