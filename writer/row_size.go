package writer

import (
	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/schema"
)

// checkRowSizes refuses the first row that is over the limit, and names its largest column.
func checkRowSizes(fields []schema.Field, rows merge.Buffered) error {
	if column.CopiedSize(rows.Columns, 0, len(rows.Kinds)) <= limits.RowSize {
		return nil
	}
	for row := range rows.Kinds {
		if column.CopiedSize(rows.Columns, row, row+1) <= limits.RowSize {
			continue
		}
		largest := 0
		for i := range rows.Columns {
			if column.CopiedSize(rows.Columns[i:i+1], row, row+1) > column.CopiedSize(rows.Columns[largest:largest+1], row, row+1) {
				largest = i
			}
		}
		return &RowError{row, fields[largest].Name, limits.ErrRowSize}
	}
	return nil
}
