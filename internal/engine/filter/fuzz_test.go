package filter_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/testkit/fuzztest"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// FuzzWhere also checks that pruning never rules out a row that passes.
func FuzzWhere(f *testing.F) {
	s, err := schema.New(Define(f, "k INT, s STRING, b BOOLEAN, f DOUBLE, n DECIMAL(9,2), t TIMESTAMP(6), y BYTES"))
	OK(f, err)
	f.Add("k IN (1, 2) AND NOT (s BETWEEN 'a' AND 'it''s' OR `f` IS NOT NULL)", int8(1), "a")
	f.Add(`b OR NOT b AND "n" >= -1.5 OR t < '2026-01-02 03:04' OR f <> NaN OR y = YQ==`, int8(0), "")
	f.Add("k = 1 AND (k = 2 OR s == x) AND k NOT IN (3) AND s IS NULL", int8(-1), "x")
	f.Add(strings.Repeat("(NOT ", 300), int8(0), "")
	f.Fuzz(func(t *testing.T, where string, number int8, text string) {
		defer fuzztest.Frugal(t)()
		condition, err := filter.Parse(s, where)
		if err != nil || condition == nil {
			return
		}
		vectors := column.NewAll(s.Fields)
		row := []value.Datum{value.Int(int64(number)), {Bytes: []byte(text), Null: number < 0}, value.Bool(number%2 == 0)}
		row = append(row, value.Float(schema.Double, float64(number)), row[0], row[0], row[1])
		for i, v := range vectors {
			v.Append(row[i])
		}
		passes, err := condition.Match(1, func(i int) (*column.Vector, error) { return vectors[i], nil })
		OK(t, err)
		keys, pinned := condition.Tuples([]int{0}, 100)
		isOurs := func(key []value.Datum) bool { return key[0].Int() == int64(number) }
		if passes[0] && (!condition.MayMatchValues([]int{0, 1, 2, 3, 4, 5, 6}, row) || pinned && !slices.ContainsFunc(keys, isOurs)) {
			t.Fatal("a row that passes is ruled out")
		}
	})
}
