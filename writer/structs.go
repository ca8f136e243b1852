package writer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/merge"
)

// Structs writes Go structs of type T through a [Writer], which commits them.
type Structs[T any] struct {
	writer *Writer
	paths  [][]int
}

// For binds the fields of a struct type to the table's columns.
//
// A field names its column in a `tamp:"name"` tag, or by its own name, apart from
// case and underscores. Every exported field needs a column, unless it is tagged
// "-". A column without a field is null.
//
// Fields may be booleans, numbers, strings, byte slices, time.Time, time.Duration
// (for TIME), slices, maps, structs, pointers to these, or implement driver.Valuer.
// A string is also read as a decimal, date or time. Nil is null.
func For[T any](w *Writer) (*Structs[T], error) {
	t := reflect.TypeFor[T]()
	if t.Kind() != reflect.Struct {
		return nil, fmt.Errorf("%s is not a struct", t)
	}
	paths, err := column.MatchStruct(t, w.spec.Schema.Fields)
	if err != nil {
		return nil, err
	}
	for _, i := range w.spec.Schema.Indexes(w.spec.Schema.PrimaryKeys) {
		if paths[i] == nil && w.intake.defaults[i].Null {
			return nil, fmt.Errorf("%s has no field for the key column %s", t, w.spec.Schema.Fields[i].Name)
		}
	}
	return &Structs[T]{w, paths}, nil
}

// Upsert buffers rows, or if any is bad, none of them.
func (s *Structs[T]) Upsert(ctx context.Context, rows ...T) error {
	return s.write(ctx, value.Insert, rows)
}

// Delete buffers deletes of the rows' keys. Engines that fold versions also use their other fields.
func (s *Structs[T]) Delete(ctx context.Context, rows ...T) error {
	return s.write(ctx, value.Delete, rows)
}

func (s *Structs[T]) write(ctx context.Context, kind value.RowKind, structs []T) error {
	w := s.writer
	fields := s.writer.spec.Schema.Fields
	rows := merge.Buffered{Columns: column.NewAll(fields), Kinds: slices.Repeat([]value.RowKind{kind}, len(structs))}
	for row := range structs {
		x := reflect.ValueOf(&structs[row]).Elem()
		for i, v := range rows.Columns {
			field := column.StructField(x, s.paths[i])
			if kind == value.Delete && field.Kind() == reflect.String && field.IsZero() && v.Layout != value.Bytes {
				field = reflect.Value{} // A decimal or a date that the caller left unset.
			}
			if err := v.AppendGo(field); err != nil {
				return &RowError{row, fields[i].Name, err}
			}
			if v.Layout >= value.Bytes && v.Size() > math.MaxInt32 {
				return &RowError{row, fields[i].Name, errors.New("the column's values exceed 2 GiB in one call; pass fewer rows at a time")}
			}
		}
	}
	rows, err := w.intake.admit(rows)
	if err != nil {
		return err
	}
	return w.write(ctx, rows)
}
