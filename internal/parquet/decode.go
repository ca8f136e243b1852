package parquet

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/parquet-go/bitpack"
	"github.com/parquet-go/parquet-go/encoding/delta"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/schema"
)

// decodeHybrid fills dst from runs and bit-packed groups. Unlike the library's
// decoder, it never makes more values than the page has. src must be padded.
func decodeHybrid(dst []int32, src []byte, width int) error {
	if width > 32 {
		return damaged("values are packed %d bits wide", width)
	}
	for len(dst) > 0 {
		header, size := binary.Uvarint(src)
		if size <= 0 || header>>1 > 1<<32 {
			return damaged("packed values end early")
		}
		src = src[size:]
		count, packed := int(header>>1), header&1 == 1
		n, need, take := min(count, len(dst)), (width+7)/8, (width+7)/8
		if packed {
			n = min(8*count, len(dst))
			need, take = (n*width+7)/8, count*width
		}
		if need > len(src) {
			return damaged("packed values end early")
		}
		if packed && width > 0 {
			bitpack.Unpack(dst[:n], src[:cap(src)], uint(width))
		} else {
			var word [4]byte
			copy(word[:], src[:need])
			fill(dst[:n], int32(binary.LittleEndian.Uint32(word[:])))
		}
		dst, src = dst[n:], src[min(take, len(src)):]
	}
	return nil
}

func fill[T any](s []T, v T) {
	for i := range s {
		s[i] = v
	}
}

// isOneRun reports whether n levels are a single run of the given level.
func isOneRun(src []byte, n int, level uint8) bool {
	header, size := binary.Uvarint(src)
	return size > 0 && header&1 == 0 && header>>1 >= uint64(n) && size < len(src) && src[size] == level
}

// decodeLevels returns n levels in a borrowed buffer.
func decodeLevels(src []byte, n int, highest uint8) ([]byte, error) {
	scratch := borrow(4 * n)
	defer giveBack(&scratch)
	wide := cast[int32](scratch)
	if err := decodeHybrid(wide, src, bits.Len8(highest)); err != nil {
		return nil, err
	}
	levels := borrow(n)
	for i, level := range wide {
		if levels[i] = uint8(level); levels[i] > highest {
			return nil, damaged("a level is %d, above %d", level, highest)
		}
	}
	return levels, nil
}

// toPlain decodes n values into a borrowed buffer, as PLAIN would have them.
func (p *physical) toPlain(encoding format.Encoding, src []byte, n int) (plain []byte, err error) {
	defer recoverDamage(&err)
	switch {
	case encoding == format.ByteStreamSplit && p.size > 0:
		return joinStreams(src, n, p.size)
	case encoding == format.RLE && p.stored == format.Boolean && len(src) >= lengthSize:
		return repackBooleans(src[lengthSize:], n)
	case encoding == format.DeltaBinaryPacked && (p.stored == format.Int32 || p.stored == format.Int64):
		return decodeDeltas(src, n, p.size)
	case (encoding == format.DeltaByteArray || encoding == format.DeltaLengthByteArray) &&
		(p.stored == format.ByteArray || p.stored == format.FixedLenByteArray):
		return p.decodeDeltaStrings(encoding, src, n)
	}
	return nil, fmt.Errorf("the encoding %s of %s is %w", encoding, p.stored, schema.ErrUnsupported)
}

func joinStreams(src []byte, n, size int) ([]byte, error) {
	if len(src) != n*size {
		return nil, damaged("a page has %d bytes for %d values", len(src), n)
	}
	plain := borrow(len(src))
	for stream := range size {
		for i, b := range src[stream*n : (stream+1)*n] {
			plain[i*size+stream] = b
		}
	}
	return plain, nil
}

func repackBooleans(src []byte, n int) ([]byte, error) {
	values := make([]int32, n)
	err := decodeHybrid(values, src, 1)
	return packBooleans(borrow(n/8 + 1)[:0], values), err
}

// checkDeltaCount compares the count in a delta header with the page's, before the library allocates by it.
func checkDeltaCount(src []byte, n int) error {
	var field uint64
	for range 3 { // block size, miniblocks, count
		var size int
		if field, size = binary.Uvarint(src); size <= 0 {
			return damaged("a delta header ends early")
		}
		src = src[size:]
	}
	if field != uint64(n) {
		return damaged("a page has %d values, not %d", field, n)
	}
	return nil
}

func decodeDeltas(src []byte, n, size int) ([]byte, error) {
	if err := checkDeltaCount(src, n); err != nil {
		return nil, err
	}
	var deltas delta.BinaryPackedEncoding
	var err error
	plain := borrow(n * size) // The library decodes in place, as it is large enough.
	if size == 4 {
		_, err = deltas.DecodeInt32(cast[int32](plain), src)
	} else {
		_, err = deltas.DecodeInt64(cast[int64](plain), src)
	}
	if err != nil {
		return nil, damaged("%v", err)
	}
	return plain, nil
}

func (p *physical) decodeDeltaStrings(encoding format.Encoding, src []byte, n int) ([]byte, error) {
	if err := checkDeltaCount(src, n); err != nil {
		return nil, err
	}
	decode := new(delta.ByteArrayEncoding).DecodeByteArray
	if encoding == format.DeltaLengthByteArray {
		decode = new(delta.LengthByteArrayEncoding).DecodeByteArray
	}
	data, offsets, err := decode(nil, src, nil)
	if err != nil || len(offsets) != n+1 {
		return nil, damaged("delta strings: %v", err)
	}
	plain := borrow(len(data) + n*lengthSize)[:0]
	if p.stored == format.FixedLenByteArray {
		return append(plain, data...), nil
	}
	for i := range n {
		plain = appendByteArray(plain, data[offsets[i]:offsets[i+1]])
	}
	return plain, nil
}
