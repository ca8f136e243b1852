package table_test

import (
	"context"
	"fmt"
	"log"
	"os"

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

// exampleOrders returns a table in memory. Snapshot 1 adds the orders 1 and 2, and snapshot 2 pays order 1.
func exampleOrders(ctx context.Context) *table.Table {
	columns, err := schema.ParseColumns("id BIGINT, status STRING")
	exitOn(err)
	orders, err := table.CreateIn(ctx, store.NewMemory(), schema.Definition{
		Columns:    columns,
		PrimaryKey: []string{"id"},
		Options:    map[string]string{"bucket": "1", "write-only": "true"},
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
	exitOn(rows.Upsert(ctx, Order{1, "new"}, Order{2, "new"}))
	exitOn(w.Commit(ctx, 1))
	exitOn(rows.Upsert(ctx, Order{1, "paid"}))
	exitOn(w.Commit(ctx, 2))
	exitOn(w.Close(ctx))
	return orders
}

func ExampleCreate() {
	ctx := context.Background()
	location, err := os.MkdirTemp("", "orders") // or s3://bucket/path
	exitOn(err)
	defer os.RemoveAll(location)

	columns, err := schema.ParseColumns("id BIGINT, status STRING")
	exitOn(err)
	_, err = table.Create(ctx, location, schema.Definition{Columns: columns, PrimaryKey: []string{"id"}})
	exitOn(err)

	orders, err := table.Open(ctx, location)
	exitOn(err)
	current, err := orders.Schema(ctx)
	exitOn(err)
	fmt.Println(current.Fields)
	// Output: [id BIGINT NOT NULL status STRING]
}

func ExampleTable_Scan() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	options := table.ScanOptions{Columns: []string{"id"}, Where: "status = ?", Args: []any{"new"}}
	for batch, err := range orders.Scan(ctx, options) {
		exitOn(err)
		fmt.Println(batch.Column(0))
	}
	// Output: [2]
}

func ExampleTable_Lookup() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	row, err := orders.Lookup(ctx, 1)
	exitOn(err)
	defer row.Release()
	fmt.Println(row.Column(1))
	// Output: ["paid"]
}

func ExampleTable_Changes() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	for change, err := range orders.Changes(ctx, table.ChangeOptions{Snapshot: 1}) {
		exitOn(err)
		batch := change.Batch // _op, id, status
		fmt.Println(change.Snapshot, batch.Column(0), batch.Column(1), batch.Column(2))
	}
	// Output:
	// 1 ["+I" "+I"] [1 2] ["new" "new"]
	// 2 ["+I"] [1] ["paid"]
}

func ExampleTable_Alter() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	text, err := schema.ParseType("STRING")
	exitOn(err)
	altered, err := orders.Alter(ctx, schema.AddColumn(schema.Field{Name: "note", Type: text}), schema.RenameColumn("status", "state"))
	exitOn(err)
	fmt.Println(altered.Fields)
	// Output: [id BIGINT NOT NULL state STRING note STRING]
}

// A tag keeps the rows of a snapshot that has expired.
func ExampleTable_Expire() {
	ctx := context.Background()
	orders := exampleOrders(ctx)

	_, err := orders.CreateTag(ctx, "monday", 1)
	exitOn(err)
	keepOne := map[string]string{"snapshot.num-retained.min": "1", "snapshot.num-retained.max": "1"}
	expired, err := orders.WithOptions(keepOne).Expire(ctx, table.ExpireOptions{})
	exitOn(err)
	fmt.Println("snapshots expired:", expired.Snapshots)

	for batch, err := range orders.Scan(ctx, table.ScanOptions{Tag: "monday"}) {
		exitOn(err)
		fmt.Println(batch.Column(1))
	}
	// Output:
	// snapshots expired: 1
	// ["new" "new"]
}
