package parquet

import (
	"errors"
	"math"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// emit appends the page's next n values to dst, with nulls between them where the definition levels say so.
func (r *leafReader) emit(dst *column.Vector, n int, defs []byte) (err error) {
	var nulls []bool
	if slots := r.countSlots(defs); slots > n {
		nulls = dst.Grew(slots, true)
		markNulls(nulls, defs, r.slot, r.node.def)
	} else {
		dst.Grew(n, false)
	}
	switch dst.Layout {
	case value.Width32:
		return emitNumbers(r, &dst.Int32, n, nulls)
	case value.Width64:
		return emitNumbers(r, &dst.Int64, n, nulls)
	case value.Width128:
		return emitNumbers(r, &dst.Int128, n, nulls)
	}
	spans := column.Extend(&dst.Spans, max(n, len(nulls)))
	if r.page.coded {
		err = r.emitCodedStrings(dst, spans[:n])
	} else {
		err = r.emitPlainStrings(dst, spans[:n])
	}
	spread(spans, n, nulls)
	if len(dst.Data) > math.MaxUint32 {
		return errors.New("one batch of its values exceeds 4 GiB")
	}
	return err
}

// markNulls sets a flag for each definition level that is at least slot. The flag is true if the level
// is below present. With slot 2 and present 3, the levels 3 1 2 3 give false, true, false.
func markNulls(nulls []bool, defs []byte, slot, present uint8) {
	if len(defs) == len(nulls) {
		for i, def := range defs {
			nulls[i] = def < present
		}
		return
	}
	nulls = nulls[:0]
	for _, def := range defs {
		if def >= slot {
			nulls = append(nulls, def < present)
		}
	}
}

// countSlots counts the entries that are a value or a null of this leaf.
// The other entries stand for an empty or null list above the leaf.
func (r *leafReader) countSlots(defs []byte) (slots int) {
	if r.slot == 0 {
		return len(defs)
	}
	for _, def := range defs {
		if def >= r.slot {
			slots++
		}
	}
	return slots
}

// spread moves the first n values apart, to the places that are not null.
// With the nulls false, true, false, the values a b _ become a 0 b.
func spread[T any](values []T, n int, nulls []bool) {
	var zero T
	for i := len(nulls) - 1; i >= n; i-- {
		if nulls[i] {
			values[i] = zero
		} else {
			n--
			values[i] = values[n]
		}
	}
}

// take consumes n bytes of the page's values.
func (r *leafReader) take(n int) []byte {
	r.at.value += n
	return r.page.values[r.at.value-n : r.at.value]
}

func emitNumbers[T any](r *leafReader, dst *[]T, n int, nulls []bool) (err error) {
	out := column.Extend(dst, max(n, len(nulls)))
	if r.page.coded {
		err = lookUp(out, cast[T](r.dictionary.values), cast[int32](r.take(4*n)))
	} else {
		target := cast[byte](out[:n])
		copy(target, r.take(len(target)))
	}
	spread(out, n, nulls)
	return err
}

func lookUp[T any](dst, dictionary []T, codes []int32) error {
	dst = dst[:len(codes)]
	for i, code := range codes {
		if uint(code) >= uint(len(dictionary)) {
			return damaged("code %d is outside the dictionary", code)
		}
		dst[i] = dictionary[code]
	}
	return nil
}

func (r *leafReader) emitPlainStrings(dst *column.Vector, spans []column.Span) error {
	size, err := findStrings(spans, r.page.values[r.at.value:], len(dst.Data))
	copy(column.Extend(&dst.Data, size), r.take(size))
	return err
}

// emitCodedStrings copies the dictionary or the strings, whichever is cheaper.
func (r *leafReader) emitCodedStrings(dst *column.Vector, spans []column.Span) error {
	const costOfOneCopy = 32 // in bytes of a bulk copy
	if err := lookUp(spans, r.dictionary.spans, cast[int32](r.take(4*len(spans)))); err != nil {
		return err
	}
	entries := r.dictionary.values
	if len(spans) >= len(r.dictionary.spans) || len(entries) <= costOfOneCopy*len(spans) {
		base := uint32(len(dst.Data))
		copy(column.Extend(&dst.Data, len(entries)), entries)
		for i := range spans {
			spans[i].Start += base
		}
		return nil
	}
	for i, s := range spans {
		spans[i].Start = uint32(len(dst.Data))
		dst.Data = append(dst.Data, entries[s.Start:s.End()]...)
	}
	return nil
}

// discard consumes the page's next n values.
func (r *leafReader) discard(n int) error {
	switch {
	case r.page.coded:
		r.take(4 * n)
	case r.stored.layout != value.Bytes:
		r.take(n * widths[r.stored.layout])
	default:
		var spans [256]column.Span
		for ; n > 0; n -= len(spans) {
			size, err := findStrings(spans[:min(n, len(spans))], r.page.values[r.at.value:], 0)
			r.take(size)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
