package integration_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// sums is what a table of sums should hold. There, a row that is lost, doubled or revived always shows.
type sums map[int]int64

func createSums(t *testing.T, table string, options ...string) {
	t.Helper()
	tamp.create(t, table, "k INT, v BIGINT", "k", append(options, "merge-engine=aggregation", "fields.v.aggregate-function=sum")...)
}

// add counts in some random rows, and returns a file that holds them.
func (s sums) add(t *testing.T, random *rand.Rand, rows, keys int) (file string) {
	t.Helper()
	text := []byte("k,v\n")
	for range rows {
		k, v := random.IntN(keys), 1+random.Int64N(1<<40)
		s[k] += v
		text = fmt.Appendf(text, "%d,%d\n", k, v)
	}
	file = filepath.Join(t.TempDir(), "rows.csv")
	tabletest.OK(t, os.WriteFile(file, text, 0o644))
	return file
}

func (s sums) rows() (rows []row) {
	for k, v := range s {
		rows = append(rows, row{"k": k, "v": v})
	}
	return rows
}
