// Command consumer prints a table's rows, and then its changes as they come, as JSON lines.
//
//	consumer TABLE NAME
//
// The table keeps the position under NAME, and does not expire what is still to be read. After a restart the
// snapshot that was in hand comes again, so apply changes in a way that is safe to repeat, as an upsert by key is.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/tamp-lake/tamp/table"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: consumer TABLE NAME")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if err != nil && !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(ctx context.Context, location, name string) error {
	t, err := table.Open(ctx, location)
	if err != nil {
		return err
	}
	output := json.NewEncoder(os.Stdout)
	for change, err := range t.Changes(ctx, table.ChangeOptions{Consumer: name, Follow: true}) {
		if err != nil {
			return err
		}
		// The position moves once this body has handled a snapshot's last batch, so leave nothing in a buffer.
		for i := range int(change.Batch.NumRows()) {
			row := map[string]any{"_snapshot": change.Snapshot}
			for c, column := range change.Batch.Columns() {
				row[change.Batch.ColumnName(c)] = column.GetOneForMarshal(i)
			}
			if err := output.Encode(row); err != nil {
				return err
			}
		}
	}
	return nil
}
