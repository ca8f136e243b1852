package schema

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/internal/base/limits"
)

// Kind is the family of a type.
type Kind uint8

// The kinds of Paimon type that tamp supports.
const (
	Boolean Kind = iota + 1
	TinyInt
	SmallInt
	Int
	BigInt
	Float
	Double
	Decimal
	Char
	VarChar
	Binary
	VarBinary
	Date
	Time
	Timestamp
	TimestampLTZ
	Array
	Map
	Multiset
	Row
	// Opaque is any other type in a stored schema, such as VARIANT. A table
	// that has one can be opened, described and altered, but its rows cannot be read.
	Opaque
)

// Unbounded is the Precision of STRING and BYTES.
const Unbounded = math.MaxInt32

const maxDecimalDigits = 38

var kindNames = [...]string{
	Boolean: "BOOLEAN", TinyInt: "TINYINT", SmallInt: "SMALLINT", Int: "INT", BigInt: "BIGINT",
	Float: "FLOAT", Double: "DOUBLE", Decimal: "DECIMAL", Char: "CHAR", VarChar: "VARCHAR",
	Binary: "BINARY", VarBinary: "VARBINARY", Date: "DATE", Time: "TIME", Timestamp: "TIMESTAMP",
	TimestampLTZ: "TIMESTAMP", Array: "ARRAY", Map: "MAP", Multiset: "MULTISET", Row: "ROW",
}

// IsInteger reports TINYINT, SMALLINT, INT and BIGINT.
func (k Kind) IsInteger() bool { return TinyInt <= k && k <= BigInt }

// IsFloat reports FLOAT and DOUBLE.
func (k Kind) IsFloat() bool { return k == Float || k == Double }

// IsText reports CHAR and VARCHAR.
func (k Kind) IsText() bool { return k == Char || k == VarChar }

// IsBinary reports BINARY and VARBINARY.
func (k Kind) IsBinary() bool { return k == Binary || k == VarBinary }

// IsTimestamp reports timestamps with and without a local time zone.
func (k Kind) IsTimestamp() bool { return k == Timestamp || k == TimestampLTZ }

// IsNested reports ARRAY, MAP, MULTISET and ROW, and the opaque types, which have no order either.
func (k Kind) IsNested() bool { return k >= Array }

// Type is the type of a column, or of a value nested in one.
type Type struct {
	Kind    Kind
	NotNull bool
	// Precision is the length of text and binary types, the digits of a decimal,
	// or the fractional digits of a time or timestamp.
	Precision int
	// Scale is the fractional digits of a decimal.
	Scale int
	// Fields are a row's fields, an array's element, or a map's key and value.
	// A multiset is a map from its elements to their counts.
	Fields []Field

	// opaque is the name of an Opaque type, and its text in the schema file.
	opaque struct{ name, json string }
}

// Field is a named member of a table or of a nested type.
type Field struct {
	ID          int     `json:"id"`
	Name        string  `json:"name"`
	Type        Type    `json:"type"`
	Description *string `json:"description,omitempty"`
	Default     *string `json:"defaultValue,omitempty"`
}

// ArrayOf returns the type ARRAY<element>.
func ArrayOf(element Type) Type {
	return Type{Kind: Array, Fields: []Field{{Name: "element", Type: element}}}
}

// MapOf returns the type MAP<key, value>.
func MapOf(key, value Type) Type {
	return Type{Kind: Map, Fields: []Field{{Name: "key", Type: key}, {Name: "value", Type: value}}}
}

// MultisetOf returns the type MULTISET<element>.
func MultisetOf(element Type) Type {
	t := MapOf(element, Type{Kind: Int, NotNull: true})
	t.Kind = Multiset
	return t
}

// String spells the type as [ParseColumns] reads it.
func (t Type) String() string { return t.spell() + t.nullability() }

func (t Type) nullability() string {
	if t.NotNull {
		return " NOT NULL"
	}
	return ""
}

func (t Type) spell() string {
	if t.opaque.name != "" {
		return t.opaque.name
	}
	if t.Kind == 0 || t.Kind > Row {
		return fmt.Sprintf("Kind(%d)", t.Kind)
	}
	name := kindNames[t.Kind]
	switch {
	case t.Kind == VarChar && t.Precision == Unbounded:
		return "STRING"
	case t.Kind == VarBinary && t.Precision == Unbounded:
		return "BYTES"
	case t.Kind == Decimal:
		return fmt.Sprintf("%s(%d, %d)", name, t.Precision, t.Scale)
	case t.Kind == TimestampLTZ:
		return fmt.Sprintf("%s(%d) WITH LOCAL TIME ZONE", name, t.Precision)
	case t.Kind.IsText(), t.Kind.IsBinary(), t.Kind == Time, t.Kind == Timestamp:
		return fmt.Sprintf("%s(%d)", name, t.Precision)
	case !t.Kind.IsNested():
		return name
	}
	var members []string
	for i, field := range t.Fields {
		if t.Kind == Row {
			members = append(members, field.String())
		} else if t.Kind != Multiset || i == 0 {
			members = append(members, field.Type.String())
		}
	}
	return name + "<" + strings.Join(members, ", ") + ">"
}

// String spells the field as [ParseColumns] reads it.
func (f Field) String() string {
	if strings.ContainsFunc(f.Name, endsWord) {
		return "`" + strings.ReplaceAll(f.Name, "`", "``") + "` " + f.Type.String()
	}
	return f.Name + " " + f.Type.String()
}

// Equal reports whether two types are the same, down to the ids and names of nested fields.
func (t Type) Equal(other Type) bool {
	return t.Kind == other.Kind && t.NotNull == other.NotNull &&
		t.Precision == other.Precision && t.Scale == other.Scale && t.opaque == other.opaque &&
		slices.EqualFunc(t.Fields, other.Fields, func(a, b Field) bool {
			return a.ID == b.ID && a.Name == b.Name && a.Type.Equal(b.Type)
		})
}

func (t Type) validate(depth int) error {
	var ok bool
	switch {
	case depth > limits.Depth:
		return limits.ErrDepth
	case t.Kind == Decimal:
		ok = 1 <= t.Precision && t.Precision <= maxDecimalDigits && 0 <= t.Scale && t.Scale <= t.Precision
	case t.Kind.IsText(), t.Kind.IsBinary():
		ok = 1 <= t.Precision && t.Precision <= Unbounded
	case t.Kind == Time, t.Kind.IsTimestamp():
		ok = 0 <= t.Precision && t.Precision <= 9
	case t.Kind == Array:
		ok = len(t.Fields) == 1
	case t.Kind == Map, t.Kind == Multiset:
		ok = len(t.Fields) == 2
	case t.Kind == Row:
		ok = len(t.Fields) > 0
	case t.Kind == Opaque:
		ok = t.opaque.name != ""
	default:
		ok = t.Kind != 0 && t.Kind < Row
	}
	if !ok {
		return fmt.Errorf("%s is not a valid type", t)
	}
	return validateFields(t.Fields, depth+1)
}

// checkWidth limits the columns of a table that tamp creates or adds to. A wider table that Java made can still be read.
func checkWidth(columns []Field) error {
	if countLeaves(columns) > limits.Columns {
		return limits.ErrColumns
	}
	return nil
}

func countLeaves(fields []Field) (n int) {
	for _, field := range fields {
		n += max(countLeaves(field.Type.Fields), 1)
	}
	return n
}

func validateFields(fields []Field, depth int) error {
	seen := make(map[string]bool, len(fields))
	for _, field := range fields {
		if strings.TrimSpace(field.Name) == "" {
			return fmt.Errorf("a column of type %s has no name", field.Type)
		}
		if !utf8.ValidString(field.Name) { // A schema file would hold another name.
			return fmt.Errorf("the column name %q is not UTF-8", field.Name)
		}
		if seen[field.Name] {
			return fmt.Errorf("column %s appears twice", field.Name)
		}
		seen[field.Name] = true
		if err := field.Type.validate(depth); err != nil {
			if depth > 0 {
				return err
			}
			return fmt.Errorf("column %s: %w", field.Name, err)
		}
	}
	return nil
}
