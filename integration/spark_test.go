package integration_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// sparkTables are the kinds of table that Spark is tested on.
var sparkTables = map[string]struct {
	key     string
	options []string
}{
	"keyed":                        {"p,k", []string{"bucket=2"}},
	"keyed with deletion vectors":  {"p,k", []string{"bucket=2", withVectors}},
	"append":                       {"", nil},
	"append with deletion vectors": {"", []string{withVectors}},
}

// sparkWarehouse makes a catalog in Spark. It returns the name and the location of a table that is yet to be created there.
func sparkWarehouse(t *testing.T, spark client) (name, location string) {
	warehouse := t.TempDir()
	catalog := fmt.Sprint("paimon", locations.Add(1))
	spark.run(t, "catalog", catalog, warehouse)
	querySQL(t, spark, "CREATE DATABASE %s.shop", catalog)
	return catalog + ".shop.orders", warehouse + "/shop.db/orders"
}

// order has columns that rise with k, so that the bounds of files and pages decide what a filter reads.
type order struct {
	k     int
	n     int64 // null if zero
	s     string
	cents int
	at    time.Time
}

const orderColumns = "p INT, k INT, n BIGINT, s STRING, price DECIMAL(10, 2), ratio DOUBLE, paid BOOLEAN, day DATE, created TIMESTAMP(6)"

// longPrefix is longer than the 16 characters that a manifest keeps of a bound.
const longPrefix = "customer-of-the-år-"

func drawOrder(random *rand.Rand, k int) order {
	o := order{
		k:     k,
		s:     fmt.Sprintf("%s%05d", longPrefix, k+random.IntN(50)),
		cents: 10*k - 20_000 + random.IntN(500),
		at:    time.Date(1969, 12, 1, k, 0, 0, 1000*random.IntN(1e6), time.UTC),
	}
	if k < 1000 || k > 1500 && random.IntN(10) > 0 {
		o.n = 1 + int64(k)<<32 + random.Int64N(1<<36)
	}
	return o
}

func (o order) row() row {
	r := row{
		"p": o.k % 2, "k": o.k, "s": o.s, "price": fmt.Sprintf("%.2f", float64(o.cents)/100), "ratio": float64(o.cents) / 8,
		"paid": o.k > 3500, "day": o.at.Format(time.DateOnly), "created": o.at.Format("2006-01-02T15:04:05.000000"),
	}
	if o.n != 0 {
		r["n"] = o.n
	}
	return r
}

var orderFilters = map[string]func(order) bool{
	"k = 1234":                                      func(o order) bool { return o.k == 1234 },
	"p = 1 AND k BETWEEN 900 AND 2100":              func(o order) bool { return o.k%2 == 1 && o.k >= 900 && o.k <= 2100 },
	"k IN (0, 7, 1999, 3999, 5000)":                 func(o order) bool { return slices.Contains([]int{0, 7, 1999, 3999}, o.k) },
	"n IS NULL":                                     func(o order) bool { return o.n == 0 },
	"n > 12884901888000":                            func(o order) bool { return o.n > 3000<<32 },
	"s >= '" + longPrefix + "03900'":                func(o order) bool { return o.s >= longPrefix+"03900" },
	"s LIKE '" + longPrefix + "012%'":               func(o order) bool { return strings.HasPrefix(o.s, longPrefix+"012") },
	"price BETWEEN -1.50 AND 2.25":                  func(o order) bool { return o.cents >= -150 && o.cents <= 225 },
	"ratio < -2400 OR paid":                         func(o order) bool { return o.cents < -2400*8 || o.k > 3500 },
	"day = DATE '1969-12-31'":                       func(o order) bool { return o.at.Format(time.DateOnly) == "1969-12-31" },
	"created < TIMESTAMP_NTZ '1970-01-01 02:00:00'": func(o order) bool { return o.at.Unix() < 2*3600 },
}

func TestRealSparkReadsWithFilters(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"keyed", "keyed with deletion vectors", "append"} {
		t.Run(kind, func(t *testing.T) {
			spark := sharedTool(t, "spark-ref")
			name, location := sparkWarehouse(t, spark)
			key := sparkTables[kind].key
			// This connector is of Paimon 0.9, and no file of its own tells tamp so.
			options := []string{"--partition-by p", "write-only=true", "tamp.parquet.delta-encoding=false", "parquet.page.size=1024"}
			tamp.create(t, location, orderColumns, key, append(options, sparkTables[kind].options...)...)

			random := rand.New(rand.NewPCG(*seedFlag, 11))
			orders := map[int]order{}
			write := func(from, to, step int) {
				var rows []row
				for k := from; k < to; k += step {
					if old, found := orders[k]; found && k%5 == 0 {
						rows = append(rows, withOp("-D", old.row()))
						delete(orders, k)
					} else {
						orders[k] = drawOrder(random, k)
						rows = append(rows, orders[k].row())
					}
				}
				tamp.write(t, location, spellAll(rows))
			}
			for from := 0; from < 4000; from += 800 {
				write(from, from+800, 1)
			}
			tamp.run(t, "compact", location, "--full")
			if key != "" {
				write(500, 3700, 3)
				tamp.run(t, "compact", location) // It leaves two runs, which deletion vectors or Spark's merge reconcile.
			}
			expectFilteredOrders(t, spark, name, orders)
			write(4000, 4300, 1)
			tamp.run(t, "compact", location, "--full")
			expectFilteredOrders(t, spark, name, orders)
		})
	}
}

func expectFilteredOrders(t *testing.T, spark client, name string, orders map[int]order) {
	t.Helper()
	const columns = `p, k, n, s, string(price) AS price, ratio, paid, day, date_format(created, "yyyy-MM-dd'T'HH:mm:ss.SSSSSS") AS created`
	for condition, holds := range orderFilters {
		var want []row
		for _, o := range orders {
			if holds(o) {
				want = append(want, o.row())
			}
		}
		got := querySQL(t, spark, "SELECT %s FROM %s WHERE %s", columns, name, condition)
		for _, r := range got { // Spark spells 2 as 2.0.
			r["ratio"], _ = r["ratio"].(json.Number).Float64()
		}
		if len(want) == 0 {
			t.Fatalf("no order has %s", condition)
		}
		tabletest.Same(prefixed{t, condition}, sortedLines(got), sortedLines(want))
	}
}

// sparkChange is a statement, with TABLE for the table's name, and what it does to the column n of each key.
type sparkChange struct {
	sql   string
	apply func(values map[int]int)
}

func sparkUpdate(every, rest int) sparkChange {
	return sparkChange{fmt.Sprintf("UPDATE TABLE SET n = n + 7 WHERE k %% %d = %d", every, rest), func(values map[int]int) {
		for k := range values {
			if k%every == rest {
				values[k] += 7
			}
		}
	}}
}

func sparkDelete(every, rest int) sparkChange {
	return sparkChange{fmt.Sprintf("DELETE FROM TABLE WHERE k %% %d = %d", every, rest), func(values map[int]int) {
		maps.DeleteFunc(values, func(k, _ int) bool { return k%every == rest })
	}}
}

var sparkMerge = sparkChange{
	`MERGE INTO TABLE t USING (SELECT int(id % 2) AS p, int(id) AS k, -id AS n FROM range(2000, 3500)) s ON t.p = s.p AND t.k = s.k
	WHEN MATCHED AND s.k % 4 = 0 THEN DELETE
	WHEN MATCHED THEN UPDATE SET n = t.n + 1
	WHEN NOT MATCHED THEN INSERT *`,
	func(values map[int]int) {
		for k := 2000; k < 3500; k++ {
			switch _, matched := values[k]; {
			case matched && k%4 == 0:
				delete(values, k)
			case matched:
				values[k]++
			default:
				values[k] = -k
			}
		}
	},
}

func TestRealSparkChangesRowsAndTampCompacts(t *testing.T) {
	t.Parallel()
	for _, kind := range slices.Sorted(maps.Keys(sparkTables)) {
		t.Run(kind, func(t *testing.T) {
			spark := sharedTool(t, "spark-ref")
			name, location := sparkWarehouse(t, spark)
			options := append([]string{"write-only=true", "compaction.min.file-num=2"}, sparkTables[kind].options...)
			if key := sparkTables[kind].key; key != "" {
				options = append(options, "primary-key="+key)
			}
			querySQL(t, spark, "CREATE TABLE %s (p INT, k INT, n BIGINT) PARTITIONED BY (p) TBLPROPERTIES (%s)", name, sqlOptions(options))

			values := map[int]int{}
			insert := func(from, to int) sparkChange {
				sql := fmt.Sprintf("INSERT INTO TABLE SELECT int(id %% 2), int(id), id * 10 FROM range(%d, %d)", from, to)
				return sparkChange{sql, func(values map[int]int) {
					for k := from; k < to; k++ {
						values[k] = k * 10
					}
				}}
			}
			// No statement of a round depends on an earlier one, whose rows may not show until they are compacted.
			for i, round := range [][]sparkChange{
				{insert(0, 1500), insert(1500, 3000)},
				{sparkUpdate(3, 0), sparkDelete(3, 1), insert(5001, 5003)},
				{sparkMerge, insert(6000, 6010)},
				{sparkDelete(7, 2), sparkDelete(7, 3), sparkUpdate(7, 4), insert(7000, 7002)},
			} {
				for _, change := range round {
					querySQL(t, spark, "%s", strings.Replace(change.sql, "TABLE", name, 1))
					change.apply(values)
				}
				compactAfterSpark(t, location, i%2 == 1)
				var want []row
				for k, n := range values {
					want = append(want, row{"p": k % 2, "k": k, "n": n})
				}
				expect(t, []client{tamp}, want, location)
				tabletest.Same(prefixed{t, "Spark reads"}, sortedLines(querySQL(t, spark, "SELECT * FROM %s", name)), sortedLines(want))
			}
		})
	}
}

// compactAfterSpark fails unless there was something to compact. It then removes the files that were replaced.
func compactAfterSpark(t *testing.T, location string, full bool) {
	t.Helper()
	tamp.run(t, "compact", location, fmt.Sprint("--full=", full), "-o", "num-sorted-run.compaction-trigger=1")
	opened, err := table.Open(t.Context(), location)
	tabletest.OK(t, err)
	latest, err := opened.Log().Latest(t.Context())
	tabletest.OK(t, err)
	if !latest.ByTamp() || latest.Kind != snapshot.Compact {
		t.Fatalf("tamp has not compacted: the latest snapshot is %+v", latest)
	}
	tamp.run(t, "expire", location, "--retain-max", "1")
	tamp.run(t, "check", location, "--deep")
}
