package column

import (
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Exporter makes Arrow data of vectors.
type Exporter struct {
	Memory memory.Allocator
	// WideTimestamps makes a timestamp of more than six digits a decimal count of
	// seconds, since Arrow's nanoseconds span only the years 1678 to 2261.
	WideTimestamps bool
}

// secondsType is the form of a wide timestamp.
var secondsType = &arrow.Decimal128Type{Precision: 38, Scale: 9}

var plainArrowTypes = map[schema.Kind]arrow.DataType{
	schema.Boolean:   arrow.FixedWidthTypes.Boolean,
	schema.TinyInt:   arrow.PrimitiveTypes.Int8,
	schema.SmallInt:  arrow.PrimitiveTypes.Int16,
	schema.Int:       arrow.PrimitiveTypes.Int32,
	schema.BigInt:    arrow.PrimitiveTypes.Int64,
	schema.Float:     arrow.PrimitiveTypes.Float32,
	schema.Double:    arrow.PrimitiveTypes.Float64,
	schema.Char:      arrow.BinaryTypes.String,
	schema.VarChar:   arrow.BinaryTypes.String,
	schema.Binary:    arrow.BinaryTypes.Binary,
	schema.VarBinary: arrow.BinaryTypes.Binary,
	schema.Date:      arrow.FixedWidthTypes.Date32,
	schema.Time:      arrow.FixedWidthTypes.Time32ms,
}

// Schema returns the Arrow schema of columns.
func (e Exporter) Schema(fields []schema.Field) *arrow.Schema {
	return arrow.NewSchema(e.fields(fields), nil)
}

func (e Exporter) fields(fields []schema.Field) []arrow.Field {
	out := make([]arrow.Field, len(fields))
	for i, field := range fields {
		out[i] = arrow.Field{Name: field.Name, Type: e.arrowType(field.Type), Nullable: !field.Type.NotNull}
	}
	return out
}

func (e Exporter) arrowType(t schema.Type) arrow.DataType {
	fields := e.fields(t.Fields)
	switch {
	case t.Kind == schema.Row:
		return arrow.StructOf(fields...)
	case t.Kind == schema.Array:
		return arrow.ListOfField(fields[0])
	case t.Kind.IsNested():
		entries := arrow.MapOf(fields[0].Type, fields[1].Type)
		entries.SetItemNullable(fields[1].Nullable)
		return entries
	case t.Kind == schema.Decimal:
		return &arrow.Decimal128Type{Precision: int32(t.Precision), Scale: int32(t.Scale)}
	case !t.Kind.IsTimestamp():
		return plainArrowTypes[t.Kind]
	case e.WideTimestamps && t.Precision > 6:
		return secondsType
	case t.Kind == schema.TimestampLTZ:
		return &arrow.TimestampType{Unit: arrow.TimeUnit(value.Scale(t) / 3), TimeZone: "UTC"}
	}
	return &arrow.TimestampType{Unit: arrow.TimeUnit(value.Scale(t) / 3)}
}

// Batch copies n rows into a record batch, asking for each column in turn. The caller releases it.
func (e Exporter) Batch(s *arrow.Schema, n int, column func(i int) (*Vector, error)) (arrow.RecordBatch, error) {
	arrays := make([]arrow.Array, s.NumFields())
	for i := range arrays {
		v, err := column(i)
		if err != nil {
			return nil, err
		}
		data, err := e.data(v, s.Field(i).Type)
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", s.Field(i).Name, err)
		}
		arrays[i] = array.MakeFromData(data)
		data.Release()
		defer arrays[i].Release()
	}
	return array.NewRecordBatch(s, arrays, int64(n)), nil
}

// arrayParts owns buffers and children until the array that they form retains them.
type arrayParts struct {
	memory   memory.Allocator
	buffers  []*memory.Buffer
	children []arrow.ArrayData
}

func addBuffer[T arrow.FixedWidthType](p *arrayParts, n, width int) []T {
	buffer := memory.NewResizableBuffer(p.memory)
	buffer.Resize(n * width)
	p.buffers = append(p.buffers, buffer)
	return arrow.GetData[T](buffer.Bytes())
}

func (p *arrayParts) addBitmap(n int, isSet func(i int) bool) (set int) {
	bitmap := addBuffer[uint8](p, int(bitutil.BytesForBits(int64(n))), 1)
	clear(bitmap)
	for i := range n {
		if isSet(i) {
			bitutil.SetBit(bitmap, i)
			set++
		}
	}
	return set
}

func (p *arrayParts) release() {
	for _, buffer := range p.buffers {
		if buffer != nil {
			buffer.Release()
		}
	}
	for _, child := range p.children {
		child.Release()
	}
}

func (e Exporter) data(v *Vector, t arrow.DataType) (arrow.ArrayData, error) {
	p := arrayParts{memory: e.Memory}
	defer p.release()
	nulls := 0
	if v.HasNulls() {
		nulls = v.Len - p.addBitmap(v.Len, func(i int) bool { return !v.Nulls[i] })
	} else {
		p.buffers = append(p.buffers, nil)
	}
	var err error
	switch t := t.(type) {
	case *arrow.StructType:
		for i := 0; i < len(v.Children) && err == nil; i++ {
			err = e.addChild(&p, v.Children[i], t.Field(i).Type)
		}
	case arrow.ListLikeType:
		err = e.addElements(&p, v, t.Elem())
	case arrow.BinaryDataType:
		err = p.addStrings(v)
	default:
		err = p.addNumbers(v, t)
	}
	if err != nil {
		return nil, err
	}
	return array.NewData(t, v.Len, p.buffers, p.children, nulls, 0), nil
}

func (e Exporter) addChild(p *arrayParts, v *Vector, t arrow.DataType) error {
	child, err := e.data(v, t)
	if err == nil {
		p.children = append(p.children, child)
	}
	return err
}

func (p *arrayParts) addOffsets(spans []Span) (total int, err error) {
	offsets := addBuffer[int32](p, len(spans)+1, 4)
	offsets[0] = 0
	for i, s := range spans {
		total += int(s.Len)
		offsets[i+1] = int32(total)
	}
	if total > math.MaxInt32 {
		return 0, errors.New("one batch of its values exceeds Arrow's 2 GiB")
	}
	return total, nil
}

func (p *arrayParts) addStrings(v *Vector) error {
	total, err := p.addOffsets(v.Spans)
	if err != nil {
		return err
	}
	data := addBuffer[uint8](p, total, 1)[:0]
	for _, s := range v.Spans {
		data = append(data, v.Data[s.Start:s.End()]...)
	}
	return nil
}

func (e Exporter) addElements(p *arrayParts, v *Vector, element arrow.DataType) error {
	total, err := p.addOffsets(v.Spans)
	if err != nil {
		return err
	}
	rows := make([]int32, 0, total)
	for _, s := range v.Spans {
		rows = Elements(rows, s)
	}
	elements := v.Children[0]
	if v.Type.Kind != schema.Array { // Arrow holds a map as a list of structs of key and value.
		elements = &Vector{Layout: value.Struct, Children: v.Children}
	}
	return e.addChild(p, Take(elements, rows), element)
}

func (p *arrayParts) addNumbers(v *Vector, t arrow.DataType) error {
	switch id := t.ID(); {
	case id == arrow.BOOL:
		p.addBitmap(v.Len, func(i int) bool { return v.Int32[i] != 0 })
	case id == arrow.INT8:
		convertInts(addBuffer[int8](p, v.Len, 1), v.Int32)
	case id == arrow.INT16:
		convertInts(addBuffer[int16](p, v.Len, 2), v.Int32)
	case id == arrow.DECIMAL128:
		out := addBuffer[value.Int128](p, v.Len, 16)
		// The vector has values in just one of these three slices.
		widen(out, v.Int32)
		widen(out, v.Int64)
		copy(out, v.Int128)
	case v.Layout == value.Width32:
		copy(addBuffer[int32](p, v.Len, 4), v.Int32)
	case v.Layout == value.Width64:
		copy(addBuffer[int64](p, v.Len, 8), v.Int64)
	default: // a timestamp in nanoseconds
		out := addBuffer[int64](p, v.Len, 8)
		for i, nanos := range v.Int128 {
			out[i] = int64(nanos.LowBits())
			if !value.FitsBits(nanos, 64) && !v.IsNull(i) {
				return fmt.Errorf("%s is outside the range of Arrow's nanoseconds; read with the option WideTimestamps",
					value.Format(v.Type, v.Datum(i)))
			}
		}
	}
	return nil
}

type integer interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32
}

func convertInts[To, From integer](dst []To, src []From) []To {
	for i, n := range src {
		dst[i] = To(n)
	}
	return dst
}

func widen[From integer](dst []value.Int128, src []From) []value.Int128 {
	for i, n := range src {
		dst[i] = value.Wide(int64(n))
	}
	return dst
}
