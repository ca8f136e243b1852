package manifest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/hamba/avro/v2"

	"github.com/tamp-lake/tamp/internal/names"
)

// shape is a file's schema, set against ours. Passing over a record by it shows that
// every length in the record is true, before the library allocates or loops by them.
type shape struct {
	schema avro.Schema
	typ    avro.Type
	// parts is the fields of a record, the branches of a union, or the item of an array or a map.
	parts []*shape
	// unknown is the path of a field that our schema lacks.
	unknown string
}

var (
	shapesMu sync.Mutex
	shapes   = map[[2]string]*shape{} // by the texts of both schemas
)

func shapeOf(text string, ours fileSchema) (*shape, error) {
	const kept, mostParts = 32, 1000 // Each release of a writer has three schemas, of under a hundred parts.
	shapesMu.Lock()
	defer shapesMu.Unlock()
	key := [2]string{text, ours.text}
	if s := shapes[key]; s != nil {
		return s, nil
	}
	theirs, err := avro.ParseWithCache(text, "", &avro.SchemaCache{})
	if err != nil {
		return nil, fmt.Errorf("its schema is damaged: %.200s", err.Error()) // The message may hold all of it.
	}
	s, err := newShape(theirs, ours.parsed(), "", new(mostParts))
	if err != nil {
		return nil, err
	}
	if len(shapes) == kept {
		clear(shapes)
	}
	shapes[key] = s
	return s, nil
}

// newShape takes nil for ours within an unknown field.
func newShape(theirs, ours avro.Schema, path string, partsLeft *int) (s *shape, err error) {
	if *partsLeft--; *partsLeft < 0 {
		return nil, errors.New("its schema is too large, or contains itself")
	}
	if union, isUnion := ours.(*avro.UnionSchema); isUnion { // All of ours are a null and then a value.
		ours = union.Types()[1]
	}
	s = &shape{schema: theirs, typ: theirs.Type()}
	add := func(theirs, ours avro.Schema, path string) {
		if err == nil {
			var part *shape
			part, err = newShape(theirs, ours, path, partsLeft)
			s.parts = append(s.parts, part)
		}
	}
	if ours != nil && !slices.Contains([]avro.Type{ours.Type(), avro.Ref, avro.Union, avro.Null}, s.typ) {
		return nil, fmt.Errorf("its schema gives %s the type %s", path, s.typ)
	}
	switch theirs := theirs.(type) {
	case *avro.RefSchema:
		return newShape(theirs.Schema(), ours, path, partsLeft)
	case *avro.UnionSchema:
		for _, branch := range theirs.Types() {
			add(branch, ours, path)
		}
	case *avro.MapSchema:
		add(theirs.Values(), nil, path)
	case *avro.ArraySchema:
		if array, isKnown := ours.(*avro.ArraySchema); isKnown {
			ours = array.Items()
		}
		add(theirs.Items(), ours, path)
	case *avro.RecordSchema:
		for _, field := range theirs.Fields() {
			path, known := strings.TrimPrefix(path+"."+field.Name(), "."), typeOfField(ours, field.Name())
			if add(field.Type(), known, path); err == nil && ours != nil && known == nil {
				s.parts[len(s.parts)-1].unknown = path
			}
		}
		for _, field := range fieldsOf(ours) {
			isGarbled := func(other *avro.Field) bool { return names.Garbles(other.Name(), field.Name()) }
			if typeOfField(theirs, field.Name()) == nil && (!field.HasDefault() || slices.ContainsFunc(theirs.Fields(), isGarbled)) {
				return nil, fmt.Errorf("its schema lacks the field %s", field.Name())
			}
		}
	}
	return s, err
}

func fieldsOf(s avro.Schema) []*avro.Field {
	if record, isRecord := s.(*avro.RecordSchema); isRecord {
		return record.Fields()
	}
	return nil
}

func typeOfField(s avro.Schema, name string) avro.Schema {
	for _, field := range fieldsOf(s) {
		if field.Name() == name {
			return field.Type()
		}
	}
	return nil
}

// pass moves beyond a value, and notes the first unknown field in it that is not null.
func (s *shape) pass(c *cursor, unknownField *string) {
	value := s
	if s.typ == avro.Union {
		branch := c.long()
		if c.require(0 <= branch && branch < int64(len(s.parts))); c.failed {
			return
		}
		value = s.parts[branch]
	}
	if s.unknown != "" && value.typ != avro.Null && *unknownField == "" {
		*unknownField = s.unknown
	}
	switch value.typ {
	case avro.Int, avro.Long, avro.Enum:
		c.long()
	case avro.String, avro.Bytes:
		c.bytes()
	case avro.Record:
		for _, field := range value.parts {
			field.pass(c, unknownField)
		}
	case avro.Array, avro.Map:
		c.items(func() {
			before := len(c.rest)
			if value.typ == avro.Map {
				c.bytes()
			}
			value.parts[0].pass(c, unknownField)
			c.require(len(c.rest) < before)
		})
	case avro.Boolean:
		c.take(1)
	case avro.Float:
		c.take(4)
	case avro.Double:
		c.take(8)
	default:
		fixed, isFixed := value.schema.(*avro.FixedSchema)
		if isFixed {
			c.take(int64(fixed.Size()))
		}
	}
}
