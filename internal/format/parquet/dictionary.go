package parquet

import (
	"bytes"
	"math/bits"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

const (
	maxDictionaryEntries = 1 << 15
	maxDictionaryBytes   = 1 << 20
	// Readers size their batches by the stored bytes, which tell nothing of how often a long entry repeats.
	maxEntryBytes = 16 << 10
	// A dictionary is given up at once if its first values hardly repeat.
	sampleValues, sampleDistinct = 1024, 1000
	firstTableSize               = 256
	goldenRatio                  = 0x9E3779B97F4A7C15
)

// dictionaryBuilder numbers the distinct values of a column chunk, in an open-addressed table.
type dictionaryBuilder struct {
	entries column.Vector
	// keys has each entry's number, or the hash of its string.
	keys  []uint64
	table []uint16 // an entry's code plus one
	shift int      // leaves as many top bits of a 64-bit hash as index the table
}

var dictionaryBuilders = sync.Pool{New: func() any { return new(dictionaryBuilder) }}

func newDictionaryBuilder(t schema.Type) *dictionaryBuilder {
	d, _ := dictionaryBuilders.Get().(*dictionaryBuilder)
	d.entries.Reset(t)
	d.keys = d.keys[:0]
	d.rehash(firstTableSize)
	return d
}

func (d *dictionaryBuilder) rehash(size int) {
	d.table = column.Resize(d.table[:0], size)
	d.shift = 65 - bits.Len(uint(size))
	clear(d.table)
	for code, key := range d.keys {
		slot := d.home(key)
		for d.table[slot] != 0 {
			slot = d.next(slot)
		}
		d.table[slot] = uint16(code + 1)
	}
}

// home is the slot where the search for a key starts, by Fibonacci hashing. The mask spares the compiler a check of the shift.
func (d *dictionaryBuilder) home(key uint64) int { return int(key * goldenRatio >> (d.shift & 63)) }
func (d *dictionaryBuilder) next(slot int) int   { return (slot + 1) & (len(d.table) - 1) }

// add enters a value in the free slot where its search ended. It returns the value's code, or -1 if
// the dictionary is not worth going on with. seen is how many values of the page came before.
func (d *dictionaryBuilder) add(slot int, key uint64, entry value.Datum, seen int) int32 {
	code := len(d.keys)
	isFull := code == maxDictionaryEntries || len(d.entries.Data)+len(entry.Bytes) > maxDictionaryBytes
	hardlyRepeats := code == sampleDistinct && seen < sampleValues
	if isFull || hardlyRepeats || len(entry.Bytes) > maxEntryBytes {
		return -1
	}
	d.entries.Append(entry)
	d.keys = append(d.keys, key)
	d.table[slot] = uint16(code + 1)
	if 4*len(d.keys) > len(d.table) {
		d.rehash(2 * len(d.table))
	}
	return int32(code)
}

// encode sets s.codes for v, which has no nulls, or reports that it gave up.
func (d *dictionaryBuilder) encode(s *scratch, v *column.Vector) bool {
	s.codes = column.Resize(s.codes[:0], v.Len)
	switch v.Layout {
	case value.Width32:
		return encodeNumbers(d, s.codes, v.Int32)
	case value.Width64:
		return encodeNumbers(d, s.codes, v.Int64)
	}
	return d.encodeStrings(s, v)
}

func encodeNumbers[T int32 | int64](d *dictionaryBuilder, codes []int32, numbers []T) bool {
	for i, n := range numbers {
		slot := d.home(uint64(n))
		for d.table[slot] != 0 && d.keys[d.table[slot]-1] != uint64(n) {
			slot = d.next(slot)
		}
		codes[i] = int32(d.table[slot]) - 1
		if codes[i] < 0 {
			codes[i] = d.add(slot, uint64(n), value.Int(int64(n)), i)
			if codes[i] < 0 {
				return false
			}
		}
	}
	return true
}

// spanMemo remembers the codes of recent spans of one vector. Strings that came
// from a dictionary share their spans, so they need not be hashed again.
type spanMemo [1 << memoBits]struct {
	span column.Span
	code int32 // plus one
}

const memoBits = 11

func (d *dictionaryBuilder) encodeStrings(s *scratch, v *column.Vector) bool {
	clear(s.memo[:])
	for i, span := range v.Spans {
		memo := &s.memo[uint64(span.Start)*goldenRatio>>(64-memoBits)]
		if memo.span != span || memo.code == 0 {
			code := d.encodeString(v.Data[span.Start:span.End()], i)
			if code < 0 {
				return false
			}
			memo.span = span
			memo.code = code + 1
		}
		s.codes[i] = memo.code - 1
	}
	return true
}

func (d *dictionaryBuilder) encodeString(b []byte, seen int) int32 {
	hash := xxh3.Hash(b)
	slot := d.home(hash)
	for ; d.table[slot] != 0; slot = d.next(slot) {
		if code := int(d.table[slot]) - 1; d.keys[code] == hash && bytes.Equal(d.entries.Bytes(code), b) {
			return int32(code)
		}
	}
	return d.add(slot, hash, value.Datum{Bytes: b}, seen)
}
