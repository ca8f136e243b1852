package fold

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
)

// CheckInput finds a value that the column's function would fail on, so that a
// writer can refuse it before it blocks every later read and compaction.
func CheckInput(c *spec.Column, v *column.Vector, kinds []value.RowKind) error {
	var check func(row int) error
	switch {
	case c.Function == "rbm32" || c.Function == "rbm64":
		check = func(row int) error {
			_, err := decodeBitmap(v.Bytes(row), c.Function == "rbm64")
			return err
		}
	case c.Function == "product" && !c.IgnoreRetract && !v.Type.Kind.IsFloat():
		check = func(row int) error {
			if value.IsRetract(kinds[row]) && v.Datum(row).Num.Sign() == 0 {
				return errRetractZero
			}
			return nil
		}
	case len(c.NestedKey) > 0 && c.NullKeys == "error":
		l := list{chooser: chooser{v: v}, column: c}
		visit := l.keyed(func(int32, int) {})
		check = func(row int) error { return l.each(int32(row), visit) }
	default:
		return nil
	}
	for row := range v.Len {
		if v.IsNull(row) {
			continue
		}
		if err := check(row); err != nil {
			return &column.ValueError{Row: row, Err: err}
		}
	}
	return nil
}

// Parts cuts the buffered versions of a key, oldest first, into runs that can
// each be folded into one row without knowing the key's older versions. It leaves
// out versions that a removal makes void.
//
// For instance, with removal, (1,1) -D (2,null) must give (2,null). Were the last
// two folded in a flush, their (2,null) would later meet (1,1) and give (2,1).
func Parts(t *spec.Table, columns []*column.Vector, kinds []value.RowKind, versions []int32) (parts [][]int32) {
	if len(t.Groups) == 0 && t.Removes() {
		for i := len(versions) - 1; i > 0; i-- {
			if kinds[versions[i]] == value.Delete {
				versions = versions[i:]
				break
			}
		}
	}
	isAdd := func(i int) bool {
		return i < len(versions) && !value.IsRetract(kinds[versions[i]]) && !removesMapKey(t, columns, versions[i])
	}
	start := 0
	for i, row := range versions {
		if isAdd(i) || i > start && isAdd(i+1) && supersedes(t, columns, kinds[row], row, versions[i+1]) {
			continue
		}
		if i > start {
			parts = append(parts, versions[start:i])
		}
		parts, start = append(parts, versions[i:i+1]), i+1
	}
	if start < len(versions) {
		parts = append(parts, versions[start:])
	}
	return parts
}

func removesMapKey(t *spec.Table, columns []*column.Vector, row int32) bool {
	for i := range t.Columns {
		if v := columns[i]; t.Columns[i].Function == "merge_map_with_keytime" && len(v.Children[1].Nulls) > 0 &&
			slices.Contains(v.Children[1].Nulls[v.Spans[row].Start:v.Spans[row].End()], true) {
			return true
		}
	}
	return false
}

// supersedes reports whether the add that follows a retract leaves no trace of
// it that a folded row could not carry. That holds for most -U, +U pairs.
func supersedes(t *spec.Table, columns []*column.Vector, kind value.RowKind, retract, add int32) bool {
	if !value.IsRetract(kind) || kind == value.Delete && t.Removes() {
		return false
	}
	for _, group := range t.Groups {
		by := make([]*column.Vector, len(group.By))
		for i, at := range group.By {
			by[i] = columns[at]
		}
		if column.CompareRows(by, int(add), by, int(retract)) < 0 {
			return false
		}
	}
	for i, c := range t.Columns {
		switch v := columns[i]; {
		case c.IgnoreRetract, slices.Contains([]string{"", "sum", "last_value"}, c.Function):
		case c.Group < 0 && t.Engine == spec.PartialUpdate, v.IsNull(int(retract)):
		case c.Function != "last_non_null_value", v.IsNull(int(add)), c.Group >= 0:
			return false
		}
	}
	return true
}
