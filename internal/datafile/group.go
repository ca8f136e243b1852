package datafile

import (
	"fmt"
	"slices"
	"sync"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/format/parquet"
)

// A page is worth writing once it has this many rows or bytes.
const (
	pageRows  = 8192
	pageBytes = 128 << 10
)

// WidestPage is about the most bytes of a page of several rows, as in Java. A merge holds one page for each input.
const WidestPage = 1 << 20

var spareVectors = sync.Pool{New: func() any { return new(column.Vector) }}

// Group is a row group on its way to a [Writer]. Different goroutines may fill different columns.
type Group struct {
	writer  *Writer
	parquet *parquet.Group
	columns []groupColumn
}

type groupColumn struct {
	// waiting joins small writes into one page. A merge of many versions yields
	// few rows at a time, and small pages compress badly.
	waiting     *column.Vector
	first, last value.Datum // set only for a key column
	rows        int64
	retracts    int64 // counted only in the column of row kinds
	copied      int64 // the bytes of the pages that Copy took over
}

// NewGroup returns an empty row group.
func (w *Writer) NewGroup() *Group {
	return &Group{writer: w, parquet: w.format.NewGroup(), columns: make([]groupColumn, len(w.dir.Fields))}
}

func (g *Group) explain(err error) error {
	if err != nil {
		return fmt.Errorf("write to %s: %w", g.writer.dir.path, err)
	}
	return nil
}

// Write adds rows to a column.
func (g *Group) Write(i int, v *column.Vector) error {
	if v.Len == 0 {
		return nil
	}
	c := &g.columns[i]
	g.note(i, v)
	if fillsPage(v) {
		if err := g.flush(i); err != nil {
			return err
		}
		return g.writePages(i, v)
	}
	if c.waiting == nil {
		c.waiting, _ = spareVectors.Get().(*column.Vector)
		c.waiting.Reset(v.Type)
	}
	c.waiting.AppendRange(v, 0, v.Len)
	if fillsPage(c.waiting) {
		return g.flush(i)
	}
	return nil
}

// writePages halves rows until they fit a page.
func (g *Group) writePages(i int, v *column.Vector) error {
	if v.Len == 1 || fitsPage(v) && g.keepsToOptions(v) {
		return g.explain(g.parquet.Write(g.writer.place[i], v))
	}
	rows := column.Elements(nil, column.Span{Len: uint32(v.Len)})
	if err := g.writePages(i, column.Take(v, rows[:v.Len/2])); err != nil {
		return err
	}
	return g.writePages(i, column.Take(v, rows[v.Len/2:]))
}

// keepsToOptions reports whether a page is within the table's own limits, if it has any.
func (g *Group) keepsToOptions(v *column.Vector) bool {
	dir := g.writer.dir
	if dir.spill {
		return true
	}
	rows := dir.Table.PageRows
	bytes := dir.Table.PageSize
	return (rows == 0 || v.Len <= rows) && (bytes == 0 || column.CopiedSize([]*column.Vector{v}, 0, v.Len) <= bytes)
}

// fitsPage reports whether rows are within WidestPage.
func fitsPage(v *column.Vector) bool {
	// Measuring list by list is slow, so first measure all the elements that the vector holds. That overstates
	// a page: each leaf column gets a page of its own, and some elements belong to rows that were left out.
	const overstated = 4
	if v.Layout == value.List && column.CopiedSize(v.Children, 0, v.Children[0].Len) <= overstated*WidestPage {
		return true
	}
	return column.CopiedSize([]*column.Vector{v}, 0, v.Len) <= WidestPage
}

// note records what the manifest entry must say of rows that are being written.
func (g *Group) note(i int, v *column.Vector) {
	c := &g.columns[i]
	dir := g.writer.dir
	if slices.Contains(dir.Table.Key, i) {
		c.last = v.Datum(v.Len - 1).Clone()
		if c.rows == 0 {
			c.first = v.Datum(0).Clone()
		}
	}
	c.rows += int64(v.Len)
	if i == dir.Kind {
		for _, kind := range v.Int32 {
			if value.IsRetract(kind) {
				c.retracts++
			}
		}
	}
}

// fillsPage reports whether rows are enough for a page.
func fillsPage(v *column.Vector) bool {
	if v.Len >= pageRows || v.Size() >= pageBytes {
		return true
	}
	if v.Layout != value.Bytes {
		return false
	}
	// Strings may share their bytes in a vector, but each takes its full length in a page.
	var unshared int64
	for _, span := range v.Spans[:v.Len] {
		unshared += int64(span.Len)
	}
	return unshared >= pageBytes
}

// flush writes the rows that wait in a column.
func (g *Group) flush(i int) error {
	v := g.columns[i].waiting
	g.columns[i].waiting = nil
	if v == nil {
		return nil
	}
	defer spareVectors.Put(v)
	if !g.keepsToOptions(v) {
		return g.writePages(i, v)
	}
	return g.explain(g.parquet.Write(g.writer.place[i], v))
}

// End completes a column.
func (g *Group) End(i int) error {
	if err := g.flush(i); err != nil {
		return err
	}
	return g.explain(g.parquet.End(g.writer.place[i]))
}

// KeyRange returns the first and the last key, once the key columns have ended.
func (g *Group) KeyRange() (first, last []value.Datum) {
	for _, i := range g.writer.dir.Table.Key {
		first = append(first, g.columns[i].first)
		last = append(last, g.columns[i].last)
	}
	return first, last
}

// Size is the bytes that a column has encoded.
func (g *Group) Size(i int) int64 { return g.parquet.Size(g.writer.place[i]) }

// Copy fills a column with the rows [from, to) of a file. The rows must lie in one row group, and none may be
// a retract. Whole pages are taken over without being decoded where that is possible. The other rows are
// decoded, atOnce at a time. Copy does not move the reader.
func (g *Group) Copy(i int, r *Reader, from, to int64, atOnce int) (err error) {
	r = r.fork()
	defer r.Park(i)
	v := new(column.Vector)
	c := &g.columns[i]
	reencode := func(from, to int64) error {
		for ; from < to; from += int64(atOnce) {
			v.Reset(r.dir.Fields[i].Type)
			if err := r.Read(i, v, from, int(min(to-from, int64(atOnce)))); err != nil {
				return err
			}
			if err := g.Write(i, v); err != nil {
				return err
			}
		}
		return g.flush(i)
	}
	stored, err := r.asStored(i)
	if err != nil {
		return err
	}
	if stored == nil {
		return reencode(from, to)
	}
	var reencodeErr error // Kept apart, because it names its file already.
	c.copied, err = g.parquet.Copy(g.writer.place[i], stored, from, to, func(from, to int64) error {
		reencodeErr = reencode(from, to)
		return reencodeErr
	})
	if reencodeErr != nil {
		return reencodeErr
	}
	if err != nil {
		return r.Explain(err)
	}
	c.rows = to - from
	if slices.Contains(r.dir.Table.Key, i) {
		c.first, c.last, err = r.ends(i, from, to)
	}
	return err
}
