// Package limits bounds what tamp takes in, well above real use. docs/commands.md states the figures.
package limits

import "fmt"

const (
	// RowSize is the most bytes in a row that is written: as text in a file, and as values in memory.
	RowSize = 64 << 20
	// Columns is the most columns in a new table, with the fields nested in them. A spreadsheet has up to 16,384.
	Columns = 20_000
	// Depth is how far types may nest. It keeps Parquet's definition levels, two for each collection, within a byte.
	Depth = 100
)

// These errors report input that exceeds a limit.
var (
	ErrRowSize = fmt.Errorf("the row is larger than the limit of %d MiB", RowSize>>20)
	ErrColumns = fmt.Errorf("there are more than the limit of %d columns and nested fields", Columns)
	ErrDepth   = fmt.Errorf("types may nest at most %d deep", Depth)
)
