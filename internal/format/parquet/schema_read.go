package parquet

import (
	"fmt"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/schema"
)

const maxLevel = 255

// node is an element of a file's schema.
type node struct {
	*format.SchemaElement
	children []*node
	// def and rep are the levels of a value that is present here.
	def, rep uint8
	leaf     int // position among the file's leaves
}

func parseSchema(elements []format.SchemaElement) (root *node, leaves int, err error) {
	var parse func(parent *node, depth int) (*node, error)
	parse = func(parent *node, depth int) (*node, error) {
		if len(elements) == 0 || depth >= maxLevel {
			return nil, damaged("its schema is cut short or too deep")
		}
		n := &node{SchemaElement: &elements[0], leaf: leaves}
		elements = elements[1:]
		if parent != nil {
			n.def = parent.def
			n.rep = parent.rep
			if n.RepetitionType.V != format.Required {
				n.def++
			}
			if n.repeated() {
				n.rep++
			}
		}
		if n.contradictsItself() {
			return nil, damaged("its schema gives %s two scales, or none", n.Name)
		}
		if n.NumChildren.V <= 0 && parent != nil {
			leaves++
		}
		for range n.NumChildren.V {
			child, err := parse(n, depth+1)
			if err != nil {
				return nil, err
			}
			n.children = append(n.children, child)
		}
		return n, nil
	}
	root, err = parse(nil, 0)
	return root, leaves, err
}

func (n *node) repeated() bool { return n.RepetitionType.V == format.Repeated }

func (n *node) child(name string) *node {
	if i := slices.IndexFunc(n.children, func(c *node) bool { return c.Name == name }); i >= 0 {
		return n.children[i]
	}
	return nil
}

func (n *node) converted(types ...deprecated.ConvertedType) bool {
	return n.ConvertedType.Valid && slices.Contains(types, n.ConvertedType.V)
}

func logical[T format.LogicalTypeValue](n *node) (T, bool) {
	annotation, ok := n.LogicalType.Value.(T)
	return annotation, ok
}

func annotated[T format.LogicalTypeValue](n *node, legacy ...deprecated.ConvertedType) bool {
	_, ok := logical[T](n)
	return ok || n.converted(legacy...)
}

// entries returns a list's or map's repeated node, and its element or its key and value.
func (n *node) entries() (repeated *node, members []*node) {
	if len(n.children) != 1 || !n.children[0].repeated() {
		return nil, nil
	}
	repeated = n.children[0]
	isMap := annotated[*format.MapType](n, deprecated.Map, deprecated.MapKeyValue)
	// In lists from older writers, the repeated node is itself the element.
	isElement := len(repeated.children) != 1 || repeated.children[0].repeated() ||
		repeated.Name == "array" || strings.HasSuffix(repeated.Name, "_tuple")
	if !isMap && isElement {
		return repeated, n.children
	}
	return repeated, repeated.children
}

// isCollection tells a list or a map from a row that only has one repeated field.
func (n *node) isCollection() bool {
	repeated, _ := n.entries()
	return repeated != nil && (annotated[*format.ListType](n, deprecated.List) ||
		annotated[*format.MapType](n, deprecated.Map, deprecated.MapKeyValue) || repeated.converted(deprecated.MapKeyValue))
}

// Fields returns the file's columns but for the skipped ones, each as the Paimon type nearest to its own.
// Only a UUID is BINARY(16).
func (f *File) Fields(skipped ...string) ([]schema.Field, error) {
	isSkipped := func(n *node) bool { return slices.Contains(skipped, n.Name) }
	return inferFields(slices.DeleteFunc(slices.Clone(f.root.children), isSkipped), 0)
}

// AsCollection reads a column that is a row of one repeated field as a list that lacks its
// annotation, and returns the list's type. For any other column ok is false.
func (f *File) AsCollection(name string) (t schema.Type, ok bool) {
	n := f.root.child(name)
	if repeated, _ := n.entries(); repeated == nil || n.repeated() {
		return t, false
	}
	t, err := n.inferCollection()
	return t, err == nil
}

// inferFields returns a field for each node. rep is how many lists and maps enclose the nodes.
func inferFields(nodes []*node, rep uint8) (fields []schema.Field, err error) {
	for _, n := range nodes {
		t, err := n.infer()
		if n.rep > rep { // A repeated field outside a LIST is a list of itself.
			t = schema.ArrayOf(t)
		}
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", n.Name, err)
		}
		fields = append(fields, schema.Field{Name: n.Name, Type: t})
	}
	return fields, nil
}

func (n *node) infer() (schema.Type, error) {
	if len(n.children) == 0 {
		return n.inferScalar()
	}
	if n.isCollection() {
		return n.inferCollection()
	}
	fields, err := inferFields(n.children, n.rep)
	return schema.Type{Kind: schema.Row, Fields: fields}, err
}

func (n *node) inferCollection() (schema.Type, error) {
	repeated, members := n.entries()
	fields, err := inferFields(members, repeated.rep)
	switch {
	case err != nil:
		return schema.Type{}, err
	case len(fields) == 1:
		return schema.ArrayOf(fields[0].Type), nil
	case len(fields) == 2:
		return schema.MapOf(fields[0].Type, fields[1].Type), nil
	}
	return schema.Type{}, fmt.Errorf("a map of %d fields is %w", len(fields), schema.ErrUnsupported)
}

func (n *node) inferScalar() (schema.Type, error) {
	of := func(kind schema.Kind, precision int) (schema.Type, error) {
		return schema.Type{Kind: kind, Precision: precision}, nil
	}
	a := n.annotation()
	switch physical := n.Type.V; {
	case a.kind == schema.Decimal && (a.precision > 38 || a.scale < 0 || a.scale > a.precision), n.converted(deprecated.Interval):
		return schema.Type{}, fmt.Errorf("its Parquet type is %w", schema.ErrUnsupported)
	case a.kind == schema.Decimal:
		return schema.Type{Kind: schema.Decimal, Precision: a.precision, Scale: a.scale}, nil
	case a.kind == schema.Time:
		return of(schema.Time, 3)
	case a.kind != 0:
		return of(a.kind, a.scale)
	case physical == format.Boolean:
		return of(schema.Boolean, 0)
	case physical == format.Float:
		return of(schema.Float, 0)
	case physical == format.Double:
		return of(schema.Double, 0)
	case physical == format.Int64 && a.unsigned:
		return of(schema.Decimal, 20)
	case physical == format.Int64, physical == format.Int32 && a.unsigned:
		return of(schema.BigInt, 0)
	case physical == format.Int32:
		return of(schema.Int, 0)
	case annotated[*format.StringType](n, deprecated.UTF8, deprecated.Enum, deprecated.Json):
		return column.String, nil
	case annotated[*format.UUIDType](n):
		return of(schema.Binary, 16)
	}
	return column.Binary, nil
}

// annotation is what a leaf's logical type says of its numbers.
type annotation struct {
	kind             schema.Kind // zero if the physical type says it all
	precision, scale int         // scale counts fractions of a second for times
	unsigned         bool
}

func (n *node) annotation() annotation {
	digits := func(unit format.TimeUnit) int {
		switch unit.Value.(type) {
		case *format.MilliSeconds:
			return 3
		case *format.MicroSeconds:
			return 6
		}
		return 9
	}
	switch t := n.LogicalType.Value.(type) {
	case *format.DecimalType:
		return annotation{kind: schema.Decimal, precision: int(t.Precision), scale: int(t.Scale)}
	case *format.TimeType:
		return annotation{kind: schema.Time, scale: digits(t.Unit)}
	case *format.TimestampType:
		if t.IsAdjustedToUTC {
			return annotation{kind: schema.TimestampLTZ, scale: digits(t.Unit)}
		}
		return annotation{kind: schema.Timestamp, scale: digits(t.Unit)}
	case *format.DateType:
		return annotation{kind: schema.Date}
	case *format.Float16Type:
		return annotation{kind: schema.Float}
	case *format.IntType:
		return integerAnnotation(int(t.BitWidth), t.IsSigned)
	}
	return n.legacyAnnotation()
}

// contradictsItself reports a scale or a unit that the older annotation gives otherwise,
// or a decimal that has lost its digits. Such damage would rescale every value.
func (n *node) contradictsItself() bool {
	newer := n.annotation()
	older := n.legacyAnnotation()
	hasBoth := n.ConvertedType.Valid && newer.kind != 0 && older.kind != 0 && (older.kind != schema.Decimal || n.Scale.Valid)
	return hasBoth && newer.scale != older.scale || newer.kind == schema.Decimal && newer.precision < 1
}

func (n *node) legacyAnnotation() annotation {
	switch {
	case n.Type.V == format.Int96:
		return annotation{kind: schema.Timestamp, scale: 9}
	case n.converted(deprecated.Decimal):
		return annotation{kind: schema.Decimal, precision: int(n.Precision.V), scale: int(n.Scale.V)}
	case n.ConvertedType.Valid:
		return legacyAnnotations[n.ConvertedType.V]
	}
	return annotation{}
}

func integerAnnotation(width int, signed bool) annotation {
	switch {
	case signed && width == 8:
		return annotation{kind: schema.TinyInt}
	case signed && width == 16:
		return annotation{kind: schema.SmallInt}
	}
	return annotation{unsigned: !signed && width >= 32}
}

var legacyAnnotations = map[deprecated.ConvertedType]annotation{
	deprecated.Date:            {kind: schema.Date},
	deprecated.TimeMillis:      {kind: schema.Time, scale: 3},
	deprecated.TimeMicros:      {kind: schema.Time, scale: 6},
	deprecated.TimestampMillis: {kind: schema.TimestampLTZ, scale: 3},
	deprecated.TimestampMicros: {kind: schema.TimestampLTZ, scale: 6},
	deprecated.Int8:            {kind: schema.TinyInt},
	deprecated.Int16:           {kind: schema.SmallInt},
	deprecated.Uint32:          {unsigned: true},
	deprecated.Uint64:          {unsigned: true},
}
