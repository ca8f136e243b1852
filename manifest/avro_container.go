package manifest

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"github.com/hamba/avro/v2/ocf"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/tamp-lake/tamp/internal/base/bytecursor"
	"github.com/tamp-lake/tamp/schema"
)

const (
	containerMagic = "Obj\x01"
	syncSize       = 16
	// These are far above what writers make, and bound what damage can make us allocate.
	maxBlockSize   = 128 << 20
	maxCompression = 1 << 15
)

var (
	errNotWhole      = errors.New("it is not a whole Avro file")
	errBlockTooLarge = errors.New("it claims an impossible size")

	decompressors = sync.Pool{New: func() any {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxBlockSize), zstd.WithDecoderConcurrency(1)) // It cannot fail with these.
		return decoder
	}}
)

// cursor reads Avro's primitives, and zeros once it has failed.
type cursor struct{ bytecursor.Cursor }

func newCursor(data []byte) cursor { return cursor{bytecursor.Cursor{Rest: data}} }

func (c *cursor) bytes() []byte { return c.Take(c.Varint()) }

// items calls read for each item of an array or a map. Each item must take
// at least one byte, so that a damaged count cannot make the loop run on.
func (c *cursor) items(read func()) {
	for n := c.Varint(); n != 0; n = c.Varint() {
		end := -1
		if n < 0 { // The size of these items follows.
			n = -n
			size := int(c.Varint())
			end = len(c.Rest) - size
		}
		c.Require(0 < n && n <= int64(len(c.Rest)))
		for ; n > 0 && !c.Failed; n-- {
			before := len(c.Rest)
			read()
			c.Require(len(c.Rest) < before)
		}
		c.Require(end == -1 || end == len(c.Rest))
	}
}

// container reads an Avro file block by block. It replaces the library's reader, which trusts the sizes in a file
// and takes a truncated file for a whole one. That reader also parses the schema of every file, which costs
// more than decoding a small file's records.
type container struct {
	cursor
	schema, codec string
	sync          []byte
}

func openContainer(data []byte) (*container, error) {
	c := &container{cursor: newCursor(data)}
	c.Require(string(c.Take(int64(len(containerMagic)))) == containerMagic)
	c.items(func() {
		key := c.bytes()
		value := c.bytes()
		switch string(key) {
		case "avro.schema":
			c.schema = string(value)
		case "avro.codec":
			c.codec = string(value)
		}
	})
	c.sync = c.Take(syncSize)
	if c.Failed {
		return nil, errNotWhole
	}
	return c, nil
}

// block returns the next block of records, and their number.
func (c *container) block() (data []byte, records int64, err error) {
	records = c.Varint()
	stored := c.bytes()
	if !bytes.Equal(c.Take(syncSize), c.sync) || records < 0 {
		return nil, 0, errNotWhole
	}
	if data, err = decompress(ocf.CodecName(c.codec), stored); err != nil {
		return nil, 0, fmt.Errorf("a block cannot be decompressed: %w", err)
	}
	return data, records, nil
}

func decompress(codec ocf.CodecName, stored []byte) ([]byte, error) {
	most := min(maxCompression*len(stored), maxBlockSize)
	switch codec {
	case "", ocf.Null:
		return stored, nil
	case ocf.ZStandard:
		frame := new(zstd.Header)
		if frame.Decode(stored) == nil && frame.FrameContentSize > uint64(most) {
			return nil, errBlockTooLarge
		}
		decompressor, _ := decompressors.Get().(*zstd.Decoder)
		defer decompressors.Put(decompressor)
		return decompressor.DecodeAll(stored, nil)
	case ocf.Deflate:
		data, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(stored)), int64(most)+1))
		if len(data) > most {
			return nil, errBlockTooLarge
		}
		return data, err
	case ocf.Snappy:
		end := max(len(stored)-crc32.Size, 0)
		if size, err := s2.DecodedLen(stored[:end]); err != nil || size > most {
			return nil, errBlockTooLarge
		}
		data, err := s2.Decode(nil, stored[:end])
		if err == nil && crc32.ChecksumIEEE(data) != binary.BigEndian.Uint32(stored[end:]) {
			err = errors.New("it fails its checksum")
		}
		return data, err
	}
	return nil, fmt.Errorf("the codec %q is %w", codec, schema.ErrUnsupported)
}
