package compactor_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// exampleOrders returns a table in memory with three files, each of which has a version of the same row.
func exampleOrders(ctx context.Context) *table.Table {
	columns, err := schema.ParseColumns("id BIGINT, status STRING")
	exitOn(err)
	orders, err := table.CreateIn(ctx, store.NewMemory(), schema.Definition{
		Columns:    columns,
		PrimaryKey: []string{"id"},
		Options:    map[string]string{"write-only": "true"},
	})
	exitOn(err)

	type Order struct {
		ID     int64
		Status string
	}
	w, err := writer.New(ctx, orders, writer.Options{})
	exitOn(err)
	rows, err := writer.For[Order](w)
	exitOn(err)
	for i, status := range []string{"new", "paid", "sent"} {
		exitOn(rows.Upsert(ctx, Order{7, status}))
		exitOn(w.Commit(ctx, int64(i)))
	}
	exitOn(w.Close(ctx))
	return orders
}

func ExampleCompact() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	report, err := compactor.Compact(ctx, orders, compactor.Options{Full: true})
	exitOn(err)
	fmt.Printf("merged %d files into %d\n", report.InputFiles, report.OutputFiles)
	// Output: merged 3 files into 1
}

// The three steps of a compaction can run apart, and on different machines.
func ExamplePlans() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	plans, err := compactor.Plans(ctx, orders, compactor.Options{Full: true})
	exitOn(err)
	var results []*compactor.Result
	for _, plan := range plans {
		result, err := compactor.Execute(ctx, orders, plan, compactor.Resources{})
		exitOn(err)
		results = append(results, result)
	}
	committed, err := compactor.Commit(ctx, orders, "nightly", results...)
	exitOn(err)
	fmt.Println("committed snapshot", committed.ID)
	// Output: committed snapshot 4
}
