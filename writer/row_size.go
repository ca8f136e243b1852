package writer

import (
	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/limits"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// checkRowSizes refuses the first row that is over the limit, and names its largest column.
func checkRowSizes(fields []schema.Field, rows merge.Buffered) error {
	if copiedSize(rows.Columns, 0, len(rows.Kinds)) <= limits.RowSize {
		return nil
	}
	for row := range rows.Kinds {
		if copiedSize(rows.Columns, row, row+1) <= limits.RowSize {
			continue
		}
		largest := 0
		for i := range rows.Columns {
			if copiedSize(rows.Columns[i:i+1], row, row+1) > copiedSize(rows.Columns[largest:largest+1], row, row+1) {
				largest = i
			}
		}
		return &RowError{row, fields[largest].Name, limits.ErrRowSize}
	}
	return nil
}

// copiedSize is the bytes that rows take once each has its own values, which those of a dictionary do not. A column may be nil.
func copiedSize(columns []*column.Vector, from, to int) (size int64) {
	const spanSize = 8
	for _, v := range columns {
		switch {
		case v == nil:
		case v.Layout == value.Struct:
			size += copiedSize(v.Children, from, to)
		case v.Layout == value.Bytes:
			for _, s := range v.Spans[from:to] {
				size += spanSize + int64(s.Len)
			}
		case v.Layout == value.List:
			for _, s := range v.Spans[from:to] {
				if size += spanSize; s.Len > 0 {
					size += copiedSize(v.Children, int(s.Start), int(s.End()))
				}
			}
		default:
			size += int64(to-from) * 4 << (v.Layout - value.Width32)
		}
	}
	return size
}
