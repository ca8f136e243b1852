package parquet

import (
	"encoding/binary"
	"fmt"
	"math"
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
		count := int(header >> 1)
		packed := header&1 == 1
		n := min(count, len(dst))
		need := (width + 7) / 8 // the bytes that hold the n values
		take := need            // the bytes up to the next header
		if packed {
			n = min(8*count, len(dst))
			need = (n*width + 7) / 8
			take = count * width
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
		dst = dst[n:]
		src = src[min(take, len(src)):]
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
		levels[i] = uint8(level)
		if levels[i] > highest {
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
		plain, _, err = decodeDeltas(src, n, p.size)
		return plain, err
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

// measureDeltas returns the bytes that n delta-encoded numbers take. The library trusts their count and their widths.
func measureDeltas(src []byte, n, widest int) (size int, err error) {
	const largestBlock, leastMiniblock = 1 << 16, 32
	ok := true
	number := func() uint64 {
		v, length := binary.Uvarint(src[size:])
		ok = ok && length > 0
		size += max(length, 0)
		return v
	}
	block := number()
	miniblocks := number()
	count := number()
	number() // the first value
	if ok && count != uint64(n) {
		return 0, damaged("a page has %d values, not %d", count, n)
	}
	ok = ok && block <= largestBlock && miniblocks > 0 && miniblocks <= block/leastMiniblock
	for left := n - 1; ok && left > 0; {
		number() // the block's least delta
		if int(miniblocks) > len(src)-size {
			return 0, damaged("packed values end early")
		}
		widths := src[size : size+int(miniblocks)]
		each := int(block / miniblocks)
		size += len(widths)
		for i := 0; i < len(widths) && left > 0; i, left = i+1, left-each {
			width := int(widths[i]) // Some writers do not fill the last miniblock.
			ok = ok && width <= widest && (min(each, left)*width+7)/8 <= len(src)-size
			size = min(size+each*width/8, len(src))
		}
	}
	if !ok {
		return 0, damaged("its deltas are cut short or too wide")
	}
	return size, nil
}

// decodeDeltas returns n numbers of a size in a borrowed buffer, and what follows them.
func decodeDeltas(src []byte, n, size int) (plain, rest []byte, err error) {
	end, err := measureDeltas(src, n, 8*size)
	if err != nil {
		return nil, nil, err
	}
	var deltas delta.BinaryPackedEncoding
	plain = borrow(n * size) // The library decodes in place, as it is large enough.
	if size == 4 {
		_, err = deltas.DecodeInt32(cast[int32](plain), src[:end])
	} else {
		_, err = deltas.DecodeInt64(cast[int64](plain), src[:end])
	}
	if err != nil {
		return nil, nil, damaged("%v", err)
	}
	return plain, src[end:], nil
}

// decodeDeltaStrings reads DELTA_BYTE_ARRAY, which has three parts: how many bytes each string shares with the one
// before, how many bytes are its own, and the own bytes of all strings. "abc", "abd" is stored as 0 2, 3 1, "abcd".
// DELTA_LENGTH_BYTE_ARRAY lacks the first part.
func (p *physical) decodeDeltaStrings(encoding format.Encoding, src []byte, n int) (_ []byte, err error) {
	var sharedBuffer, ownBuffer []byte
	defer giveBack(&sharedBuffer)
	defer giveBack(&ownBuffer)
	if encoding == format.DeltaByteArray {
		if sharedBuffer, src, err = decodeDeltas(src, n, 4); err != nil {
			return nil, err
		}
	}
	if ownBuffer, src, err = decodeDeltas(src, n, 4); err != nil {
		return nil, err
	}
	if sharedBuffer == nil {
		sharedBuffer = borrow(4 * n)
		clear(sharedBuffer)
	}
	shared := cast[uint32](sharedBuffer)
	own := cast[uint32](ownBuffer)
	var total, stored, previous int
	for i := range n {
		length := int(shared[i]) + int(own[i])
		total += lengthSize + length
		stored += int(own[i])
		if int(shared[i]) > previous || stored > len(src) || total > math.MaxInt32 || p.size > 0 && length != p.size {
			return nil, damaged("the lengths of its strings do not add up")
		}
		previous = length
	}
	plain := borrow(total)[:0]
	last := 0
	for i := range n {
		if p.size == 0 {
			plain = binary.LittleEndian.AppendUint32(plain, shared[i]+own[i])
		}
		start := len(plain)
		plain = append(append(plain, plain[last:last+int(shared[i])]...), src[:own[i]]...)
		src = src[own[i]:]
		last = start
	}
	return plain, nil
}
