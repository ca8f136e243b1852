package schema

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// ErrUnsupported marks a type, option or file that is valid in Paimon but that tamp refuses.
var ErrUnsupported = errors.New("not supported")

const formatVersion = 3

// Names that data files add to a table's columns, and that input uses for the row kind.
const (
	KeyPrefix      = "_KEY_"
	SequenceColumn = "_SEQUENCE_NUMBER"
	KindColumn     = "_VALUE_KIND"
	OpColumn       = "_op"
	// SnapshotColumn comes with changes and versions, and is skipped in input files.
	SnapshotColumn = "_snapshot"
)

var reservedNames = []string{SequenceColumn, KindColumn, OpColumn, "_LEVEL", "_ROW_ID", "rowkind"}

// Schema is one version of a table's definition. Treat it as immutable.
type Schema struct {
	Version        int               `json:"version"`
	ID             int64             `json:"id"`
	Fields         []Field           `json:"fields"`
	HighestFieldID int               `json:"highestFieldId"`
	PartitionKeys  []string          `json:"partitionKeys"`
	PrimaryKeys    []string          `json:"primaryKeys"`
	Options        map[string]string `json:"options"`
	Comment        *string           `json:"comment,omitempty"`
	TimeMillis     int64             `json:"timeMillis"`
}

// Definition is what a new table is made from.
type Definition struct {
	Columns     []Field // see [ParseColumns]; ids are ignored
	PrimaryKey  []string
	PartitionBy []string
	Options     map[string]string
}

// defaultBuckets replaces Paimon's default, dynamic buckets, because those allow only one writer.
const defaultBuckets = "4"

// New returns a table's first schema. It assigns field ids, makes key columns
// NOT NULL, and stores bucket=4 for a keyed table unless told otherwise.
func New(d Definition) (*Schema, error) {
	if err := validateFields(d.Columns, 0); err != nil {
		return nil, err
	}
	if err := checkWidth(d.Columns); err != nil {
		return nil, err
	}
	s := &Schema{
		Version:        formatVersion,
		HighestFieldID: -1,
		PartitionKeys:  append([]string{}, d.PartitionBy...),
		PrimaryKeys:    append([]string{}, d.PrimaryKey...),
		Options:        map[string]string{},
		TimeMillis:     time.Now().UnixMilli(),
	}
	maps.Copy(s.Options, d.Options)
	if _, set := s.Options["bucket"]; !set && len(s.PrimaryKeys) > 0 {
		s.Options["bucket"] = defaultBuckets
	}
	s.Fields = s.assignIDs(Type{Kind: Row, Fields: d.Columns}).Fields
	for i, field := range s.Fields {
		if err := checkName(field.Name); err != nil {
			return nil, err
		}
		if slices.Contains(s.PrimaryKeys, field.Name) {
			s.Fields[i].Type.NotNull = true
		}
	}
	return s, s.validate()
}

func checkName(name string) error {
	if slices.Contains(reservedNames, name) || strings.HasPrefix(name, KeyPrefix) {
		return fmt.Errorf("the column name %s is reserved", name)
	}
	if strings.ContainsRune(name, 0) {
		return fmt.Errorf("the column name %q has a NUL, as text read in the wrong encoding does", name)
	}
	return nil
}

// assignIDs copies a type, giving the fields of its rows fresh ids, depth first.
func (s *Schema) assignIDs(t Type) Type {
	t.Fields = slices.Clone(t.Fields)
	for i := range t.Fields {
		if t.Kind == Row {
			s.HighestFieldID++
			t.Fields[i].ID = s.HighestFieldID
		}
		t.Fields[i].Type = s.assignIDs(t.Fields[i].Type)
	}
	return t
}

// Decode reads a schema file.
func Decode(data []byte) (*Schema, error) {
	s := &Schema{Version: 1}
	if err := json.Unmarshal(data, s); err != nil {
		return nil, err
	}
	if s.Version > formatVersion {
		return nil, fmt.Errorf("schema version %d is %w", s.Version, ErrUnsupported)
	}
	s.addOldDefaults()
	return s, s.validate()
}

// addOldDefaults spells out the defaults that were different in the schema's version: 1 is Paimon 0.7, and 2 is 0.8.
func (s *Schema) addOldDefaults() {
	options := map[string]string{}
	if s.Version <= 1 {
		options["bucket"] = "1"
	}
	if s.Version <= 2 {
		options["file.format"] = "orc"
	}
	maps.Copy(options, s.Options)
	s.Options = options
}

// Encode returns the schema's file.
func (s *Schema) Encode() ([]byte, error) { return json.MarshalIndent(s, "", "  ") }

func (s *Schema) validate() error {
	if len(s.Fields) == 0 {
		return errors.New("the table has no columns")
	}
	if err := validateFields(s.Fields, 0); err != nil {
		return err
	}
	if err := s.validateKey("primary key", s.PrimaryKeys); err != nil {
		return err
	}
	if err := s.validateKey("partition key", s.PartitionKeys); err != nil {
		return err
	}
	if len(s.PrimaryKeys) > 0 && len(s.Key()) == 0 {
		return errors.New("the primary key needs a column that is not a partition column")
	}
	return nil
}

func (s *Schema) validateKey(role string, names []string) error {
	for i, name := range names {
		switch column := s.Index(name); {
		case column < 0:
			return fmt.Errorf("the %s names %q, which is not a column", role, name)
		case slices.Index(names, name) != i:
			return fmt.Errorf("the %s names %s twice", role, name)
		case s.Fields[column].Type.Kind.IsNested():
			return fmt.Errorf("the %s cannot hold %s, since its type %s is nested", role, name, s.Fields[column].Type)
		}
	}
	return nil
}

// Index returns the position of a column, or -1.
func (s *Schema) Index(name string) int {
	return slices.IndexFunc(s.Fields, func(f Field) bool { return f.Name == name })
}

// Indexes returns the positions of the named columns, which must exist.
func (s *Schema) Indexes(names []string) []int {
	columns := make([]int, len(names))
	for i, name := range names {
		columns[i] = s.Index(name)
	}
	return columns
}

// Key returns the positions of the columns that files are sorted by: the
// primary key without its partition columns.
func (s *Schema) Key() []int {
	return s.Indexes(slices.DeleteFunc(slices.Clone(s.PrimaryKeys), func(name string) bool {
		return slices.Contains(s.PartitionKeys, name)
	}))
}

// Partition returns the positions of the partition columns.
func (s *Schema) Partition() []int { return s.Indexes(s.PartitionKeys) }

// Types returns the types of the columns at the given positions.
func (s *Schema) Types(columns []int) []Type {
	types := make([]Type, len(columns))
	for i, column := range columns {
		types[i] = s.Fields[column].Type
	}
	return types
}
