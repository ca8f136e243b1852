// Command writer follows a file of payments, as tail -f does, and keeps each account's balance in a table.
// However often it is killed and started again, each payment counts once.
//
//	writer TABLE FILE
//
// The file stands for any source that can be read again from an offset, such as a Kafka partition. The offset
// is the commit's identifier, so rows and position are saved in one step, and there is no other state.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

const (
	// Each source needs a commit user of its own, and only one process at a time may use it.
	commitUser    = "payments-0"
	rowsPerCommit = 1000
	pollInterval  = 200 * time.Millisecond
)

// Payment is a line of the file, and a row of the table.
type Payment struct {
	Account string `json:"account"`
	Cents   int64  `json:"cents"`
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: writer TABLE FILE")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(ctx context.Context, location, file string) error {
	source, err := os.Open(file)
	if err != nil {
		return err
	}
	defer source.Close()
	t, err := openOrCreate(ctx, location)
	if err != nil {
		return err
	}
	w, err := writer.New(ctx, t, writer.Options{CommitUser: commitUser})
	if err != nil {
		return err
	}
	defer w.Close(ctx)
	balances, err := writer.For[Payment](w)
	if err != nil {
		return err
	}

	offset, _ := w.LastCommitted()
	log.Printf("starting at byte %d", offset)
	for ctx.Err() == nil {
		payments, end, err := readPayments(source, offset)
		if err != nil {
			return err
		}
		if len(payments) == 0 {
			time.Sleep(pollInterval)
			continue
		}
		if err := balances.Upsert(ctx, payments...); err != nil {
			return err
		}
		if err := w.Commit(ctx, end); err != nil {
			return err
		}
		log.Printf("committed up to byte %d", end)
		offset = end
	}
	return ctx.Err()
}

func openOrCreate(ctx context.Context, location string) (*table.Table, error) {
	columns, err := schema.ParseColumns("account STRING, cents BIGINT")
	if err != nil {
		return nil, err
	}
	t, err := table.Create(ctx, location, schema.Definition{
		Columns:    columns,
		PrimaryKey: []string{"account"},
		Options: map[string]string{
			"merge-engine":                    "aggregation",
			"fields.cents.aggregate-function": "sum",
			"changelog-producer":              "lookup", // Consumers get balances, rather than payments.
			"write-only":                      "true",   // Another process compacts.
		},
	})
	if errors.Is(err, store.ErrExists) {
		return table.Open(ctx, location)
	}
	return t, err
}

// readPayments returns the next payments, and the offset after them. A line that is still being written waits.
func readPayments(source io.ReaderAt, offset int64) (payments []Payment, end int64, err error) {
	lines := bufio.NewReader(io.NewSectionReader(source, offset, math.MaxInt64))
	for len(payments) < rowsPerCommit {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, 0, err
		}
		var p Payment
		if err := json.Unmarshal(line, &p); err != nil {
			return nil, 0, fmt.Errorf("the line at byte %d: %w", offset, err)
		}
		payments = append(payments, p)
		offset += int64(len(line))
	}
	return payments, offset, nil
}
