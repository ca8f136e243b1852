package merge

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

// The merge sort that follows would hide a fault here, at a cost in time only.
func TestCountingSortsAfterAnyNumberOfPasses(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, differing := range []entry{{low: 0xFF}, {low: 0x0F000F}, {high: 0x0F00, low: 0x0F0F}} {
		entries := make([]entry, 2000)
		for i := range entries {
			entries[i] = entry{high: random.Uint64() & differing.high, low: random.Uint64() & differing.low, row: int32(i)}
		}
		want := slices.SortedStableFunc(slices.Values(entries), func(a, b entry) int {
			return cmp.Or(cmp.Compare(a.high, b.high), cmp.Compare(a.low, b.low))
		})
		sortByCounting(entries, make([]entry, len(entries)))
		if !slices.Equal(entries, want) {
			t.Errorf("prefixes that differ in the bits %x %x are not in order", differing.high, differing.low)
		}
	}
}
