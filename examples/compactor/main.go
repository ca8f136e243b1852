// Command compactor keeps one table compacted and expired, as a loop inside your own program could.
//
//	compactor TABLE
//
// It is safe beside tamp's writers and other compactors. For many tables, run tamp serve or embed package service.
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/table"
)

const (
	interval = time.Second
	memory   = 128 << 20
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: compactor TABLE")
	}
	t, err := table.Open(context.Background(), os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	for ctx.Err() == nil {
		// A round that fails leaves the table whole, and the next one takes up its work.
		if err := round(ctx, t); err != nil && !errors.Is(err, context.Canceled) {
			log.Print(err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(interval):
		}
	}
}

// round does what the table's options make due, which is often nothing.
func round(ctx context.Context, t *table.Table) error {
	report, err := compactor.Compact(ctx, t, compactor.Options{Memory: memory})
	if err != nil {
		return err
	}
	if report.Compactions > 0 {
		log.Printf("merged %d files into %d, and moved %d", report.InputFiles, report.OutputFiles, report.MovedFiles)
	}
	expired, err := t.Expire(ctx, table.ExpireOptions{})
	if expired.Snapshots > 0 {
		log.Printf("expired %d snapshots and %d files", expired.Snapshots, expired.Files)
	}
	return err
}
