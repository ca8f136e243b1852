package fold

import (
	"math"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/spec"
)

// Normalize passes each added array of v through the column's function on its own, so that
// a distinct collect stores [5, 6, 5, 5] as [5, 6]. Readers skip the function for a key with one version,
// and would otherwise show the repeats until a second version came. The remaining elements keep their order,
// and fold with other versions as the whole array would have.
func Normalize(c *spec.Column, v *column.Vector, isAdd func(row int) bool) error {
	alone := *c
	if len(c.NestedKey) > 0 {
		alone.CountLimit = math.MaxInt // A row beyond the limit may yet update a key of an older version.
	}
	l := list{chooser: chooser{v: v}, column: &alone}
	var function interface {
		accumulator
		rewrite(row int)
	}
	switch {
	case c.Function == "collect" && c.Distinct:
		function = &collector{l}
	case c.Function == "nested_update":
		function = &nestedUpdater{l}
	case c.Function == "nested_partial_update":
		function = &nestedPartialUpdater{l}
	default:
		return nil
	}
	for row, span := range v.Spans {
		if !isAdd(row) || v.IsNull(row) || !canShrink(c, span) {
			continue
		}
		function.seed(null)
		if err := function.add(int32(row)); err != nil {
			return err
		}
		function.rewrite(row)
	}
	return nil
}

// canShrink saves the work for the usual input of collect, which is one element.
func canShrink(c *spec.Column, array column.Span) bool {
	return array.Len > 1 || array.Len == 1 && c.Function != "collect"
}

// rewrite replaces the array of a row by the items, which all came from that array. It does nothing if none was dropped.
func (l *list) rewrite(row int) {
	if len(l.items) < int(l.v.Spans[row].Len) {
		start := l.appendItems()
		l.v.Spans[row] = column.Span{Start: uint32(start), Len: uint32(len(l.items))}
	}
}
