package merge

import "github.com/tamp-lake/tamp/internal/data/column"

// Sort returns the rows in the order of their keys, and the end of each key's rows in that order.
func Sort(keys []*column.Vector) (order, ends []int32) {
	var s sorter
	s.load(keys, keys[0].Len)
	s.sortShuffled()
	return s.group(nil, nil)
}
