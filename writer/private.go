package writer

import (
	"context"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/private"
)

func init() {
	private.WriteVectors = func(ctx context.Context, w any, batch column.Batch) error {
		return w.(*Writer).writeVectors(ctx, batch)
	}
}

// writeVectors is Write for input that is in vectors already.
func (w *Writer) writeVectors(ctx context.Context, batch column.Batch) error {
	rows, err := w.intake.byName(batch)
	if err != nil {
		return err
	}
	return w.write(ctx, rows)
}
