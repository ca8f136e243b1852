package column

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// AppendGo adds a Go value: a scalar as value.FromGo takes it, a slice for an
// array, a map for a map or multiset, a struct for a row. After an error the
// vector must be reset.
func (v *Vector) AppendGo(x reflect.Value) error {
	if !v.Type.Kind.IsNested() {
		d, err := value.FromGo(v.Type, x)
		v.Append(d)
		return err
	}
	for x.Kind() == reflect.Pointer || x.Kind() == reflect.Interface {
		x = x.Elem()
	}
	start := v.Children[0].Len
	switch kind := x.Kind(); {
	case !x.IsValid(), (kind == reflect.Slice || kind == reflect.Map) && x.IsNil() && !v.Type.NotNull:
		v.Append(value.Null)
	case v.Type.Kind == schema.Row && kind == reflect.Struct:
		return v.appendStruct(x)
	case v.Type.Kind == schema.Array && (kind == reflect.Slice || kind == reflect.Array):
		for i := range x.Len() {
			if err := v.Children[0].AppendGo(x.Index(i)); err != nil {
				return fmt.Errorf("element %d: %w", i, err)
			}
		}
		v.EndList(start)
	case v.Layout == value.List && len(v.Children) == 2 && kind == reflect.Map:
		for key, item := range x.Seq2() {
			if err := cmp.Or(v.Children[0].AppendGo(key), v.Children[1].AppendGo(item)); err != nil {
				return fmt.Errorf("entry %v: %w", key, err)
			}
		}
		v.EndList(start)
	default:
		return fmt.Errorf("a Go %s cannot be stored as %s", x.Type(), v.Type)
	}
	return nil
}

func (v *Vector) appendStruct(x reflect.Value) error {
	paths, err := MatchStruct(x.Type(), v.Type.Fields)
	if err != nil {
		return err
	}
	for i, child := range v.Children {
		if err := child.AppendGo(StructField(x, paths[i])); err != nil {
			return fmt.Errorf("%s: %w", v.Type.Fields[i].Name, err)
		}
	}
	v.Grew(1, false)
	return nil
}

// StructField follows a path from MatchStruct. It returns the zero Value, a null, if there is nothing there.
func StructField(x reflect.Value, path []int) reflect.Value {
	if path == nil {
		return reflect.Value{}
	}
	field, _ := x.FieldByIndexErr(path)
	return field
}

var visibleFields sync.Map // of reflect.Type to []reflect.StructField

// MatchStruct returns the path of the struct field for each column, or nil. A
// field names its column in a `tamp` tag, or by its own name, apart from case
// and underscores. Every exported field needs a column unless it is tagged "-".
func MatchStruct(t reflect.Type, columns []schema.Field) ([][]int, error) {
	cached, known := visibleFields.Load(t)
	if !known {
		cached, _ = visibleFields.LoadOrStore(t, reflect.VisibleFields(t))
	}
	fields, _ := cached.([]reflect.StructField)
	paths := make([][]int, len(columns))
	var unflattened [][]int // paths of the embedded structs that have a tag
	for _, field := range fields {
		tag := field.Tag.Get("tamp")
		liesInside := func(path []int) bool {
			return len(path) < len(field.Index) && slices.Equal(path, field.Index[:len(path)])
		}
		if field.Anonymous && tag != "" {
			unflattened = append(unflattened, field.Index)
		}
		if !field.IsExported() || tag == "-" || field.Anonymous && tag == "" || slices.ContainsFunc(unflattened, liesInside) {
			continue
		}
		at := slices.IndexFunc(columns, func(c schema.Field) bool { return c.Name == cmp.Or(tag, field.Name) })
		if at < 0 && tag == "" {
			at = slices.IndexFunc(columns, func(c schema.Field) bool { return looselyEqual(c.Name, field.Name) })
		}
		if at < 0 {
			return nil, fmt.Errorf("the field %s.%s matches no column; name one in a `tamp:\"...\"` tag, or tag it \"-\"", t, field.Name)
		}
		if paths[at] != nil {
			return nil, fmt.Errorf("two fields of %s match the column %s", t, columns[at].Name)
		}
		paths[at] = field.Index
	}
	return paths, nil
}

func looselyEqual(a, b string) bool {
	return strings.EqualFold(strings.ReplaceAll(a, "_", ""), strings.ReplaceAll(b, "_", ""))
}
