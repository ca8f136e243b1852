package fold

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
)

// CheckInput finds a value that the column's function would fail on, so that a
// writer can refuse the value. Once stored, it would fail every later read and compaction.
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

// Parts cuts the buffered versions of a key, oldest first, into parts that can
// each be folded into one row without knowing the key's older versions. It leaves
// out the versions before a -D that removes the row.
//
// For instance, take partial-update with remove-record-on-delete. A file holds (1,1), and the buffer
// holds -D and then (2,null), so the row must become (2,null). If a flush folded its two versions
// into (2,null), a later merge with the file would give (2,1). So the -D is a part of its own.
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
		parts = append(parts, versions[i:i+1])
		start = i + 1
	}
	if start < len(versions) {
		parts = append(parts, versions[start:])
	}
	return parts
}

// removesMapKey reports whether a row has a null value in a merge_map_with_keytime, which acts as a retract of its key.
func removesMapKey(t *spec.Table, columns []*column.Vector, row int32) bool {
	for i := range t.Columns {
		if t.Columns[i].Function != "merge_map_with_keytime" {
			continue
		}
		nulls := columns[i].Children[1].Nulls
		entries := columns[i].Spans[row]
		if len(nulls) > 0 && slices.Contains(nulls[entries.Start:entries.End()], true) {
			return true
		}
	}
	return false
}

// supersedes reports whether a retract and the add that follows it can be folded with their neighbours. They can if the
// retract needs to do nothing to the key's older versions that the folded row would not do. That holds for most -U, +U pairs.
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
			// The retract is ignored, or is carried in the sum, or the add overwrites the column anyway.
		case c.Group < 0 && t.Engine == spec.PartialUpdate, v.IsNull(int(retract)):
			// The retract does nothing to this column.
		case c.Function == "last_non_null_value" && !v.IsNull(int(add)) && c.Group < 0:
		// The add overwrites the null that the retract leaves.
		default:
			return false
		}
	}
	return true
}
