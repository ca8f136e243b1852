package column

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Evolve returns a column of an older schema as the type that it has now. Row
// fields match by id, and scalars are cast as Java casts them. If strict, a value
// that overflows is an error.
func Evolve(src *Vector, to schema.Type, strict bool) (*Vector, error) {
	from := src.Type
	switch {
	case SameValues(from, to):
		return src, nil
	case from.Kind.IsNested() && from.Kind == to.Kind:
		return evolveChildren(src, to, strict)
	}
	cast := value.Cast(from, to)
	if cast == nil {
		return nil, fmt.Errorf("a change of type from %s to %s is %w", from, to, schema.ErrUnsupported)
	}
	return mapScalars(src, to, func(d value.Datum) (value.Datum, error) {
		result, err := cast(d)
		switch {
		case !errors.Is(err, value.ErrOverflow):
			return result, err
		case strict:
			return result, value.Misfit(value.Format(from, d), to, err)
		}
		return result, nil
	})
}

func evolveChildren(src *Vector, to schema.Type, strict bool) (*Vector, error) {
	out := withoutChildren(src, to)
	for i, field := range to.Fields {
		at := i
		if to.Kind == schema.Row {
			at = slices.IndexFunc(src.Type.Fields, func(f schema.Field) bool { return f.ID == field.ID })
		}
		if at < 0 {
			out.Children[i] = Nulls(field.Type, src.Len)
			continue
		}
		child, err := Evolve(src.Children[at], field.Type, strict)
		if err != nil {
			return nil, src.childError(field, err)
		}
		out.Children[i] = child
	}
	return out, nil
}

// SameValues reports whether two types differ at most in nullability and in the names of fields.
func SameValues(a, b schema.Type) bool {
	return a.Kind == b.Kind && a.Precision == b.Precision && a.Scale == b.Scale &&
		slices.EqualFunc(a.Fields, b.Fields, func(x, y schema.Field) bool { return x.ID == y.ID && SameValues(x.Type, y.Type) })
}
