package merge

import (
	"bytes"
	"math/bits"

	"github.com/tamp-lake/tamp/internal/data/column"
)

const (
	prefixBits = 128
	// minRun is the length to which insertion sort extends short runs.
	minRun = 8
)

// entry is a row and its prefix. The prefix is the first 128 bits of the row's normalised key: an encoding
// that orders as the key does when it is compared as plain bits. So most comparisons need no column.
type entry struct {
	high, low uint64
	row       int32
}

// sorter orders rows by key. It merges the runs that it finds, so it serves both
// for unsorted buffers and for sorted files laid end to end.
type sorter struct {
	entries, spare []entry
	runs           []int // the bounds of the sorted ranges of entries
	// tails holds the rest of each normalised key, after its prefix. It is empty if every key fits its prefix.
	tails    []byte
	tailEnds []uint32
	// key and words are scratch space for load.
	key   []byte
	words []int64
}

func (s *sorter) compareTails(a, b int32) int {
	return bytes.Compare(s.tails[s.tailEnds[a]:s.tailEnds[a+1]], s.tails[s.tailEnds[b]:s.tailEnds[b+1]])
}

// below returns 1 if a's prefix is below b's, and otherwise 0. It subtracts instead of
// branching, since the processor would mispredict half of the branches in a merge.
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

// sort is a stable merge sort. It first finds the runs that are sorted already, and then merges them in pairs.
func (s *sorter) sort() {
	entries := s.entries
	s.runs = append(s.runs[:0], 0)
	for start := 0; start < len(entries); start = s.runs[len(s.runs)-1] {
		end := start + 1
		for end < len(entries) && below(&entries[end-1], &entries[end]) == 1 { // Most of a sorted file, without a call.
			end++
		}
		// Go on while the order holds. A run that is shorter than minRun takes the next entry anyway, by insertion.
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
			start := s.runs[i]
			middle := s.runs[i+1]
			end := s.runs[min(i+2, len(s.runs)-1)]
			s.merge(s.spare[start:end], s.entries[start:end], middle-start)
			merged = append(merged, end)
		}
		s.runs = merged
		s.entries, s.spare = s.spare, s.entries
	}
}

// merge merges src[:middle] and src[middle:] into dst.
func (s *sorter) merge(dst, src []entry, middle int) {
	left := 0
	right := middle
	out := 0
	hasTails := len(s.tails) > 0
	for ; left < middle && right < len(src); out++ {
		a, b := &src[left], &src[right]
		takeRight := below(b, a)
		if hasTails && a.high == b.high && a.low == b.low && s.compareTails(b.row, a.row) < 0 {
			takeRight = 1
		}
		// This is src[right] if takeRight is 1, and src[left] if it is 0, again without a branch.
		dst[out] = src[left+(right-left)&-takeRight]
		left += 1 - takeRight
		right += takeRight
	}
	out += copy(dst[out:], src[left:middle])
	copy(dst[out:], src[right:])
}

// group lists the sorted rows in order, and the end of each key's rows in ends.
func (s *sorter) group(order, ends []int32) (_, _ []int32) {
	order = column.Resize(order[:0], len(s.entries))
	ends = column.Resize(ends[:0], len(s.entries))
	entries := s.entries
	keys := 0
	for i := range entries {
		order[i] = entries[i].row
		ends[keys] = int32(i + 1)
		// ends[keys] is overwritten until the next entry has a greater key.
		switch {
		case i+1 < len(entries) && len(s.tails) == 0:
			keys += below(&entries[i], &entries[i+1])
		case i+1 == len(entries) || s.less(&entries[i], &entries[i+1]):
			keys++
		}
	}
	return order, ends[:keys]
}
