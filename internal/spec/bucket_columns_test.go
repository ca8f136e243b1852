package spec_test

import (
	"math"
	"testing"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func TestColumnsHashAsTheirRowsDo(t *testing.T) {
	for _, columns := range []string{"a INT, b BIGINT", "a BIGINT, b DATE", "a SMALLINT, b INT"} {
		s, err := New(t, columns, "key=a,b").Schema(t.Context())
		OK(t, err)
		table, err := spec.New(s)
		OK(t, err)
		keys := column.NewAll(s.Fields)
		numbers := []int64{7, 0, -1, math.MaxInt16, math.MinInt16}
		for row := range len(numbers) * len(numbers) {
			keys[0].Append(value.Int(numbers[row/len(numbers)]))
			keys[1].Append(value.Int(numbers[row%len(numbers)] << 16))
		}
		buckets := make([]int32, keys[0].Len-1)
		table.NewBucketer().Buckets(buckets, keys, 1, 1009)
		for i, got := range buckets {
			if want := table.NewBucketer().Bucket(column.Datums(nil, keys, 1+i), 1009); int(got) != want {
				t.Errorf("%s: row %d goes to bucket %d, not %d", columns, 1+i, got, want)
			}
		}
	}
}
