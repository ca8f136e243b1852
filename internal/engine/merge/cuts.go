package merge

import (
	"math"
	"sort"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
)

// Cuts are the keys at which a layout starts a new file.
type Cuts struct {
	Table  *spec.Table
	Layout lsm.Layout
}

// after returns the first cut above a key, or nil. The cut of a time window has only the key's first column.
func (c Cuts) after(key []value.Datum) []value.Datum {
	types := c.Table.KeyTypes
	if window := c.Layout.Window; window > 0 {
		millis := value.Millis(types[0], key[0])
		if millis > math.MaxInt64-window.Milliseconds() {
			return nil
		}
		cut := value.FirstFrom(types[0], key[0], (lsm.WindowOf(millis, window)+1)*window.Milliseconds())
		if value.Compare(types[0].Kind, cut, key[0]) <= 0 { // The time is so extreme that Millis has clamped it.
			return nil
		}
		return []value.Datum{cut}
	}
	pivots := c.Layout.Pivots
	row := value.EncodeRow(types, key)
	at := sort.Search(len(pivots), func(i int) bool { return c.Table.CompareKeys(pivots[i], row) > 0 })
	if at == len(pivots) {
		return nil
	}
	cut, _ := value.DecodeRow(types, pivots[at]) // A damaged key fails the merge of its own file.
	return cut
}

// Between reports whether two keys, as manifests hold them, belong in different files.
func (c Cuts) Between(first, second []byte) bool {
	if c.Layout.Window == 0 && len(c.Layout.Pivots) == 0 {
		return false
	}
	a, errA := value.DecodeRow(c.Table.KeyTypes, first)
	b, errB := value.DecodeRow(c.Table.KeyTypes, second)
	if errA != nil || errB != nil {
		return false
	}
	cut := c.after(a)
	return cut != nil && value.CompareAll(c.Table.KeyTypes[:len(cut)], cut, b) <= 0
}
