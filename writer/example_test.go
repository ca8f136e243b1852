package writer_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/schema"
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
