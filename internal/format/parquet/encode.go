package parquet

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/parquet-go/parquet-go/encoding/delta"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// scratch is the memory for encoding one page.
type scratch struct {
	top                       entries
	taker                     column.Taker
	codes                     []int32
	encoded, body, compressed []byte
	memo                      spanMemo
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// appendLevels adds the levels of a version 1 page; nil levels are all the highest.
func (s *scratch) appendLevels(dst, levels []byte, n int, highest uint8) (_ []byte, err error) {
	if highest == 0 {
		return dst, nil
	}
	if levels == nil {
		s.encoded = append(binary.AppendUvarint(s.encoded[:0], uint64(n)<<1), highest)
	} else {
		s.encoded, err = (&rle.Encoding{BitWidth: bits.Len8(highest)}).EncodeLevels(s.encoded, levels)
	}
	return appendByteArray(dst, s.encoded), err
}

func (s *scratch) appendCodes(dst []byte, entries int) (_ []byte, err error) {
	width := codeWidth(entries)
	s.encoded, err = (&rle.Encoding{BitWidth: width}).EncodeInt32(s.encoded, s.codes)
	return append(append(dst, byte(width)), s.encoded...), err
}

func codeWidth(entries int) int { return max(bits.Len(uint(entries-1)), 1) }

func isInteger(stored format.Type) bool { return stored == format.Int32 || stored == format.Int64 }

func (s *scratch) appendDeltas(dst []byte, v *column.Vector) (_ []byte, err error) {
	var deltas delta.BinaryPackedEncoding
	if v.Layout == value.Width32 {
		s.encoded, err = deltas.EncodeInt32(s.encoded, v.Int32)
	} else {
		s.encoded, err = deltas.EncodeInt64(s.encoded, v.Int64)
	}
	return append(dst, s.encoded...), err
}

func appendPlain(dst []byte, l *leaf, v *column.Vector) []byte {
	switch l.Type.V {
	case format.Boolean:
		return packBooleans(dst, v.Int32)
	case format.ByteArray:
		return appendStrings(dst, v)
	case format.Int96, format.FixedLenByteArray:
		for _, n := range v.Int128 {
			dst = l.appendWide(dst, n)
		}
		return dst
	}
	// A vector uses only one of the two slices, and the other is empty.
	return append(append(dst, cast[byte](v.Int32)...), cast[byte](v.Int64)...)
}

func appendStrings(dst []byte, v *column.Vector) []byte {
	size := lengthSize * len(v.Spans)
	for _, s := range v.Spans {
		size += int(s.Len)
	}
	out := column.Extend(&dst, size)
	for _, s := range v.Spans {
		binary.LittleEndian.PutUint32(out, s.Len)
		out = out[lengthSize+copy(out[lengthSize:], v.Data[s.Start:s.End()]):]
	}
	return dst
}

func (l *leaf) appendWide(dst []byte, n value.Int128) []byte {
	if l.Type.V == format.FixedLenByteArray {
		full := value.BigEndian(n)
		return append(dst, full[len(full)-int(l.TypeLength.V):]...)
	}
	days, nanos := value.FloorDiv(n, nanosPerDay)
	dst = binary.LittleEndian.AppendUint64(dst, uint64(nanos))
	return binary.LittleEndian.AppendUint32(dst, uint32(days.LowBits()+julianEpochDay))
}

func packBooleans(dst []byte, values []int32) []byte {
	packed := column.Extend(&dst, (len(values)+7)/8)
	clear(packed)
	for i, v := range values {
		packed[i/8] |= byte(v&1) << (i % 8)
	}
	return dst
}
