//go:build !(ppc64 || s390x || mips || mips64)

package parquet

import (
	"math/bits"
	"sync"

	"github.com/parquet-go/bitpack/unsafecast"
)

// cast views a slice as another type. PLAIN numbers are little-endian, so this
// package builds only on such machines.
func cast[To, From any](s []From) []To { return unsafecast.Slice[To](s) }

const (
	// padding follows every pooled buffer, for SIMD decoders that read past their input.
	padding        = 64
	smallestBuffer = 1 << 10
	largestPooled  = 8 << 20
	// Each doubling has four size classes, so that a buffer wastes a fifth at most.
	classesPerDoubling = 4
)

var pools [64 * classesPerDoubling]sync.Pool

// sizeClass returns the pool for buffers of n bytes, and their capacity. The capacities are 5, 6, 7 and 8
// times a power of two: 1025 bytes get 1280, and then come 1536, 1792 and 2048.
func sizeClass(n int) (class, capacity int) {
	shift := bits.Len(uint(n-1)) - 3
	steps := (n-1)>>shift + 1
	return shift*classesPerDoubling + steps - 5, steps << shift
}

// borrow returns n bytes of any content, aligned for every type.
func borrow(n int) []byte {
	if n+padding > largestPooled {
		return make([]byte, n, n+padding)
	}
	class, capacity := sizeClass(max(n+padding, smallestBuffer))
	if buffer, ok := pools[class].Get().(*[]byte); ok {
		return (*buffer)[:n]
	}
	return make([]byte, n, capacity)
}

// giveBack ends the use of a buffer from borrow, which may be nil.
func giveBack(buffer *[]byte) {
	b := *buffer
	*buffer = nil
	if cap(b) < smallestBuffer || cap(b) > largestPooled {
		return
	}
	if class, capacity := sizeClass(cap(b)); capacity == cap(b) {
		pools[class].Put(&b)
	}
}
