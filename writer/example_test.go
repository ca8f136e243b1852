package writer_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "stock")
	check(err)
	defer os.RemoveAll(dir)

	columns, err := schema.ParseColumns("item STRING, count INT")
	check(err)
	t, err := table.Create(ctx, dir, schema.Definition{Columns: columns, PrimaryKey: []string{"item"}})
	check(err)

	type Stock struct {
		Item  string
		Count int32
	}
	w, err := writer.New(ctx, t, writer.Options{CommitUser: "warehouse"})
	check(err)
	stock, err := writer.For[Stock](w)
	check(err)
	check(stock.Upsert(ctx, Stock{"bolt", 10}, Stock{"nut", 4}))
	check(w.Commit(ctx, 1))
	check(stock.Upsert(ctx, Stock{"bolt", 7}))
	check(stock.Delete(ctx, Stock{Item: "nut"}))
	check(w.Commit(ctx, 2))
	check(w.Close(ctx))

	_, err = compactor.Compact(ctx, t, compactor.Options{Full: true})
	check(err)

	for batch, err := range t.Scan(ctx, table.ScanOptions{Where: "count > ?", Args: []any{0}}) {
		check(err)
		fmt.Println(batch.Column(0), batch.Column(1))
	}
	// Output: ["bolt"] [7]
}

// exampleTable returns an empty table in memory. It has no primary key, so a row that is written twice shows twice.
func exampleTable(ctx context.Context) *table.Table {
	columns, err := schema.ParseColumns("item STRING")
	check(err)
	t, err := table.CreateIn(ctx, store.NewMemory(), schema.Definition{Columns: columns})
	check(err)
	return t
}

func printItems(ctx context.Context, t *table.Table) {
	for batch, err := range t.Scan(ctx, table.ScanOptions{}) {
		check(err)
		for i := range batch.Column(0).Len() {
			fmt.Println(batch.Column(0).ValueStr(i))
		}
	}
}

func ExampleWriter_Write() {
	ctx := context.Background()
	t := exampleTable(ctx)

	fields := arrow.NewSchema([]arrow.Field{{Name: "item", Type: arrow.BinaryTypes.String}}, nil)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, fields, strings.NewReader(`[{"item": "bolt"}, {"item": "nut"}]`))
	check(err)
	defer batch.Release()

	w, err := writer.New(ctx, t, writer.Options{})
	check(err)
	check(w.Write(ctx, batch))
	check(w.Commit(ctx, 1))
	check(w.Close(ctx))
	printItems(ctx, t)
	// Output:
	// bolt
	// nut
}

// A writer with a commit user can repeat a commit after a restart, and the rows still count once.
func ExampleWriter_Commit() {
	ctx := context.Background()
	t := exampleTable(ctx)

	type Sale struct{ Item string }
	for range 2 {
		w, err := writer.New(ctx, t, writer.Options{CommitUser: "till-1"})
		check(err)
		sales, err := writer.For[Sale](w)
		check(err)
		check(sales.Upsert(ctx, Sale{"bolt"}))
		check(w.Commit(ctx, 41))
		check(w.Close(ctx))
	}
	printItems(ctx, t)
	// Output: bolt
}

// Several writers prepare rows, and another commits all the rows in one snapshot.
func ExampleWriter_Prepare() {
	ctx := context.Background()
	t := exampleTable(ctx)

	type Sale struct{ Item string }
	var all []*writer.Prepared
	for range 2 {
		w, err := writer.New(ctx, t, writer.Options{})
		check(err)
		sales, err := writer.For[Sale](w)
		check(err)
		check(sales.Upsert(ctx, Sale{"bolt"}))
		prepared, err := w.Prepare(ctx)
		check(err)
		all = append(all, prepared)
		check(w.Close(ctx))
	}

	committer, err := writer.New(ctx, t, writer.Options{CommitUser: "tills"})
	check(err)
	check(committer.CommitPrepared(ctx, 1, all...))
	check(committer.Close(ctx))
	printItems(ctx, t)
	// Output:
	// bolt
	// bolt
}
