package parquet

import (
	"math"
	"slices"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// element is format.SchemaElement, but writes a field id of zero too.
type element struct {
	Type           thrift.Null[format.Type]                `thrift:"1,optional"`
	TypeLength     thrift.Null[int32]                      `thrift:"2,optional"`
	RepetitionType thrift.Null[format.FieldRepetitionType] `thrift:"3,optional"`
	Name           string                                  `thrift:"4,required"`
	NumChildren    thrift.Null[int32]                      `thrift:"5,optional"`
	ConvertedType  thrift.Null[deprecated.ConvertedType]   `thrift:"6,optional"`
	Scale          thrift.Null[int32]                      `thrift:"7,optional"`
	Precision      thrift.Null[int32]                      `thrift:"8,optional"`
	FieldID        thrift.Null[int32]                      `thrift:"9,optional"`
	LogicalType    format.LogicalType                      `thrift:"10,optional"`
}

// Paimon derives the ids of list and map members from their nearest named field.
const (
	memberIDBase   = math.MaxInt32 / 4
	memberIDStride = 1024
)

// leaf describes a leaf column being written.
type leaf struct {
	element
	path     []string
	typ      schema.Type
	def, rep uint8
}

// schemaBuilder lays out columns as Java does.
type schemaBuilder struct {
	elements []element
	leaves   []leaf
}

// add appends a field under parent, which gives its path and levels. Members of
// collections lie depth below the named field whose id is owner.
func (b *schemaBuilder) add(parent leaf, field schema.Field, owner, depth int) {
	t := field.Type
	e := element{Name: field.Name, FieldID: thrift.New(int32(field.ID)), RepetitionType: thrift.New(format.Required)}
	here := leaf{path: append(slices.Clone(parent.path), field.Name), typ: t, def: parent.def, rep: parent.rep}
	if !t.NotNull {
		e.RepetitionType.V = format.Optional
		here.def++
	}
	switch {
	case t.Kind == schema.Row:
		e.NumChildren = thrift.New(int32(len(t.Fields)))
		b.elements = append(b.elements, e)
		for _, child := range t.Fields {
			b.add(here, child, child.ID, 0)
		}
	case t.Kind.IsNested():
		b.addCollection(e, here, owner, depth+1)
	default:
		e.describe(t)
		here.element = e
		b.elements = append(b.elements, e)
		b.leaves = append(b.leaves, here)
	}
}

func (b *schemaBuilder) addCollection(e element, here leaf, owner, depth int) {
	members := storedMembers(here.typ)
	entries := element{Name: "list", RepetitionType: thrift.New(format.Repeated), NumChildren: thrift.New(int32(len(members)))}
	e.NumChildren = thrift.New[int32](1)
	e.annotate(&format.ListType{}, deprecated.List)
	members[len(members)-1].ID = memberIDBase + memberIDStride*owner + depth
	if len(members) == 2 {
		e.annotate(&format.MapType{}, deprecated.Map)
		entries.Name = "key_value"
		members[0].ID = memberIDBase - memberIDStride*owner - depth
	}
	b.elements = append(b.elements, e, entries)
	here.path = append(here.path, entries.Name)
	here.def++
	here.rep++
	for _, member := range members {
		b.add(here, member, owner, depth)
	}
}

// storedMembers returns a type's fields as Parquet has them: a map's key is never null.
func storedMembers(t schema.Type) []schema.Field {
	members := slices.Clone(t.Fields)
	if t.Kind == schema.Map || t.Kind == schema.Multiset {
		members[0].Type.NotNull = true
	}
	return members
}

func (e *element) annotate(logical format.LogicalTypeValue, converted deprecated.ConvertedType) {
	e.LogicalType.Value = logical
	e.ConvertedType = thrift.New(converted)
}

// storedTypes gives the physical type of most values of each layout.
var storedTypes = [...]format.Type{
	value.Width32:  format.Int32,
	value.Width64:  format.Int64,
	value.Width128: format.FixedLenByteArray,
	value.Bytes:    format.ByteArray,
}

// describe sets the physical type and the annotations of a scalar.
func (e *element) describe(t schema.Type) {
	stored := storedTypes[value.LayoutOf(t)]
	millis := format.TimeUnit{Value: &format.MilliSeconds{}}
	micros := format.TimeUnit{Value: &format.MicroSeconds{}}
	switch k := t.Kind; {
	case k == schema.Boolean:
		stored = format.Boolean
	case k == schema.Float:
		stored = format.Float
	case k == schema.Double:
		stored = format.Double
	case k == schema.TinyInt:
		e.annotate(&format.IntType{BitWidth: 8, IsSigned: true}, deprecated.Int8)
	case k == schema.SmallInt:
		e.annotate(&format.IntType{BitWidth: 16, IsSigned: true}, deprecated.Int16)
	case k.IsText():
		e.annotate(&format.StringType{}, deprecated.UTF8)
	case k == schema.Date:
		e.annotate(&format.DateType{}, deprecated.Date)
	case k == schema.Time:
		e.annotate(&format.TimeType{IsAdjustedToUTC: true, Unit: millis}, deprecated.TimeMillis)
	case k.IsTimestamp() && t.Precision <= 3:
		e.annotate(&format.TimestampType{IsAdjustedToUTC: k == schema.TimestampLTZ, Unit: millis}, deprecated.TimestampMillis)
	case k.IsTimestamp() && t.Precision <= 6:
		e.annotate(&format.TimestampType{IsAdjustedToUTC: k == schema.TimestampLTZ, Unit: micros}, deprecated.TimestampMicros)
	case k.IsTimestamp():
		stored = format.Int96
	case k == schema.Decimal:
		e.Precision = thrift.New(int32(t.Precision))
		e.Scale = thrift.New(int32(t.Scale))
		e.annotate(&format.DecimalType{Precision: e.Precision.V, Scale: e.Scale.V}, deprecated.Decimal)
		if stored == format.FixedLenByteArray {
			e.TypeLength = thrift.New(int32(value.Pow10(t.Precision).BigInt().BitLen()/8 + 1))
		}
	}
	e.Type = thrift.New(stored)
}
