package parquet

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
)

const (
	// createdBy has the form that parquet-mr parses; otherwise it distrusts statistics of strings.
	createdBy  = "tamp version 1.0.0 (build go)"
	outputSize = 64 << 10
)

// Writer writes one file, a column of a row group at a time.
type Writer struct {
	out       *bufio.Writer
	offset    int64
	format    *Format
	summaries []value.Summary
	groups    []format.RowGroup
	// indexes holds the page indexes of each chunk, until Close.
	indexes []chunkIndexes
	rows    int64

	// Of the last row group, the columns before next are written, and those that are ready wait for their turn.
	ready []bool
	next  int
	// filters has the Bloom filter of each chunk of the last row group, or nil. They follow the group.
	filters []*bloomBuilder
}

// chunkIndexes are a chunk's column index, if it has one, and its offset index, encoded.
type chunkIndexes struct{ column, offset []byte }

// NewWriter starts a file.
func NewWriter(out io.Writer, f *Format) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, outputSize), format: f, ready: make([]bool, len(f.columns))}
	w.summaries = slices.Repeat([]value.Summary{value.Empty}, len(f.columns))
	w.write([]byte(magic))
	return w
}

// write leaves errors to the buffer, which keeps the first.
func (w *Writer) write(p []byte) {
	_, _ = w.out.Write(p)
	w.offset += int64(len(p))
}

// Size is the bytes written so far.
func (w *Writer) Size() int64 { return w.offset }

// Rows is the number of rows so far.
func (w *Writer) Rows() int64 { return w.rows }

// Add takes over a column that has ended. Add all columns of a row group, in any order, before any of the next.
func (w *Writer) Add(g *Group, i int) error {
	columns := w.format.columns
	w.ready[i] = true
	for w.ready[columns[w.next].source] {
		chunks := g.columns[columns[w.next].source]
		if err := w.writeColumn(chunks); err != nil {
			return err
		}
		for _, chunk := range g.columns[w.next] {
			chunk.release()
		}
		w.next = (w.next + 1) % len(columns)
		if w.next == 0 {
			clear(w.ready)
			w.writeFilters()
			return w.out.Flush()
		}
	}
	return nil
}

// AddGroup ends and adds every column of a row group that has rows.
func (w *Writer) AddGroup(g *Group) error {
	if len(g.columns) == 0 || g.Size(len(g.columns)-1) == 0 {
		return nil
	}
	for i := range g.columns {
		if err := cmp.Or(g.End(i), w.Add(g, i)); err != nil {
			return err
		}
	}
	return nil
}

func (w *Writer) writeColumn(chunks []*chunkWriter) (err error) {
	c := &w.format.columns[w.next]
	if w.next == 0 && len(chunks) > 0 {
		w.groups = append(w.groups, format.RowGroup{FileOffset: w.offset, Ordinal: int16(len(w.groups)), NumRows: chunks[0].rows})
		w.rows += chunks[0].rows
	}
	if len(chunks) == 0 || chunks[0].rows != w.groups[len(w.groups)-1].NumRows {
		return fmt.Errorf("column %s lacks some rows of its row group", c.field.Name)
	}
	group := &w.groups[len(w.groups)-1]
	chunks[0].leaf.widen(&w.summaries[w.next], chunks[0].summary)
	for i, chunk := range chunks {
		meta, offsets := chunk.describe(&c.leaves[i], w.offset)
		group.Columns = append(group.Columns, format.ColumnChunk{MetaData: meta})
		group.TotalByteSize += meta.TotalUncompressedSize
		group.TotalCompressedSize += meta.TotalCompressedSize

		var indexes chunkIndexes
		if !chunk.unindexable {
			if indexes.column, err = encodeThrift(&chunk.index); err != nil {
				return err
			}
		}
		if indexes.offset, err = encodeThrift(&offsets); err != nil {
			return err
		}
		w.indexes = append(w.indexes, indexes)
		w.filters = append(w.filters, chunk.bloom)

		w.write(chunk.dictionaryPage)
		for _, page := range chunk.pages {
			w.write(page)
		}
	}
	return nil
}

// writeFilters writes the Bloom filters of the last row group. A mirror points to that of its source.
func (w *Writer) writeFilters() {
	for i, filter := range w.filters {
		if filter == nil {
			continue
		}
		if filter.offset == 0 {
			filter.offset = w.offset
			w.write(filter.encoded)
		}
		meta := &w.groups[len(w.groups)-1].Columns[i].MetaData
		meta.BloomFilterOffset = filter.offset
		meta.BloomFilterLength = int32(len(filter.encoded))
	}
	clear(w.filters)
	w.filters = w.filters[:0]
}

// footer is format.FileMetaData with our schema elements.
type footer struct {
	Version      int32                            `thrift:"1,required"`
	Schema       thrift.Slice[element]            `thrift:"2,required"`
	NumRows      int64                            `thrift:"3,required"`
	RowGroups    thrift.Slice[format.RowGroup]    `thrift:"4,required"`
	CreatedBy    string                           `thrift:"6,optional"`
	ColumnOrders thrift.Slice[format.ColumnOrder] `thrift:"7,optional"`
}

// Close ends the file. Size is then the file's.
func (w *Writer) Close() error {
	place := func(index []byte) (offset int64, length int32) {
		if len(index) > 0 {
			offset = w.offset
		}
		w.write(index)
		return offset, int32(len(index))
	}
	for i, indexes := range w.indexes {
		chunk := &w.groups[i/len(w.format.schema.leaves)].Columns[i%len(w.format.schema.leaves)]
		chunk.ColumnIndexOffset, chunk.ColumnIndexLength = place(indexes.column)
		chunk.OffsetIndexOffset, chunk.OffsetIndexLength = place(indexes.offset)
	}
	orders := make([]format.ColumnOrder, len(w.format.schema.leaves))
	fill(orders, format.ColumnOrder{Value: &format.TypeDefinedOrder{}})
	encoded, err := encodeThrift(&footer{
		Version:      1,
		Schema:       w.format.schema.elements,
		NumRows:      w.rows,
		RowGroups:    w.groups,
		CreatedBy:    createdBy,
		ColumnOrders: orders,
	})
	if err != nil {
		return err
	}
	w.write(append(binary.LittleEndian.AppendUint32(encoded, uint32(len(encoded))), magic...))
	return w.out.Flush()
}

// Summary describes a scalar column so far.
func (w *Writer) Summary(i int) value.Summary { return w.summaries[i] }
