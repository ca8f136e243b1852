package merge

import (
	"math/bits"
	"runtime"
	"sync"

	"github.com/tamp-lake/tamp/internal/data/column"
)

// sortShuffled is sort for rows in any order. If keys differ in few of their bytes, it first sorts
// one part of the rows on each core by counting. Then sort has only those parts to merge.
func (s *sorter) sortShuffled() {
	const leastRows, leastPart = 1 << 10, 64 << 10
	if n := len(s.entries); len(s.tails) == 0 && n >= leastRows {
		s.spare = column.Resize(s.spare[:0], n)
		var sorting sync.WaitGroup
		parts := max(min(runtime.GOMAXPROCS(0), n/leastPart), 1)
		for part := range parts {
			from, to := part*n/parts, (part+1)*n/parts
			sorting.Go(func() { sortByCounting(s.entries[from:to], s.spare[from:to]) })
		}
		sorting.Wait()
	}
	s.sort()
}

// sortByCounting is a radix sort, with one stable pass for each byte in which the prefixes differ.
// It does nothing if the entries have so few sorted runs that merging those is cheaper.
func sortByCounting(entries, spare []entry) {
	var differing entry
	descents := 0
	for i := 1; i < len(entries); i++ {
		a, b := &entries[i-1], &entries[i]
		differing.high |= a.high ^ b.high
		differing.low |= a.low ^ b.low
		descents += below(b, a)
	}
	var shifts []uint
	for shift := uint(0); shift < prefixBits; shift += 8 {
		if differing.digit(shift) != 0 {
			shifts = append(shifts, shift)
		}
	}
	if len(shifts) > bits.Len(uint(descents))*2/3 {
		return
	}
	for _, shift := range shifts {
		var places [256]int32
		for i := range entries {
			places[entries[i].digit(shift)]++
		}
		var total int32
		for digit, count := range places {
			places[digit] = total
			total += count
		}
		for i := range entries {
			digit := entries[i].digit(shift)
			spare[places[digit]] = entries[i]
			places[digit]++
		}
		entries, spare = spare, entries
	}
	if len(shifts)%2 == 1 { // After an odd number of swaps, spare is the caller's entries.
		copy(spare, entries)
	}
}

// digit returns the byte of the prefix that lies so many bits from its end.
func (e *entry) digit(shift uint) uint8 {
	if shift >= 64 {
		return uint8(e.high >> (shift & 63))
	}
	return uint8(e.low >> (shift & 63))
}
