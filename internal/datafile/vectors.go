package datafile

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

const (
	vectorsVersion = 1
	magic32        = 1581511376 // big-endian
	magic64        = 1681511377 // little-endian
	// frameSize is a vector's length and checksum, which its range counts only in the 64-bit form.
	frameSize = 8
)

var errVectorCutShort = errors.New("it is cut short")

// Vectors holds the positions of deleted rows, by data file name.
type Vectors map[string]*roaring.Bitmap

// ReadVectors returns the deletion vectors in a bucket's index files.
func (d *Dir) ReadVectors(ctx context.Context, indexes []*manifest.IndexFile) (Vectors, error) {
	vectors := Vectors{}
	for _, f := range indexes {
		if f.Type != manifest.DeletionVectors || f.Rows == 0 {
			continue
		}
		data, err := d.readIndex(ctx, f)
		if err != nil {
			return nil, err
		}
		if err := vectors.decode(data, f.Vectors); err != nil {
			return nil, fmt.Errorf("read %s: %w", d.IndexPath(f.Name), err)
		}
	}
	return vectors, nil
}

// decode adds the vectors of an index file.
func (v Vectors) decode(data []byte, ranges []*manifest.VectorRange) error {
	if len(data) == 0 || data[0] != vectorsVersion {
		return fmt.Errorf("its version is %w", schema.ErrUnsupported)
	}
	for _, at := range ranges {
		marked, err := decodeVector(data, at.Offset)
		switch {
		case err != nil:
			return fmt.Errorf("the deletion vector of %s: %w", at.DataFile, err)
		case v[at.DataFile] != nil:
			return fmt.Errorf("it has a second vector for %s", at.DataFile)
		case at.Cardinality != nil && *at.Cardinality != int64(marked.GetCardinality()):
			return fmt.Errorf("it marks %d rows of %s, and its manifest says %d", marked.GetCardinality(), at.DataFile, *at.Cardinality)
		}
		v[at.DataFile] = marked
	}
	return nil
}

func decodeVector(data []byte, offset int) (*roaring.Bitmap, error) {
	if offset < 1 || offset > len(data)-frameSize {
		return nil, errVectorCutShort
	}
	size, rest := int(binary.BigEndian.Uint32(data[offset:])), data[offset+4:]
	if size < 4 || size > len(rest)-4 {
		return nil, errVectorCutShort
	}
	body := rest[:size]
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(rest[size:]) {
		return nil, errors.New("it fails its checksum")
	}
	bitmap := roaring.New()
	switch {
	case binary.BigEndian.Uint32(body) == magic32:
		body = body[4:]
	case binary.LittleEndian.Uint32(body) != magic64 || len(body) < 12:
		return nil, fmt.Errorf("its form is %w", schema.ErrUnsupported)
	case binary.LittleEndian.Uint64(body[4:]) == 0:
		return bitmap, nil
	case binary.LittleEndian.Uint64(body[4:]) > 1 || len(body) < 16 || binary.LittleEndian.Uint32(body[12:]) != 0:
		return nil, fmt.Errorf("a row position above 2^32 is %w", schema.ErrUnsupported)
	default:
		body = body[16:]
	}
	if err := bitmap.UnmarshalBinary(body); err != nil {
		return nil, err
	}
	return bitmap, bitmap.Validate()
}

// WriteVectors writes one index file with all of a bucket's vectors.
func (d *Dir) WriteVectors(ctx context.Context, vectors Vectors) (*manifest.IndexFile, error) {
	f := &manifest.IndexFile{Type: manifest.DeletionVectors, Rows: int64(len(vectors))}
	data := []byte{vectorsVersion}
	for _, name := range slices.Sorted(maps.Keys(vectors)) {
		vectors[name].RunOptimize()
		bitmap, err := vectors[name].ToBytes()
		if err != nil {
			return nil, err
		}
		body, framing := binary.BigEndian.AppendUint32(nil, magic32), 0
		if d.Table.Bitmap64 { // One bitmap, for the high word 0.
			body = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(nil, magic64), 1)
			body, framing = append(body, 0, 0, 0, 0), frameSize
		}
		body = append(body, bitmap...)
		f.Vectors = append(f.Vectors, &manifest.VectorRange{
			DataFile: name, Offset: len(data), Length: len(body) + framing, Cardinality: new(int64(vectors[name].GetCardinality())),
		})
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(body))), body...)
		data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(body))
	}
	return d.writeIndex(ctx, f, data)
}
