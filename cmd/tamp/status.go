package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status TABLE",
		Short: "Show each bucket's runs, and what is waiting for a compaction",
		Long: `Show each bucket's sorted runs, files and stored rows.

waiting_rows are in level 0 of a lookup table: until a compaction they are missing
from its changelog and, with deletion vectors or first-row, from reads. due says
why tamp compact would work on the bucket.`,
	}
	format := formatFlag(command)

	onTable(command, func(t *table.Table, _ []string) error {
		plans, err := compactor.Plans(command.Context(), t, compactor.Options{})
		if errors.Is(err, schema.ErrUnsupported) {
			note(command, "tamp: this table cannot be compacted: %v", err)
		} else if err != nil {
			return err
		}
		due := map[manifest.Bucket]*string{}
		for _, p := range plans {
			due[p.Bucket] = &p.Reason
		}
		current, state, err := loadState(command.Context(), t, 0)
		if err != nil {
			return err
		}
		r := newBucketReport(current.Schema, "runs INT, files INT, rows BIGINT, bytes BIGINT, deleted_rows BIGINT, waiting_rows BIGINT, due STRING")
		var waiting int64
		for _, id := range state.Sorted() {
			s := shapeOf(current, state.Buckets[id])
			r.add(id, s.runs, s.files, s.rows, s.bytes, s.deletedRows, s.waitingRows, due[id])
			waiting += s.waitingRows
		}
		if waiting > 0 {
			defer noteWaitingRows(command, waiting)
		}
		return r.print(command, *format)
	})
	return command
}

// shape sums up a bucket.
type shape struct {
	runs, files                           int
	rows, bytes, deletedRows, waitingRows int64
}

func shapeOf(t *spec.Table, b snapshot.Bucket) shape {
	s := shape{runs: len(lsm.NewTree(b.Files, t.Levels, t.CompareKeys).Runs), files: len(b.Files)}
	deleted := b.Deleted()
	for _, f := range b.Files {
		s.rows, s.bytes, s.deletedRows = s.rows+f.Rows, s.bytes+f.Size, s.deletedRows+deleted[f.Name]
		if f.Level == 0 && t.Lookup() {
			s.waitingRows += f.Rows
		}
	}
	return s
}
