package merge_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// drawKeys draws from few values, so that keys repeat, and later columns decide.
func drawKeys(t *rapid.T, rows int) *column.Vector {
	var typ schema.Type
	var values *rapid.Generator[value.Datum]
	typ.Kind = rapid.SampledFrom([]schema.Kind{schema.Int, schema.BigInt, schema.Double, schema.Decimal, schema.VarBinary}).Draw(t, "kind")
	switch typ.Kind {
	case schema.Int:
		values = rapid.Map(rapid.Int64Range(math.MinInt32, math.MaxInt32), value.Int)
	case schema.BigInt, schema.Double:
		values = rapid.Map(rapid.Int64(), value.Int)
	case schema.Decimal:
		typ.Precision = 38
		values = rapid.Custom(func(t *rapid.T) value.Datum {
			return value.Datum{Num: value.Int(rapid.Int64().Draw(t, "a")).Num.Mul(value.Int(rapid.Int64().Draw(t, "b")).Num)}
		})
	default:
		shared := strings.Repeat("p", rapid.IntRange(0, 30).Draw(t, "shared"))
		values = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 'a', 0xff}), 0, 10), func(own []byte) value.Datum {
			return value.Datum{Bytes: append([]byte(shared), own...)}
		})
	}
	few := rapid.SliceOfN(values, 1, 5).Draw(t, "values")
	v := column.New(typ)
	for range rows {
		v.Append(rapid.SampledFrom(few).Draw(t, "value"))
	}
	return v
}

func TestSorterOrdersAsValuesDo(t *testing.T) {
	tabletest.Check(t, 500, func(t *rapid.T, _ testing.TB) {
		rows := rapid.IntRange(1, 40).Draw(t, "rows")
		keys := make([]*column.Vector, rapid.IntRange(1, 4).Draw(t, "columns"))
		for k := range keys {
			keys[k] = drawKeys(t, rows)
		}
		compare := func(a, b int32) int { return column.CompareRows(keys, int(a), keys, int(b)) }
		want := column.Elements(nil, column.Span{Len: uint32(rows)})
		slices.SortStableFunc(want, compare)

		order, ends := merge.Sort(keys)
		if !slices.Equal(order, want) {
			t.Fatalf("the order is %v, not %v", order, want)
		}
		if distinct := len(slices.CompactFunc(want, func(a, b int32) bool { return compare(a, b) == 0 })); len(ends) != distinct {
			t.Fatalf("%d keys, not %d", len(ends), distinct)
		}
	})
}
