package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/hamba/avro/v2"

	"github.com/tamp-lake/tamp/internal/base/names"
)

// shape is a type in a file's schema, matched with the type that our schema has in the same place.
type shape struct {
	typ avro.Type
	// size is the bytes of a type whose values all have the same size.
	size int64
	// parts is the fields of a record, the branches of a union, or the item of an array or a map.
	parts []*shape
	// path names the field that has this type, such as _FILE._LEVEL.
	path string

	// optional says that our type allows null.
	optional bool
	// places has, for each field of a record, its position in our record, or -1 if our record lacks it.
	places []int
	// ourFields counts the fields of our record.
	ourFields int
}

var (
	shapesMu sync.Mutex
	shapes   = map[[2]string]*shape{} // by the texts of both schemas
)

// shapeOf matches the text of a file's schema with our schema, and caches the result.
func shapeOf(text string, ours fileSchema) (*shape, error) {
	// Each release of a writer has three schemas, of under a hundred parts.
	const kept = 32
	const mostParts = 1000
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

// newShape matches a type of the file's with ours, which is nil within a field that we do not know.
// partsLeft limits the number of shapes that it makes.
func newShape(theirs, ours avro.Schema, path string, partsLeft *int) (*shape, error) {
	*partsLeft--
	if *partsLeft < 0 {
		return nil, errors.New("its schema is too large, or contains itself")
	}
	if reference, isReference := theirs.(*avro.RefSchema); isReference {
		theirs = reference.Schema()
	}
	s := &shape{typ: theirs.Type(), size: sizeOf(theirs), path: path}
	value := ours
	if union, isUnion := ours.(*avro.UnionSchema); isUnion { // All of ours are a null and then a value.
		s.optional = true
		value = union.Types()[1]
	}
	if value != nil && !slices.Contains([]avro.Type{value.Type(), avro.Union, avro.Null}, s.typ) {
		return nil, fmt.Errorf("its schema gives %s the type %s", s.name(), s.typ)
	}

	var err error
	switch theirs := theirs.(type) {
	case *avro.UnionSchema:
		for _, branch := range theirs.Types() {
			if err := s.add(branch, ours, path, partsLeft); err != nil {
				return nil, err
			}
		}
	case *avro.MapSchema:
		err = s.add(theirs.Values(), nil, path, partsLeft)
	case *avro.ArraySchema:
		if array, isKnown := value.(*avro.ArraySchema); isKnown {
			value = array.Items()
		}
		err = s.add(theirs.Items(), value, path, partsLeft)
	case *avro.RecordSchema:
		err = s.addFields(theirs.Fields(), fieldsOf(value), partsLeft)
	}
	return s, err
}

func (s *shape) add(theirs, ours avro.Schema, path string, partsLeft *int) error {
	part, err := newShape(theirs, ours, path, partsLeft)
	s.parts = append(s.parts, part)
	return err
}

// addFields matches a record's fields with ours by name.
func (s *shape) addFields(theirs, ours []*avro.Field, partsLeft *int) error {
	s.ourFields = len(ours)
	for _, field := range theirs {
		place := slices.IndexFunc(ours, func(other *avro.Field) bool { return other.Name() == field.Name() })
		var known avro.Schema
		if place >= 0 {
			if slices.Contains(s.places, place) {
				return fmt.Errorf("its schema has the field %s twice", field.Name())
			}
			known = ours[place].Type()
		}
		s.places = append(s.places, place)
		if err := s.add(field.Type(), known, strings.TrimPrefix(s.path+"."+field.Name(), "."), partsLeft); err != nil {
			return err
		}
	}
	// An optional field may be absent, unless the file has a field whose name looks like a damaged form of its name.
	for place, field := range ours {
		isGarbled := func(other *avro.Field) bool { return names.Garbles(other.Name(), field.Name()) }
		if !slices.Contains(s.places, place) && (!field.HasDefault() || slices.ContainsFunc(theirs, isGarbled)) {
			return fmt.Errorf("its schema lacks the field %s", field.Name())
		}
	}
	return nil
}

func (s *shape) name() string { return cmp.Or(s.path, "an entry") }

func fieldsOf(s avro.Schema) []*avro.Field {
	if record, isRecord := s.(*avro.RecordSchema); isRecord {
		return record.Fields()
	}
	return nil
}

func sizeOf(s avro.Schema) int64 {
	if fixed, isFixed := s.(*avro.FixedSchema); isFixed {
		return int64(fixed.Size())
	}
	return map[avro.Type]int64{avro.Boolean: 1, avro.Float: 4, avro.Double: 8}[s.Type()]
}
