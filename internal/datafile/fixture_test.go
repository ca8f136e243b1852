package datafile_test

import (
	"context"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// null is how the rows of these tests spell a null.
const null = "null"

// history holds a table's schemas, by id.
type history []*schema.Schema

func (h history) Schema(_ context.Context, id int64) (*schema.Schema, error) { return h[id], nil }

// bucket is bucket 0 of a table in memory, under the last of the table's schemas.
//
// Its rows are text with commas between the values, in the order of Dir.Columns. In a table
// with a key, "7,0,1,a" has the sequence number 7, the row kind 0 (+I), and the values 1 and a.
type bucket struct {
	*datafile.Dir
	t       testing.TB
	schemas history
}

// newBucket takes its columns and settings as Define does.
func newBucket(t testing.TB, columns string, settings ...string) *bucket {
	t.Helper()
	first, err := schema.New(Define(t, columns, settings...))
	OK(t, err)
	return openBucket(t, store.NewMemory(), history{first})
}

func openBucket(t testing.TB, s store.Store, schemas history) *bucket {
	t.Helper()
	table, err := spec.For(schemas[len(schemas)-1], spec.Writing)
	OK(t, err)
	noPartition := manifest.Partition(value.EncodeRow(nil, nil))
	dir, err := datafile.NewDir(s, schemas, table, manifest.Bucket{Partition: noPartition})
	OK(t, err)
	return &bucket{Dir: dir, t: t, schemas: schemas}
}

// altered returns the same bucket under the next schema.
func (b *bucket) altered(changes ...schema.Change) *bucket {
	b.t.Helper()
	next, err := b.Table.Schema.Apply(changes...)
	OK(b.t, err)
	return openBucket(b.t, b.Store, append(b.schemas, next))
}

func (b *bucket) newWriter() *datafile.Writer {
	return b.NewWriter(b.t.Context(), datafile.Target{Prefix: "data-"}, b.Columns())
}

// addGroup adds one row group, whose columns are filled by the given function.
func (b *bucket) addGroup(w *datafile.Writer, fill func(group *datafile.Group, position, i int) error) {
	b.t.Helper()
	group := w.NewGroup()
	for position, i := range b.Columns() {
		OK(b.t, fill(group, position, i))
		OK(b.t, group.End(i))
		_, err := w.Add(group, i)
		OK(b.t, err)
	}
}

// addRows adds rows as one row group.
func (b *bucket) addRows(w *datafile.Writer, rows ...string) {
	b.t.Helper()
	b.addGroup(w, func(group *datafile.Group, position, i int) error {
		v := column.New(b.Fields[i].Type)
		for _, row := range rows {
			v.Append(b.parse(v.Type, strings.Split(row, ",")[position]))
		}
		return group.Write(i, v)
	})
}

func (b *bucket) parse(t schema.Type, text string) value.Datum {
	if text == null {
		return value.Null
	}
	d, err := value.Parse(t, text)
	OK(b.t, err)
	return d
}

func format(t schema.Type, d value.Datum) string {
	if d.Null {
		return null
	}
	return value.Format(t, d)
}

// write returns a new file with the given rows.
func (b *bucket) write(rows ...string) *manifest.File {
	b.t.Helper()
	w := b.newWriter()
	b.addRows(w, rows...)
	files, err := w.Close()
	OK(b.t, err)
	return files[0]
}

// read checks a file against its own statistics, and returns its rows.
func (b *bucket) read(f *manifest.File) []string {
	b.t.Helper()
	r, err := b.Open(b.t.Context(), f)
	OK(b.t, err)
	defer r.Close()
	OK(b.t, r.Verify(true))
	rows := make([][]string, f.Rows)
	for _, i := range b.Columns() {
		v := column.New(b.Fields[i].Type)
		OK(b.t, r.Read(i, v, 0, len(rows)))
		for row := range rows {
			rows[row] = append(rows[row], format(v.Type, v.Datum(row)))
		}
	}
	return Each(len(rows), func(row int) string { return strings.Join(rows[row], ",") })
}

// statistics spells what a file's manifest entry says of each of the table's columns, as "min..max, nulls".
// What is unknown is a question mark.
func (b *bucket) statistics(f *manifest.File) []string {
	b.t.Helper()
	summaries, err := b.Summaries(b.t.Context(), f)
	OK(b.t, err)
	return Each(len(summaries), func(i int) string { return formatSummary(b.Fields[i].Type, summaries[i]) })
}

func formatSummary(t schema.Type, s value.Summary) string {
	bounds := "?"
	if !s.Min.Null || !s.Max.Null {
		bounds = format(t, s.Min) + ".." + format(t, s.Max)
	}
	if s.Nulls < 0 {
		return bounds + ", ?"
	}
	return bounds + ", " + format(schema.Type{Kind: schema.BigInt}, value.Int(s.Nulls))
}

// exists reports whether the store has a file.
func (b *bucket) exists(path string) bool {
	_, err := b.Store.Get(b.t.Context(), path)
	return err == nil
}
