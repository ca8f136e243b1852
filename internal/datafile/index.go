package datafile

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// hashSize is the bytes of a hash. A hash index is nothing but big-endian hashes.
const hashSize = 4

func (d *Dir) readIndex(ctx context.Context, f *manifest.IndexFile) ([]byte, error) {
	if f.ExternalPath != nil {
		return nil, fmt.Errorf("the index file %s has an _EXTERNAL_PATH, which is %w", f.Name, schema.ErrUnsupported)
	}
	data, err := d.Store.Get(ctx, d.IndexPath(f.Name))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) != f.Size {
		return nil, fmt.Errorf("%s has %d bytes, and its manifest says %d", d.IndexPath(f.Name), len(data), f.Size)
	}
	return data, nil
}

// writeIndex stores an index file, and fills in the name and size of its entry.
func (d *Dir) writeIndex(ctx context.Context, f *manifest.IndexFile, data []byte) (*manifest.IndexFile, error) {
	f.Name = "index-" + uuid.NewString() + "-0"
	f.Size = int64(len(data))
	if err := d.Store.Put(ctx, d.IndexPath(f.Name), data); err != nil {
		d.Discard(ctx, nil, f)
		return nil, err
	}
	return f, nil
}

// ReadHashes returns the key hashes of a dynamic bucket.
func (d *Dir) ReadHashes(ctx context.Context, f *manifest.IndexFile) ([]int32, error) {
	data, err := d.readIndex(ctx, f)
	if err != nil {
		return nil, err
	}
	hashes := make([]int32, len(data)/hashSize)
	for i := range hashes {
		hashes[i] = int32(binary.BigEndian.Uint32(data[hashSize*i:]))
	}
	return hashes, nil
}

// WriteHashes writes a dynamic bucket's index.
func (d *Dir) WriteHashes(ctx context.Context, hashes []int32) (*manifest.IndexFile, error) {
	data := make([]byte, 0, hashSize*len(hashes))
	for _, hash := range hashes {
		data = binary.BigEndian.AppendUint32(data, uint32(hash))
	}
	return d.writeIndex(ctx, &manifest.IndexFile{Type: manifest.HashIndex, Rows: int64(len(hashes))}, data)
}
