package parquet_test

import (
	"bytes"
	"slices"
	"testing"

	arrowparquet "github.com/apache/arrow-go/v18/parquet"
	arrowfile "github.com/apache/arrow-go/v18/parquet/file"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// encodingsIn returns the encodings that another library finds in a file's footer.
func encodingsIn(t testing.TB, file []byte) (encodings []arrowparquet.Encoding) {
	reader, err := arrowfile.NewParquetReader(bytes.NewReader(file))
	OK(t, err)
	for group := range reader.NumRowGroups() {
		meta := reader.MetaData().RowGroup(group)
		for i := range meta.NumColumns() {
			chunk, err := meta.ColumnChunk(i)
			OK(t, err)
			encodings = append(encodings, chunk.Encodings()...)
		}
	}
	return encodings
}

// copyInto copies a file of one row group into another format, and returns the bytes that were not decoded too.
func copyInto(t testing.TB, file []byte, format *parquet.Format, seed uint64, rows int) (result []byte, copied int64) {
	fields, vectors := generate(t, seed, rows)
	source, err := open(file)
	OK(t, err)
	var out bytes.Buffer
	w := parquet.NewWriter(&out, format)
	group := format.NewGroup()
	for i, field := range fields {
		reader, err := source.Column(field.Name, field.Type)
		OK(t, err)
		n, err := group.Copy(i, reader, 0, int64(rows), func(from, to int64) error {
			return group.Write(i, column.Take(vectors[i], column.Elements(nil, column.Span{Start: uint32(from), Len: uint32(to - from)})))
		})
		OK(t, err)
		copied += n
	}
	OK(t, w.AddGroup(group))
	OK(t, w.Close())
	return out.Bytes(), copied
}

// styled gives every column one style, with zstd.
func styled(fields []schema.Field, style parquet.Style) *parquet.Format {
	style.Codec = parquet.NewCodec("zstd", 1)
	return parquet.NewStyledFormat(fields, func(string) parquet.Style { return style })
}

func TestNoDictionaryHoldsForCopiedPagesToo(t *testing.T) {
	const seed, rows = 3, 3000
	fields, vectors := generate(t, seed, rows)
	source := write(t, fields, vectors, "zstd", 500, rows)
	if !slices.Contains(encodingsIn(t, source), arrowparquet.Encodings.RLEDict) {
		t.Fatal("the source has no dictionary")
	}
	file, _ := copyInto(t, source, styled(fields, parquet.Style{NoDictionary: true}), seed, rows)
	if slices.Contains(encodingsIn(t, file), arrowparquet.Encodings.RLEDict) {
		t.Error("the copy has a dictionary")
	}
}

func TestNoDeltasHoldsForCopiedPagesToo(t *testing.T) {
	const seed, rows = 3, 3000
	fields, vectors := generate(t, seed, rows)
	source := write(t, fields, vectors, "zstd", 500, rows)
	if !slices.Contains(encodingsIn(t, source), arrowparquet.Encodings.DeltaBinaryPacked) {
		t.Fatal("the source has no deltas")
	}

	format := styled(fields, parquet.Style{NoDeltas: true})
	file, copied := copyInto(t, source, format, seed, rows)
	if slices.Contains(encodingsIn(t, file), arrowparquet.Encodings.DeltaBinaryPacked) {
		t.Error("the copy has deltas")
	}
	if copied == 0 {
		t.Error("not even the pages without deltas were copied")
	}
	result, err := open(file)
	OK(t, err)
	for i, field := range fields {
		reader, err := result.Column(field.Name, field.Type)
		OK(t, err)
		got := column.New(field.Type)
		OK(t, reader.Read(got, 0, rows))
		equalRows(t, field.Name, got, vectors[i], 0)
	}
}
