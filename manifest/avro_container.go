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
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) require(condition bool) {
	if !condition {
		c.rest, c.failed = nil, true
	}
}

func (c *cursor) long() int64 {
	n, size := binary.Varint(c.rest)
	if c.require(size > 0); c.failed {
		return 0
	}
	c.rest = c.rest[size:]
	return n
}

func (c *cursor) take(n int64) (taken []byte) {
	if c.require(0 <= n && n <= int64(len(c.rest))); !c.failed {
		taken, c.rest = c.rest[:n], c.rest[n:]
	}
	return taken
}

func (c *cursor) bytes() []byte { return c.take(c.long()) }

// items calls read for each item of an array or a map. Each must take a byte, which bounds their number.
func (c *cursor) items(read func()) {
	for n := c.long(); n != 0; n = c.long() {
		end := -1
		if n < 0 { // The size of these items follows.
			n, end = -n, -int(c.long())
			end += len(c.rest)
		}
		for c.require(0 < n && n <= int64(len(c.rest))); n > 0 && !c.failed; n-- {
			before := len(c.rest)
			read()
			c.require(len(c.rest) < before)
		}
		c.require(end == -1 || end == len(c.rest))
	}
}

// container is an Avro file. The library's reader trusts the sizes in it, takes a file that breaks
// off for one that ends, and parses the schema each time, which costs more than a small file's records.
type container struct {
	cursor
	schema, codec string
	sync          []byte
}

func openContainer(data []byte) (*container, error) {
	c := &container{cursor: cursor{rest: data}}
	c.require(string(c.take(int64(len(containerMagic)))) == containerMagic)
	c.items(func() {
		switch key, value := c.bytes(), c.bytes(); string(key) {
		case "avro.schema":
			c.schema = string(value)
		case "avro.codec":
			c.codec = string(value)
		}
	})
	if c.sync = c.take(syncSize); c.failed {
		return nil, errNotWhole
	}
	return c, nil
}

// block returns the next block of records, and their number.
func (c *container) block() (data []byte, records int64, err error) {
	records, stored := c.long(), c.bytes()
	if !bytes.Equal(c.take(syncSize), c.sync) || records < 0 {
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
		if frame := new(zstd.Header); frame.Decode(stored) == nil && frame.FrameContentSize > uint64(most) {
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
