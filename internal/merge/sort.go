package merge

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
)

const (
	prefixBits = 128
	// minRun is the length to which insertion sort extends short runs.
	minRun = 8
)

// entry is a row with the first 128 bits of its normalised key, which orders as the key does.
type entry struct {
	high, low uint64
	row       int32
}

// sorter orders rows by key. It merges the runs that it finds, so it serves both
// for unsorted buffers and for sorted files laid end to end.
type sorter struct {
	entries, spare []entry
	runs           []int
	// tails holds what normalised keys have beyond their prefix; it is empty if none has more.
	tails    []byte
	tailEnds []uint32
	key      []byte
}

// load sets entries to the rows of the key columns, in their order.
func (s *sorter) load(keys []*column.Vector, n int) {
	s.entries, s.tails = column.Resize(s.entries[:0], n), s.tails[:0]
	width := 0
	for _, v := range keys {
		width += [...]int{value.Width32: 32, value.Width64: 64, value.Width128: 128, value.Bytes: prefixBits + 1}[v.Layout]
	}
	if width > prefixBits {
		s.loadLong(keys)
		return
	}
	for i := range s.entries {
		s.entries[i] = entry{row: int32(i)}
	}
	for _, v := range keys {
		shiftIn(s.entries, v, v.Int32, 32)
		shiftIn(s.entries, v, v.Int64, 64)
		for i, n := range v.Int128 {
			s.entries[i].high, s.entries[i].low = uint64(n.HighBits())^1<<63, n.LowBits()
		}
	}
}

// shiftIn appends a number of the given width to each prefix, with its sign bit flipped.
func shiftIn[T int32 | int64](entries []entry, v *column.Vector, numbers []T, width uint) {
	isFloat, sign := v.Type.Kind.IsFloat(), uint64(1)<<(width-1)
	for i, number := range numbers {
		n, e := int64(number), &entries[i]
		if isFloat {
			n = value.FloatRank(v.Type.Kind, n)
		}
		e.high, e.low = e.high<<width|e.low>>(64-width), e.low<<width|(uint64(n)+sign)
	}
}

func (s *sorter) loadLong(keys []*column.Vector) {
	var zeros [prefixBits / 8]byte
	s.tailEnds = append(s.tailEnds[:0], 0)
	for i := range s.entries {
		key := s.key[:0]
		for _, v := range keys {
			key = appendNormalised(key, v, i)
		}
		if len(key) > len(zeros) {
			s.tails = append(s.tails, key[len(zeros):]...)
		}
		key = append(key, zeros[:]...)
		s.key, s.tailEnds = key, append(s.tailEnds, uint32(len(s.tails)))
		s.entries[i] = entry{binary.BigEndian.Uint64(s.key), binary.BigEndian.Uint64(s.key[8:]), int32(i)}
	}
}

// appendNormalised spells a value so that bytes order as values do, and none is a prefix of another.
func appendNormalised(key []byte, v *column.Vector, i int) []byte {
	var n int64
	switch v.Layout {
	case value.Bytes:
		for _, b := range v.Bytes(i) {
			if b <= 1 { // 0 ends the string.
				key, b = append(key, 1), b+1
			}
			key = append(key, b)
		}
		return append(key, 0)
	case value.Width128:
		return binary.BigEndian.AppendUint64(appendInteger(key, v.Int128[i].HighBits()), v.Int128[i].LowBits())
	case value.Width32:
		n = int64(v.Int32[i])
	default:
		n = v.Int64[i]
	}
	if v.Type.Kind.IsFloat() {
		n = value.FloatRank(v.Type.Kind, n)
	}
	return appendInteger(key, n)
}

// appendInteger writes a byte for sign and length, and then only the bytes that matter.
func appendInteger(key []byte, n int64) []byte {
	size := (bits.Len64(uint64(n^n>>63)) + 7) / 8
	key = binary.BigEndian.AppendUint64(append(key, byte(0x80+size)^byte(n>>63)), uint64(n)<<(64-8*size))
	return key[:len(key)-8+size]
}

func (s *sorter) compareTails(a, b int32) int {
	return bytes.Compare(s.tails[s.tailEnds[a]:s.tailEnds[a+1]], s.tails[s.tailEnds[b]:s.tailEnds[b+1]])
}

// below returns 1 if a's prefix is below b's, without a branch for the processor to guess.
func below(a, b *entry) int {
	_, borrow := bits.Sub64(a.low, b.low, 0)
	_, borrow = bits.Sub64(a.high, b.high, borrow)
	return int(borrow)
}

func (s *sorter) less(a, b *entry) bool {
	if len(s.tails) > 0 && a.high == b.high && a.low == b.low {
		return s.compareTails(a.row, b.row) < 0
	}
	return below(a, b) == 1
}

// sort is stable.
func (s *sorter) sort() {
	entries := s.entries
	s.runs = append(s.runs[:0], 0)
	for start := 0; start < len(entries); start = s.runs[len(s.runs)-1] {
		end := start + 1
		for ; end < len(entries) && (end-start < minRun || !s.less(&entries[end], &entries[end-1])); end++ {
			for i := end; end-start < minRun && i > start && s.less(&entries[i], &entries[i-1]); i-- {
				entries[i], entries[i-1] = entries[i-1], entries[i]
			}
		}
		s.runs = append(s.runs, end)
	}
	s.spare = column.Resize(s.spare[:0], len(entries))
	for len(s.runs) > 2 {
		merged := s.runs[:1]
		for i := 0; i < len(s.runs)-1; i += 2 {
			start, middle, end := s.runs[i], s.runs[i+1], s.runs[min(i+2, len(s.runs)-1)]
			s.merge(s.spare[start:end], s.entries[start:end], middle-start)
			merged = append(merged, end)
		}
		s.runs, s.entries, s.spare = merged, s.spare, s.entries
	}
}

// merge merges src[:middle] and src[middle:] into dst.
func (s *sorter) merge(dst, src []entry, middle int) {
	left, right, out := 0, middle, 0
	for hasTails := len(s.tails) > 0; left < middle && right < len(src); out++ {
		a, b := &src[left], &src[right]
		takeRight := below(b, a)
		if hasTails && a.high == b.high && a.low == b.low && s.compareTails(b.row, a.row) < 0 {
			takeRight = 1
		}
		dst[out] = src[left+(right-left)&-takeRight]
		left, right = left+1-takeRight, right+takeRight
	}
	out += copy(dst[out:], src[left:middle])
	copy(dst[out:], src[right:])
}

// group lists the sorted rows in order, and the end of each key's rows in ends.
func (s *sorter) group(order, ends []int32) (_, _ []int32) {
	order, ends = column.Resize(order[:0], len(s.entries)), column.Resize(ends[:0], len(s.entries))
	keys := 0
	for i := range s.entries {
		order[i], ends[keys] = s.entries[i].row, int32(i+1)
		if i+1 == len(s.entries) || s.less(&s.entries[i], &s.entries[i+1]) {
			keys++
		}
	}
	return order, ends[:keys]
}
