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

// A file of deletion vectors is a version byte, and then for each vector
//
//	length (4 bytes)  body  CRC-32 of the body (4 bytes)
//
// A body has one of two forms. The 64-bit form has a bitmap for each value of a position's high 32 bits.
//
//	magic32 (4 bytes)  Roaring bitmap
//	magic64 (4 bytes)  count of bitmaps (8 bytes)  for each: high bits (4 bytes)  Roaring bitmap
const (
	vectorsVersion = 1
	magic32        = 1581511376 // big-endian
	magic64        = 1681511377 // little-endian
	// frameSize is the bytes of a vector's length and checksum. The manifest counts them only in the 64-bit form.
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
		deleted, err := decodeVector(data, at.Offset)
		switch {
		case err != nil:
			return fmt.Errorf("the deletion vector of %s: %w", at.DataFile, err)
		case v[at.DataFile] != nil:
			return fmt.Errorf("it has a second vector for %s", at.DataFile)
		case at.Cardinality != nil && *at.Cardinality != int64(deleted.GetCardinality()):
			return fmt.Errorf("it marks %d rows of %s, and its manifest says %d",
				deleted.GetCardinality(), at.DataFile, *at.Cardinality)
		}
		v[at.DataFile] = deleted
	}
	return nil
}

func decodeVector(data []byte, offset int) (*roaring.Bitmap, error) {
	if offset < 1 || offset > len(data)-frameSize {
		return nil, errVectorCutShort
	}
	size := int(binary.BigEndian.Uint32(data[offset:]))
	rest := data[offset+4:]
	if size < 4 || size > len(rest)-4 {
		return nil, errVectorCutShort
	}
	body := rest[:size]
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(rest[size:]) {
		return nil, errors.New("it fails its checksum")
	}
	if binary.BigEndian.Uint32(body) == magic32 {
		return decodeBitmap(body[4:])
	}
	return decodeBody64(body)
}

// decodeBody64 reads the 64-bit form, as long as its positions fit 32 bits.
func decodeBody64(body []byte) (*roaring.Bitmap, error) {
	const countAt, highBitsAt, bitmapAt = 4, 12, 16
	if binary.LittleEndian.Uint32(body) != magic64 || len(body) < highBitsAt {
		return nil, fmt.Errorf("its form is %w", schema.ErrUnsupported)
	}
	bitmaps := binary.LittleEndian.Uint64(body[countAt:])
	if bitmaps == 0 {
		return roaring.New(), nil
	}
	if bitmaps > 1 || len(body) < bitmapAt || binary.LittleEndian.Uint32(body[highBitsAt:]) != 0 {
		return nil, fmt.Errorf("a row position above 2^32 is %w", schema.ErrUnsupported)
	}
	return decodeBitmap(body[bitmapAt:])
}

func decodeBitmap(data []byte) (*roaring.Bitmap, error) {
	bitmap := roaring.New()
	if err := bitmap.UnmarshalBinary(data); err != nil {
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
		var body []byte
		var countedFrame int
		if d.Table.Bitmap64 {
			body = binary.LittleEndian.AppendUint32(body, magic64)
			body = binary.LittleEndian.AppendUint64(body, 1) // one bitmap,
			body = binary.LittleEndian.AppendUint32(body, 0) // for the positions whose high bits are 0
			countedFrame = frameSize
		} else {
			body = binary.BigEndian.AppendUint32(body, magic32)
		}
		body = append(body, bitmap...)
		f.Vectors = append(f.Vectors, &manifest.VectorRange{
			DataFile:    name,
			Offset:      len(data),
			Length:      len(body) + countedFrame,
			Cardinality: new(int64(vectors[name].GetCardinality())),
		})
		data = binary.BigEndian.AppendUint32(data, uint32(len(body)))
		data = append(data, body...)
		data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(body))
	}
	return d.writeIndex(ctx, f, data)
}
