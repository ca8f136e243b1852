package merge

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// longestPacked is the longest string that may still pack into a prefix, if much of it is the same in every row.
const longestPacked = 31

const wordSize = 8

// load makes an entry for each of n rows of the key columns, unsorted.
// The prefixes depend on all of these rows, so they cannot be compared with those of another load.
func (s *sorter) load(keys []*column.Vector, n int) {
	s.entries = column.Resize(s.entries[:0], n)
	s.tails = s.tails[:0]
	s.words = column.Resize(s.words[:0], n)
	p := packer{entries: s.entries, words: s.words}
	for _, v := range keys {
		if !p.add(v) {
			s.loadLong(keys)
			return
		}
	}
}

// packer fills prefixes a column at a time. It cuts values into words that order as they
// do, and gives each word only the bits that its range in these rows needs.
//
// For the keys (1000, 7), (1003, 5) and (1001, 6), each column needs two bits once its
// least value is subtracted. The prefixes are 00 10, 11 00 and 01 01.
type packer struct {
	entries []entry
	words   []int64
	used    int // bits of each prefix
}

// add appends a column to each prefix. It returns false if the column does not fit.
func (p *packer) add(v *column.Vector) bool {
	words := p.words
	switch kind := v.Type.Kind; {
	case v.Layout == value.Bytes:
		return p.addStrings(v)
	case v.Layout == value.Width128:
		for i, n := range v.Int128 {
			words[i] = n.HighBits()
		}
		fits := shiftIn(p, words)
		for i, n := range v.Int128 {
			words[i] = signedOrder(n.LowBits())
		}
		return fits && shiftIn(p, words)
	case kind.IsFloat():
		for i := range words {
			words[i] = value.FloatRank(kind, v.Datum(i).Int())
		}
		return shiftIn(p, words)
	case v.Layout == value.Width32:
		return shiftIn(p, v.Int32)
	}
	return shiftIn(p, v.Int64)
}

// signedOrder maps unsigned numbers to signed ones in the same order.
func signedOrder(n uint64) int64 { return int64(n) ^ math.MinInt64 }

// addStrings pads all strings with zeros to one length, and follows each with a byte for its
// true length. That byte keeps "a" before "a\x00".
func (p *packer) addStrings(v *column.Vector) bool {
	var longest uint32
	for _, s := range v.Spans {
		longest = max(longest, s.Len)
	}
	fits := longest <= longestPacked
	for at := uint32(0); at <= longest && fits; at += wordSize {
		for i, s := range v.Spans {
			skipped := min(at, s.Len)
			// Read a whole word, and clear the bytes that lie beyond this string.
			word := firstWord(v.Data[s.Start+skipped:]) &^ (math.MaxUint64 >> (8 * min(s.Len-skipped, wordSize)))
			if rest := longest - at; rest < wordSize { // The last word has room for the length.
				word = word>>(56-8*rest) | uint64(s.Len)
			}
			p.words[i] = signedOrder(word)
		}
		fits = shiftIn(p, p.words)
	}
	return fits
}

// firstWord reads up to eight bytes into the top of a word.
func firstWord(b []byte) uint64 {
	if len(b) >= wordSize {
		return binary.BigEndian.Uint64(b)
	}
	var padded [wordSize]byte
	copy(padded[:], b)
	return binary.BigEndian.Uint64(padded[:])
}

// shiftIn appends a word to each prefix, if it fits.
func shiftIn[T int32 | int64](p *packer, words []T) bool {
	if len(words) == 0 {
		return true
	}
	least, most := words[0], words[0]
	for _, n := range words {
		least, most = min(least, n), max(most, n)
	}
	entries := p.entries[:len(words)]
	base := uint64(least)
	width := uint(bits.Len64(uint64(most) - base))
	isFirst := p.used == 0
	p.used += int(width)
	switch {
	case isFirst:
		for i, n := range words {
			entries[i] = entry{low: uint64(n) - base, row: int32(i)}
		}
	case p.used < 64: // The mask changes nothing, but spares the compiler's check for a shift of 64 or more.
		for i, n := range words {
			entries[i].low = entries[i].low<<(width&63) | (uint64(n) - base)
		}
	case p.used <= prefixBits:
		for i, n := range words {
			e := &entries[i]
			e.high, e.low = e.high<<width|e.low>>(64-width), e.low<<width|(uint64(n)-base)
		}
	}
	return p.used <= prefixBits
}

// loadLong is load for keys that do not pack. It normalises one key at a time, and puts what does not fit the prefix in tails.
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
		s.key = key
		s.tailEnds = append(s.tailEnds, uint32(len(s.tails)))
		s.entries[i] = entry{binary.BigEndian.Uint64(s.key), binary.BigEndian.Uint64(s.key[8:]), int32(i)}
	}
}

// appendNormalised encodes a value so that the encodings order as the values do, and no encoding starts with another.
func appendNormalised(key []byte, v *column.Vector, i int) []byte {
	var n int64
	switch v.Layout {
	case value.Bytes:
		for _, b := range v.Bytes(i) {
			if b <= 1 { // 0 ends the string, so 0 is written as 1 1, and 1 as 1 2.
				key = append(key, 1)
				b++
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
// In hexadecimal, -300 is 7D FE D4, -1 is 7F, 0 is 80, 5 is 81 05, and 300 is 82 01 2C.
func appendInteger(key []byte, n int64) []byte {
	sign := n >> 63 // all ones if n is negative, so that ^sign inverts just then
	size := (bits.Len64(uint64(n^sign)) + 7) / 8
	key = append(key, byte(0x80+size)^byte(sign))
	key = binary.BigEndian.AppendUint64(key, uint64(n)<<(64-8*size))
	return key[:len(key)-8+size]
}
