package parquet_test

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func TestCopiedPagesKeepTheirRowsAndBounds(t *testing.T) {
	var copied int64
	Check(t, 30, func(t *rapid.T, tb testing.TB) {
		rows := rapid.IntRange(1, 3000).Draw(t, "rows")
		fields, vectors := generate(tb, rapid.Uint64().Draw(t, "seed"), rows)
		source, err := open(write(tb, fields, vectors, "zstd", rapid.IntRange(20, 500).Draw(t, "page"), rows))
		OK(tb, err)
		from := rapid.IntRange(0, rows-1).Draw(t, "from")
		to := rows - rapid.IntRange(0, rows-from-1).Draw(t, "left")

		var file bytes.Buffer
		format := parquet.NewFormat(fields, parquet.NewCodec("zstd", 1))
		w := parquet.NewWriter(&file, format)
		group := format.NewGroup()
		for i, field := range fields {
			reader, err := source.Column(field.Name, field.Type)
			OK(tb, err)
			n, err := group.Copy(i, reader, int64(from), int64(to), func(from, to int64) error {
				return group.Write(i, column.Take(vectors[i], column.Elements(nil, column.Span{Start: uint32(from), Len: uint32(to - from)})))
			})
			OK(tb, err)
			copied += n
		}
		OK(tb, w.AddGroup(group))
		OK(tb, w.Close())

		result, err := open(file.Bytes())
		OK(tb, err)
		for i, field := range fields {
			reader, err := result.Column(field.Name, field.Type)
			OK(tb, err)
			got := column.New(field.Type)
			want := value.Empty
			OK(tb, reader.Read(got, 0, to-from))
			equalRows(tb, field.Name, got, vectors[i], from)
			if field.Type.Kind.IsNested() {
				continue
			}
			for row := range got.Len {
				want.Include(field.Type.Kind, got.Datum(row))
			}
			kind := field.Type.Kind
			s := w.Summary(i)
			if !kind.IsFloat() && (s.Nulls != want.Nulls || value.Compare(kind, s.Min, want.Min) != 0 || value.Compare(kind, s.Max, want.Max) != 0) {
				tb.Fatalf("column %s has the summary %v, want %v", field.Name, s, want)
			}
		}
	})
	if copied == 0 {
		t.Error("no page was copied")
	}
}
