// Package private gives this module's commands an entry to the SDK that is no part of its public API.
//
// The command line parses CSV and JSON straight into vectors. Writer.Write takes Arrow, so it
// would cost two conversions, to Arrow and back. A method for vectors would be public for ever.
// Instead, package writer sets a function here when it is initialized:
//
//	err := private.WriteVectors(ctx, w, column.Batch{Fields: fields, Columns: vectors, Len: rows})
package private

import (
	"context"

	"github.com/tamp-lake/tamp/internal/data/column"
)

// WriteVectors is Writer.Write for a batch of vectors. w must be a *writer.Writer,
// which this package cannot name, since package writer imports this one.
var WriteVectors func(ctx context.Context, w any, batch column.Batch) error
