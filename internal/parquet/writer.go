package parquet

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

const (
	// createdBy has the form that parquet-mr parses; otherwise it distrusts statistics of strings.
	createdBy  = "tamp version 1.0.0 (build go)"
	outputSize = 64 << 10
)

// Writer writes one file. A row group's columns can be written in any order;
// each call to Write makes one page.
type Writer struct {
	out     *bufio.Writer
	offset  int64
	codec   Codec
	schema  schemaBuilder
	columns []columnWriter
	groups  []format.RowGroup
	// indexes holds each chunk's column index and offset index, until Close.
	indexes [][2][]byte
	rows    int64
}

type columnWriter struct {
	field   schema.Field
	leaves  []leaf
	chunks  []*chunkWriter
	source  int // the column whose pages it has
	summary value.Summary
}

// NewWriter starts a file.
func NewWriter(out io.Writer, fields []schema.Field, codec Codec) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, outputSize), codec: codec}
	w.schema.elements = []element{{Name: "paimon_schema", NumChildren: thrift.New(int32(len(fields)))}}
	for i, field := range fields {
		first := len(w.schema.leaves)
		w.schema.add(leaf{}, field, field.ID, 0)
		w.columns = append(w.columns, columnWriter{field: field, leaves: w.schema.leaves[first:], source: i, summary: value.Empty})
	}
	w.write([]byte(magic))
	return w
}

// Mirror makes a column a copy of another of the same type, without encoding it twice.
func (w *Writer) Mirror(copied, source int) { w.columns[copied].source = source }

// write leaves errors to the buffer, which keeps the first.
func (w *Writer) write(p []byte) {
	_, _ = w.out.Write(p)
	w.offset += int64(len(p))
}

// Write adds rows to a column.
func (w *Writer) Write(i int, v *column.Vector) error {
	if v.Len == 0 {
		return nil
	}
	c := &w.columns[i]
	for len(c.chunks) < len(c.leaves) {
		c.chunks = append(c.chunks, newChunkWriter(&c.leaves[len(c.chunks)], w.codec))
	}
	return c.withScratch(func(s *scratch) error {
		chunks := c.chunks
		return s.shred(v, c.field.Type, func(p leafPage) error {
			chunk := chunks[0]
			chunks = chunks[1:]
			return chunk.writePage(s, p, v.Len)
		})
	})
}

func (c *columnWriter) withScratch(work func(*scratch) error) error {
	s, _ := scratches.Get().(*scratch)
	defer scratches.Put(s)
	if err := work(s); err != nil {
		return fmt.Errorf("column %s: %w", c.field.Name, err)
	}
	return nil
}

// EndColumn frees a column's dictionaries early, once it has all its rows of the group.
func (w *Writer) EndColumn(i int) error {
	c := &w.columns[i]
	return c.withScratch(func(s *scratch) error {
		for _, chunk := range c.chunks {
			if err := chunk.endDictionary(s); err != nil {
				return err
			}
		}
		return nil
	})
}

// Size is the bytes written so far, and those that the open row group holds.
func (w *Writer) Size() int64 {
	size := w.offset
	for _, c := range w.columns {
		for _, chunk := range w.columns[c.source].chunks {
			size += chunk.size
		}
	}
	return size
}

// EndGroup writes out the open row group, if it has rows.
func (w *Writer) EndGroup() error {
	group := format.RowGroup{FileOffset: w.offset, Ordinal: int16(len(w.groups))}
	for i := range w.columns {
		if err := w.EndColumn(i); err != nil {
			return err
		}
		for _, chunk := range w.columns[i].chunks {
			group.NumRows = max(group.NumRows, chunk.rows)
		}
	}
	if group.NumRows == 0 {
		return nil
	}
	for i := range w.columns {
		if err := w.writeColumn(&group, &w.columns[i]); err != nil {
			return err
		}
	}
	for i := range w.columns {
		for _, chunk := range w.columns[i].chunks {
			chunk.release()
		}
		w.columns[i].chunks = nil
	}
	w.groups, w.rows = append(w.groups, group), w.rows+group.NumRows
	return w.out.Flush()
}

func (w *Writer) writeColumn(group *format.RowGroup, c *columnWriter) (err error) {
	chunks := w.columns[c.source].chunks
	if len(chunks) == 0 || chunks[0].rows != group.NumRows {
		return fmt.Errorf("column %s lacks some of the row group's %d rows", c.field.Name, group.NumRows)
	}
	chunks[0].leaf.widen(&c.summary, chunks[0].summary)
	for i, chunk := range chunks {
		meta, offsets := chunk.describe(&c.leaves[i], w.offset)
		group.Columns = append(group.Columns, format.ColumnChunk{MetaData: meta})
		group.TotalByteSize += meta.TotalUncompressedSize
		group.TotalCompressedSize += meta.TotalCompressedSize

		var indexes [2][]byte
		if !chunk.unindexable {
			if indexes[0], err = encodeThrift(&chunk.index); err != nil {
				return err
			}
		}
		if indexes[1], err = encodeThrift(&offsets); err != nil {
			return err
		}
		w.indexes = append(w.indexes, indexes)

		w.write(chunk.dictionaryPage)
		for _, page := range chunk.pages {
			w.write(page)
		}
	}
	return nil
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
	if err := w.EndGroup(); err != nil {
		return err
	}
	place := func(index []byte) (offset int64, length int32) {
		if len(index) > 0 {
			offset = w.offset
		}
		w.write(index)
		return offset, int32(len(index))
	}
	for i, indexes := range w.indexes {
		chunk := &w.groups[i/len(w.schema.leaves)].Columns[i%len(w.schema.leaves)]
		chunk.ColumnIndexOffset, chunk.ColumnIndexLength = place(indexes[0])
		chunk.OffsetIndexOffset, chunk.OffsetIndexLength = place(indexes[1])
	}
	orders := make([]format.ColumnOrder, len(w.schema.leaves))
	fill(orders, format.ColumnOrder{Value: &format.TypeDefinedOrder{}})
	encoded, err := encodeThrift(&footer{1, w.schema.elements, w.rows, w.groups, createdBy, orders})
	if err != nil {
		return err
	}
	w.write(append(binary.LittleEndian.AppendUint32(encoded, uint32(len(encoded))), magic...))
	return w.out.Flush()
}

// Summary describes a scalar column in the row groups that have ended.
func (w *Writer) Summary(i int) value.Summary { return w.columns[i].summary }
