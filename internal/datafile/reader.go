package datafile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// Reader reads a file's columns, each from front to back, as the directory's
// schema has them. Keys come from the table's columns; like Java, a Reader ignores the _KEY_ copies.
// Different goroutines may read different columns.
type Reader struct {
	dir     *Dir
	meta    *manifest.File
	file    *parquet.File
	written []schema.Field // the columns under the file's own schema
	columns []*storedColumn
	// Strict makes a value that overflows its column's new type an error.
	Strict bool
	// Ahead is the rows that each column fetches at once, unless Prefetch says otherwise.
	Ahead int64
}

type storedColumn struct {
	*parquet.ColumnReader             // nil if the file lacks the column
	filler                value.Datum // the value of every row, if the file lacks the column
	typ                   schema.Type // under the file's own schema
	zones                 *parquet.Zones
}

// Open reads a file's footer. The reader uses ctx for all its requests.
func (d *Dir) Open(ctx context.Context, f *manifest.File) (*Reader, error) {
	if err := CheckReadable(f); err != nil {
		return nil, err
	}
	r := &Reader{dir: d, meta: f, written: d.Fields, columns: make([]*storedColumn, len(d.Fields))}
	if f.SchemaID != d.Table.Schema.ID {
		old, err := d.Schemas.Schema(ctx, f.SchemaID)
		if err != nil {
			return nil, err
		}
		r.written = slices.Concat(old.Fields, d.Fields[d.Sequence:])
	}
	path, start := d.Locate(f.Name)
	readAt := func(p []byte, offset int64) error { return d.Store.ReadAt(ctx, path, p, start+offset) }
	file, err := parquet.Open(readAt, f.Size)
	if err != nil {
		return nil, r.Explain(err)
	}
	if file.Rows() != f.Rows {
		return nil, r.Explain(fmt.Errorf("it has %d rows, and its manifest says %d", file.Rows(), f.Rows))
	}
	r.file = file
	if err := r.fork().checkKeyRange(); err != nil {
		return nil, err
	}
	return r, nil
}

// checkKeyRange compares the footer's bounds of the first key column with the key range in the manifest.
// A file whose range overlaps no other is read without a merge, so too narrow a range could double rows.
func (r *Reader) checkKeyRange() error {
	t := r.dir.Table
	isChangelog := IsPart(r.meta) || strings.HasPrefix(r.meta.Name, t.ChangelogPrefix)
	if !t.Keyed() || r.dir.spill || isChangelog { // A changelog need not be sorted.
		return nil
	}
	first, firstErr := value.DecodeRow(t.KeyTypes, r.meta.MinKey)
	last, lastErr := value.DecodeRow(t.KeyTypes, r.meta.MaxKey)
	if err := cmp.Or(firstErr, lastErr); err != nil {
		return r.Explain(fmt.Errorf("its key range: %w", err))
	}
	c, err := r.asStored(t.Key[0])
	if err != nil || c == nil {
		return err
	}
	kind := t.KeyTypes[0].Kind
	least, most := c.Bounds()
	startsBefore := !least.Null && comparePrefixes(kind, least, first[0]) < 0
	endsAfter := !most.Null && comparePrefixes(kind, most, last[0]) > 0
	if startsBefore || endsAfter {
		return r.Explain(errors.New("its keys are not within the range that its manifest gives"))
	}
	return nil
}

// comparePrefixes compares two values, but only the first bytes of strings. A footer may
// cut a string short, and then round up the last character of an upper bound.
func comparePrefixes(kind schema.Kind, a, b value.Datum) int {
	const uncut = 12
	a.Bytes = a.Bytes[:min(len(a.Bytes), uncut)]
	b.Bytes = b.Bytes[:min(len(b.Bytes), uncut)]
	return value.Compare(kind, a, b)
}

// Verify makes sure that the file has every column, the copies of its keys too. If deep, it also
// compares all their pages with the file's own index and statistics.
func (r *Reader) Verify(deep bool) error {
	var fields []schema.Field
	for _, i := range r.dir.Columns() {
		if at := r.storedAt(i); at >= 0 {
			field := r.written[at]
			fields = append(fields, field)
			field.Name = schema.KeyPrefix + field.Name
			if r.file.Has(field.Name) {
				fields = append(fields, field)
			}
		}
	}
	for _, field := range fields {
		c, err := r.file.Column(field.Name, field.Type)
		if err == nil && deep {
			err = c.Verify()
		}
		if err != nil {
			return r.Explain(err)
		}
	}
	return nil
}

// Explain names the file in an error.
func (r *Reader) Explain(err error) error {
	if err != nil {
		return fmt.Errorf("read %s: %w", r.dir.Path(r.meta.Name), err)
	}
	return nil
}

// writtenAt returns a column's place under the file's own schema, or -1.
func (r *Reader) writtenAt(i int) int {
	if r.meta.SchemaID == r.dir.Table.Schema.ID {
		return i
	}
	return slices.IndexFunc(r.written, func(f schema.Field) bool { return f.ID == r.dir.Fields[i].ID })
}

// storedAt is writtenAt, but also -1 for a column that a file which was migrated from Hive may lack: a partition
// column, or one that Hive added after the file was written. Any other column that is missing is an error.
func (r *Reader) storedAt(i int) int {
	at := r.writtenAt(i)
	if at < 0 || r.dir.spill || r.file.Has(r.written[at].Name) {
		return at
	}
	t := r.dir.Table
	if slices.Contains(t.Partition, i) || !t.Keyed() && !r.written[at].Type.NotNull && !r.hasStrayColumn() {
		return -1
	}
	return at
}

// hasStrayColumn reports a column that the file's schema does not name. It may be a missing
// one under a damaged or differently spelled name, whose values a compaction would lose.
func (r *Reader) hasStrayColumn() bool {
	names := make([]string, len(r.written))
	for i, field := range r.written {
		names[i] = field.Name
	}
	others, err := r.file.Fields(names...)
	return err != nil || len(others) > 0
}

// column opens a column the first time that it is asked for.
func (r *Reader) column(i int) (*storedColumn, error) {
	if r.columns[i] != nil {
		return r.columns[i], nil
	}
	c := &storedColumn{filler: value.Null}
	if at := r.storedAt(i); at >= 0 {
		var err error
		c.typ = r.written[at].Type
		c.ColumnReader, err = r.file.Column(r.written[at].Name, c.typ)
		if err != nil {
			return nil, r.Explain(err)
		}
		c.Expect(r.Ahead)
	} else if p := slices.Index(r.dir.Table.Partition, i); p >= 0 {
		partition, err := value.DecodeRow(r.dir.Table.PartitionTypes, []byte(r.dir.partition))
		if err != nil {
			return nil, r.Explain(fmt.Errorf("its partition: %w", err))
		}
		c.filler = partition[p]
	}
	r.columns[i] = c
	return c, nil
}

// implied returns the value that every row has in a column, whatever is stored, if there is such a value.
// An append table has only inserts. Under snapshot ordering, the rows of a writer's file share one sequence number.
func (r *Reader) implied(i int) (_ value.Datum, ok bool) {
	switch d := r.dir; {
	case i == d.Kind && !d.Table.Keyed():
		return value.Int(int64(value.Insert)), true
	case i == d.Sequence && d.Table.SnapshotOrdering && r.meta.Appended() && !d.Uncommitted:
		return value.Int(r.meta.MinSequence), true
	}
	return value.Null, false
}

// asStored returns the reader of a column whose stored values need no conversion. For any other column it returns nil.
func (r *Reader) asStored(i int) (*parquet.ColumnReader, error) {
	if _, isImplied := r.implied(i); isImplied {
		return nil, nil
	}
	c, err := r.column(i)
	if err != nil {
		return nil, err
	}
	// The members of a nested type must match exactly. If one may be null in only one of
	// the two types, the stored definition levels mean something else under the other type.
	typ := r.dir.Fields[i].Type
	if !column.SameValues(c.typ, typ) || !reflect.DeepEqual(c.typ.Fields, typ.Fields) {
		return nil, nil
	}
	return c.ColumnReader, nil
}

// fork returns a second reader, at the start of the file. The two share the open file,
// so do not close the fork: park the columns that it has read.
func (r *Reader) fork() *Reader {
	columns := make([]*storedColumn, len(r.columns))
	return &Reader{dir: r.dir, meta: r.meta, file: r.file, written: r.written, columns: columns, Strict: r.Strict}
}

// ends returns the first and the last value of a column in the rows [from, to).
func (r *Reader) ends(i int, from, to int64) (first, last value.Datum, err error) {
	r = r.fork()
	defer r.Park(i)
	v := column.New(r.dir.Fields[i].Type)
	err = r.Read(i, v, from, 1)
	if err == nil && to-from > 1 {
		err = r.Read(i, v, to-1, 1)
	}
	if err != nil {
		return first, last, err
	}
	return v.Datum(0), v.Datum(v.Len - 1), nil
}

// Read appends rows of a column to dst. A column is read forward only: first must not
// be before the end of the rows that the last call read.
func (r *Reader) Read(i int, dst *column.Vector, first int64, rows int) error {
	d := r.dir
	if same, isImplied := r.implied(i); isImplied {
		repeat(dst, same, rows)
		return nil
	}
	c, err := r.column(i)
	switch {
	case err != nil:
		return err
	case c.ColumnReader == nil:
		repeat(dst, c.filler, rows)
		return nil
	case r.meta.SchemaID == d.Table.Schema.ID || column.SameValues(c.typ, dst.Type):
		return r.Explain(c.Read(dst, first, rows))
	}
	old := column.New(c.typ)
	if err := c.Read(old, first, rows); err != nil {
		return r.Explain(err)
	}
	evolved, err := column.Evolve(old, dst.Type, r.Strict)
	if err != nil {
		return r.Explain(fmt.Errorf("column %s: %w", d.Fields[i].Name, err))
	}
	dst.AppendRange(evolved, 0, rows)
	return nil
}

func repeat(dst *column.Vector, d value.Datum, n int) {
	for range n {
		dst.Append(d)
	}
}

// Zone returns the bounds of a key column around a row.
func (r *Reader) Zone(i int, row int64) (parquet.Zone, error) {
	c, err := r.column(i)
	if err != nil {
		return parquet.Zone{}, err
	}
	if c.ColumnReader == nil || !column.SameValues(c.typ, r.dir.Fields[i].Type) {
		return parquet.Zone{End: r.meta.Rows, Min: value.Null, Max: value.Null}, nil
	}
	if c.zones == nil {
		c.zones = c.Zones(i == r.dir.Table.Key[0])
	}
	zone, err := c.zones.At(row)
	return zone, r.Explain(err)
}

// Prefetch fetches a column's pages for the rows that are next to be read.
func (r *Reader) Prefetch(i int, first, rows, leastBytes int64) error {
	c, err := r.column(i)
	if err != nil || c.ColumnReader == nil {
		return err
	}
	return r.Explain(c.Prefetch(first, rows, leastBytes))
}

// Held is the memory of a column's buffers.
func (r *Reader) Held(i int) int64 {
	if c := r.columns[i]; c != nil && c.ColumnReader != nil {
		return c.Held()
	}
	return 0
}

// Park frees a column's buffers, at the cost of decoding one page again.
func (r *Reader) Park(i int) {
	if c := r.columns[i]; c != nil && c.ColumnReader != nil {
		c.Park()
	}
}

// RowSize estimates the uncompressed bytes of a row.
func (r *Reader) RowSize() float64 { return r.file.RowSize() }

// StoredSizes estimates the compressed bytes of a value in each column.
func (r *Reader) StoredSizes() []float64 {
	sizes := make([]float64, len(r.dir.Fields))
	for i := range sizes {
		if at := r.writtenAt(i); at >= 0 {
			sizes[i] = r.file.StoredSize(r.written[at].Name)
		}
	}
	return sizes
}

// GroupEnd returns the row after the row group that holds a row.
func (r *Reader) GroupEnd(row int64) int64 { return r.file.GroupEnd(row) }

// Close frees the reader's memory.
func (r *Reader) Close() {
	for i := range r.columns {
		r.Park(i)
	}
	r.file.Close()
}
