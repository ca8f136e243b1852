// Package parquet reads and writes Parquet page by page, straight from and to
// column vectors. It reads what Java and pyarrow may write, and writes only what
// Paimon 2.0.0 reads. Metadata and encodings come from parquet-go.
package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sort"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/schema"
)

const (
	magic          = "PAR1"
	encryptedMagic = "PARE"
	trailerSize    = 4 + len(magic)

	// WholeFileSize is the size up to which a file is fetched in one read.
	WholeFileSize = 1 << 20
	// The first read of a larger one takes a share of it, which mostly has the footer and the page indexes.
	tailShare, leastTail = 256, 64 << 10
)

var errDamaged = errors.New("the file is damaged")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errDamaged, fmt.Sprintf(format, args...))
}

// recoverDamage turns a panic into an error, around library decoders that trust their input.
func recoverDamage(err *error) {
	if fault := recover(); fault != nil {
		*err = damaged("%v", fault)
	}
}

// ReadAt fills p from an offset of the file.
type ReadAt func(p []byte, offset int64) error

// File is an open Parquet file. Different goroutines may read different columns.
type File struct {
	readAt ReadAt
	size   int64
	tail   []byte // the end of the file, or all of it
	meta   format.FileMetaData
	root   *node
	// groupEnds holds the row after each row group.
	groupEnds []int64
	rowSize   RowSize
}

// Open reads the footer of a file of the given size.
func Open(readAt ReadAt, size int64) (*File, error) {
	if size < int64(len(magic)+trailerSize) {
		return nil, errors.New("it is too short to be a Parquet file")
	}
	f := &File{readAt: readAt, size: size}
	tailSize := size
	if size > WholeFileSize {
		tailSize = min(max(size/tailShare, leastTail), WholeFileSize)
	}
	f.tail = borrow(int(tailSize))
	if err := readAt(f.tail, size-tailSize); err != nil {
		return nil, err
	}
	trailer := f.tail[len(f.tail)-trailerSize:]
	switch string(trailer[4:]) {
	case magic:
	case encryptedMagic:
		return nil, fmt.Errorf("encrypted Parquet is %w", schema.ErrUnsupported)
	default:
		return nil, errors.New("it is not a whole Parquet file")
	}
	footerSize := int64(binary.LittleEndian.Uint32(trailer))
	if err := f.decodeAt(size-int64(trailerSize)-footerSize, footerSize, &f.meta); err != nil {
		return nil, fmt.Errorf("footer: %w", err)
	}
	return f, f.index()
}

func (f *File) index() error {
	var leaves int
	var err error
	if f.root, leaves, err = parseSchema(f.meta.Schema); err != nil {
		return err
	}
	var rows int64
	for _, group := range f.meta.RowGroups {
		if len(group.Columns) != leaves || group.NumRows < 0 {
			return damaged("a row group has %d rows in %d of %d columns", group.NumRows, len(group.Columns), leaves)
		}
		rows += group.NumRows
		f.rowSize.include(&group)
		f.groupEnds = append(f.groupEnds, rows)
	}
	if rows != f.meta.NumRows {
		return damaged("its row groups hold %d rows, not %d", rows, f.meta.NumRows)
	}
	return nil
}

// Close frees the file's memory. Its columns must be parked or dropped.
func (f *File) Close() { giveBack(&f.tail) }

// Rows is the number of rows.
func (f *File) Rows() int64 { return f.meta.NumRows }

// RowSize is the bytes of a row, in the row group where they are most.
type RowSize struct {
	// Decoded is before compression, and the others after.
	Decoded, Stored, LargestColumn float64
}

// RowSize estimates the bytes of a row.
func (f *File) RowSize() RowSize { return f.rowSize }

func (s *RowSize) include(group *format.RowGroup) {
	var stored, largest int64
	for i := range group.Columns {
		size := group.Columns[i].MetaData.TotalCompressedSize
		stored, largest = stored+size, max(largest, size)
	}
	rows := float64(max(group.NumRows, 1))
	*s = RowSize{max(s.Decoded, float64(group.TotalByteSize)/rows, 1), max(s.Stored, float64(stored)/rows), max(s.LargestColumn, float64(largest)/rows)}
}

// GroupEnd returns the row after the row group that holds a row.
func (f *File) GroupEnd(row int64) int64 {
	group, _ := f.groupOf(row)
	return f.groupEnds[group]
}

// groupOf returns the row group that holds a row, and its first row.
func (f *File) groupOf(row int64) (group int, first int64) {
	group = sort.Search(len(f.groupEnds), func(i int) bool { return f.groupEnds[i] > row })
	if group > 0 {
		first = f.groupEnds[group-1]
	}
	return group, first
}

func (f *File) isWhole() bool { return int64(len(f.tail)) == f.size }

// inTail returns a range of the file if it was read with the footer.
func (f *File) inTail(offset, size int64) ([]byte, bool) {
	start := offset - (f.size - int64(len(f.tail)))
	if start < 0 {
		return nil, false
	}
	return f.tail[start : start+size], true
}

func (f *File) checkRange(offset, size int64) error {
	if offset < 0 || size < 0 || offset > f.size-size {
		return damaged("%d bytes at offset %d lie outside it", size, offset)
	}
	return nil
}

// decodeAt reads a Thrift structure.
func (f *File) decodeAt(offset, size int64, into any) (err error) {
	defer recoverDamage(&err)
	if err := f.checkRange(offset, size); err != nil {
		return err
	}
	data := make([]byte, size) // The result points into it.
	if cached, ok := f.inTail(offset, size); ok {
		copy(data, cached)
	} else if err := f.readAt(data, offset); err != nil {
		return err
	}
	if _, err := decodeThrift(data, into); err != nil {
		return damaged("%v", err)
	}
	return nil
}

func decodeThrift(data []byte, into any) (size int, err error) {
	reader := new(thrift.CompactProtocol).NewReaderFromBytes(data)
	err = thrift.NewDecoder(reader).Decode(into)
	return reader.BytesRead(), err
}

func encodeThrift(structure any) ([]byte, error) {
	return thrift.Marshal(new(thrift.CompactProtocol), structure)
}
