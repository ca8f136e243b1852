package parquet_test

import (
	"bytes"
	"testing"

	arrowparquet "github.com/apache/arrow-go/v18/parquet"
	arrowfile "github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/metadata"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// A false negative would lose rows. The values are read, and hashed, by another library.
func TestABloomFilterHoldsEveryValueEvenOfCopiedRows(t *testing.T) {
	const rows = 3000
	for seed := range uint64(4) {
		fields, vectors := generate(t, seed, rows)
		format := styled(fields, parquet.Style{Bloom: &parquet.Bloom{FalseRate: 0.01, MaxBytes: 1 << 20}})
		data, _ := copyInto(t, write(t, fields, vectors, "zstd", 500, rows), format, seed, rows)
		file, err := arrowfile.NewParquetReader(bytes.NewReader(data))
		OK(t, err)
		for leaf := range file.MetaData().NumColumns() {
			chunk, err := file.RowGroup(0).Column(leaf)
			OK(t, err)
			filter := filterOf(t, file, leaf)
			switch chunk := chunk.(type) {
			case *arrowfile.Int32ColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			case *arrowfile.Int64ColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			case *arrowfile.Float32ColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			case *arrowfile.Float64ColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			case *arrowfile.ByteArrayColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			case *arrowfile.FixedLenByteArrayColumnChunkReader:
				expectAllIn(t, filter, chunk.ReadBatch)
			}
		}
	}
}

func filterOf(t *testing.T, file *arrowfile.Reader, leaf int) metadata.BloomFilter {
	filters, err := file.GetBloomFilterReader().RowGroup(0)
	OK(t, err)
	filter, err := filters.GetColumnBloomFilter(leaf)
	OK(t, err)
	return filter
}

func expectAllIn[T arrowparquet.ColumnTypes](t *testing.T, filter metadata.BloomFilter, read func(int64, []T, []int16, []int16) (int64, int, error)) {
	const most = 100_000
	values := make([]T, most)
	_, n, err := read(most, values, make([]int16, most), make([]int16, most))
	OK(t, err)
	typed := metadata.TypedBloomFilter[T]{BloomFilter: filter}
	for _, v := range values[:n] {
		if !typed.Check(v) {
			t.Fatalf("a filter lacks the %T %v", v, v)
		}
	}
}

func TestTheSizeOfABloomFilter(t *testing.T) {
	const pages, pageRows = 5, 8000
	for _, c := range []struct {
		name     string
		bloom    parquet.Bloom
		distinct int64
		bytes    int64
		// mostPassed is how many of 10,000 absent values may be let through.
		mostPassed int
	}{
		{"a dictionary's values", parquet.Bloom{FalseRate: 0.01, MaxBytes: 1 << 20}, 100, 128, 200},
		{"a dictionary that overflows", parquet.Bloom{FalseRate: 0.01, MaxBytes: 1 << 20}, pages * pageRows, 64 << 10, 100},
		{"a lower rate", parquet.Bloom{FalseRate: 0.0001, MaxBytes: 1 << 20}, pages * pageRows, 128 << 10, 5},
		{"a given number", parquet.Bloom{Values: 100_000, FalseRate: 0.01, MaxBytes: 1 << 20}, 100, 128 << 10, 0},
		{"a limit", parquet.Bloom{FalseRate: 0.01, MaxBytes: 5000}, pages * pageRows, 4 << 10, 10_000},
	} {
		t.Run(c.name, func(t *testing.T) {
			fields := []schema.Field{{Name: "n", Type: schema.Type{Kind: schema.BigInt}}}
			format := styled(fields, parquet.Style{Bloom: &c.bloom})
			var out bytes.Buffer
			w := parquet.NewWriter(&out, format)
			group := format.NewGroup()
			present := map[int64]bool{}
			for page := range int64(pages) {
				v := column.New(fields[0].Type)
				for row := range int64(pageRows) {
					n := (page*pageRows + row) % c.distinct
					if page == 0 { // It starts with a dictionary.
						n %= 100
					}
					present[n*n] = true
					v.Append(value.Int(n * n))
				}
				OK(t, group.Write(0, v))
			}
			OK(t, w.AddGroup(group))
			OK(t, w.Close())

			reader, err := arrowfile.NewParquetReader(bytes.NewReader(out.Bytes()))
			OK(t, err)
			filter := filterOf(t, reader, 0)
			typed := metadata.TypedBloomFilter[int64]{BloomFilter: filter}
			for n := range present {
				if !typed.Check(n) {
					t.Fatalf("it lacks %d", n)
				}
			}
			var passed int
			for n := range int64(10_000) {
				if typed.Check(-1 - n) {
					passed++
				}
			}
			if filter.Size() != c.bytes || passed > c.mostPassed {
				t.Errorf("it has %d bytes, and lets %d through", filter.Size(), passed)
			}
		})
	}
}
