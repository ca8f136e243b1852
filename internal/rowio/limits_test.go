package rowio_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/rowio"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// pipe makes standard input a pipe, which is closed with the test.
func pipe(t *testing.T) *os.File {
	r, w, err := os.Pipe()
	OK(t, err)
	stdin := os.Stdin
	os.Stdin = r
	t.Cleanup(func() {
		os.Stdin = stdin
		_ = r.Close()
		_ = w.Close()
	})
	return w
}

// TestEndlessRowsAreRefused would hang, or run out of memory, if one were read to its end.
func TestEndlessRowsAreRefused(t *testing.T) {
	wideRow := "k ARRAY<ROW<" + strings.Join(Each(500, func(i int) string { return fmt.Sprint("f", i, " DECIMAL(38,0)") }), ",") + ">>"
	for _, c := range [][4]string{
		{"k STRING", "k\n", "a", ":2: the row is larger than the limit of 64 MiB"},
		{"k STRING", "k\n\"", strings.Repeat("a", 99) + "\n", ":2: the row is larger than the limit of 64 MiB, or a quote is not closed"},
		{"k STRING", "k\n", ",", ":2: there are more than the limit of 20000 columns"},
		{"k STRING", "{}\n{\"k\":\"", "a", ":2: the row is larger"},
		{wideRow, `{"k":[`, "{},", ":1: column k: the row is larger"},
	} {
		w := pipe(t)
		go func() {
			_, err := w.WriteString(c[1])
			for more := strings.Repeat(c[2], 1<<16); err == nil; {
				_, err = w.WriteString(more)
			}
		}()
		_, err := load(t, rowio.Stdin, c[0], dialect{})
		Refused(t, err, c[3])
	}
}

func TestSwellingParquetIsRefused(t *testing.T) {
	path := save(t, "zeros.parquet.gz", strings.Repeat(zipped(t, string(make([]byte, 1<<20))), 500))
	_, err := load(t, path, "k INT", dialect{})
	Refused(t, err, "unzip it first")
}

func TestInferenceHasLimits(t *testing.T) {
	nested := func(depth int) string {
		return `{"k":` + strings.Repeat("[", depth) + "1" + strings.Repeat("]", depth) + "}"
	}
	got, err := infer(save(t, "rows", nested(limits.Depth)), dialect{})
	expect(t, "the deepest value", got, err, "k "+strings.Repeat("ARRAY<", limits.Depth)+"BIGINT"+strings.Repeat(">", limits.Depth))
	_, err = infer(save(t, "rows", nested(limits.Depth+1)), dialect{})
	Refused(t, err, "at most 100 deep")
	_, err = infer(save(t, "rows", strings.Join(Each(50_000, func(i int) string { return fmt.Sprintf(`{"k":{"%d":1}}`, i) }), "\n")), dialect{})
	Refused(t, err, "with a MAP")
}

// TestPipeGivesRowsAsTheyCome has the title, the header and a row arrive byte by byte, and then nothing more.
func TestPipeGivesRowsAsTheyCome(t *testing.T) {
	for _, text := range []string{"\uFEFFOrders\r\n\r\nv;k\r\na;7\r", "\n \n{\"k\":7}\n"} {
		w := pipe(t)
		go func() {
			for i := range len(text) {
				_, _ = w.WriteString(text[i : i+1])
			}
		}()
		in, err := rowio.Open(rowio.Stdin, dialect{})
		OK(t, err)
		OK(t, in.Start(columnsOf(t, "k INT, v STRING")))
		b, err := in.Next(1)
		OK(t, err)
		k := slices.IndexFunc(b.Fields, func(f schema.Field) bool { return f.Name == "k" })
		expect(t, text, fmt.Sprint(b.Columns[k].Int32), nil, "[7]")
	}
}
