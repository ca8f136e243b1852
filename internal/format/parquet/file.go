package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sort"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/schema"
)

const (
	magic          = "PAR1"
	encryptedMagic = "PARE"
	trailerSize    = 4 + len(magic)

	// WholeFileSize is the size up to which a file is fetched in one read.
	WholeFileSize = 1 << 20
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
	rowSize   float64
}

// TailSize is how much of a file is read to open it, and kept. That mostly has the footer and the page indexes.
func TailSize(size int64) int64 {
	const share, least = 256, 64 << 10
	if size <= WholeFileSize {
		return size
	}
	return min(max(size/share, least), WholeFileSize)
}

// Open reads the footer of a file of the given size.
func Open(readAt ReadAt, size int64) (*File, error) {
	if size < int64(len(magic)+trailerSize) {
		return nil, errors.New("it is too short to be a Parquet file")
	}
	f := &File{readAt: readAt, size: size}
	tailSize := TailSize(size)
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
	if _, err := f.decodeAt("footer", size-int64(trailerSize)-footerSize, footerSize, &f.meta); err != nil {
		return nil, err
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
		if len(group.Columns) != leaves || group.NumRows < 0 || group.NumRows > math.MaxInt64-rows {
			return damaged("a row group has %d rows in %d of %d columns", group.NumRows, len(group.Columns), leaves)
		}
		rows += group.NumRows
		f.groupEnds = append(f.groupEnds, rows)
	}
	if f.meta.NumRows == 0 { // Some writers never fill it in.
		f.meta.NumRows = rows
	}
	if rows != f.meta.NumRows {
		return damaged("its row groups hold %d rows, not %d", rows, f.meta.NumRows)
	}
	f.rowSize = max(f.perRow(func(group *format.RowGroup) int64 { return group.TotalByteSize }), 1)
	return nil
}

// Close frees the file's memory. Its columns must be parked or dropped.
func (f *File) Close() { giveBack(&f.tail) }

// Has reports whether the file has a top-level column.
func (f *File) Has(name string) bool { return f.root.child(name) != nil }

// Rows is the number of rows.
func (f *File) Rows() int64 { return f.meta.NumRows }

// Property returns a value that the writer put in the footer.
func (f *File) Property(key string) (value string, ok bool) {
	for _, property := range f.meta.KeyValueMetadata {
		if property.Key == key {
			return property.Value, true
		}
	}
	return "", false
}

// RowSize estimates the uncompressed bytes of a row.
func (f *File) RowSize() float64 { return f.rowSize }

// StoredSize estimates the compressed bytes of a top-level column's value.
func (f *File) StoredSize(name string) float64 {
	first := f.root.child(name)
	if first == nil {
		return 0
	}
	last := first
	for len(last.children) > 0 {
		last = last.children[len(last.children)-1]
	}
	return f.perRow(func(group *format.RowGroup) (size int64) {
		for i := first.leaf; i <= last.leaf; i++ {
			size += group.Columns[i].MetaData.TotalCompressedSize
		}
		return size
	})
}

// perRow divides an amount by the rows, in each row group and in the whole file, and returns the greatest result.
// Small row groups are mostly headers, so they count only as a part of the whole file.
func (f *File) perRow(amount func(*format.RowGroup) int64) (most float64) {
	var total int64
	for i := range f.meta.RowGroups {
		group := &f.meta.RowGroups[i]
		total += amount(group)
		if group.TotalByteSize >= WholeFileSize {
			most = max(most, float64(amount(group))/float64(max(group.NumRows, 1)))
		}
	}
	return max(most, float64(total)/float64(max(f.meta.NumRows, 1)))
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

// decodeAt reads a Thrift structure that is a part of the file, and reports whether it has a seal.
func (f *File) decodeAt(part string, offset, size int64, into any) (sealed bool, err error) {
	defer recoverDamage(&err)
	if err := f.checkRange(offset, size); err != nil {
		return false, err
	}
	data := make([]byte, size) // The result points into it.
	if cached, ok := f.inTail(offset, size); ok {
		copy(data, cached)
	} else if err := f.readAt(data, offset); err != nil {
		return false, err
	}
	n, sealed, err := decodeThrift(data, into)
	if err == nil && n < len(data) { // Damage may have ended it before its seal.
		_, err = checkSeal(data)
	}
	if err != nil {
		return false, damaged("its %s: %v", part, err)
	}
	return sealed, nil
}
