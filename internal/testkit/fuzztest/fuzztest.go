// Package fuzztest has what the tests of damaged input share.
package fuzztest

import (
	"runtime/metrics"
	"testing"
)

// Frugal fails a test that allocates more than small input could call for. Defer what it returns.
// It counts for the whole process, so the test must not be parallel.
func Frugal(t testing.TB) (done func()) {
	const most = 256 << 20
	allocated := func() uint64 {
		sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	before := allocated()
	return func() {
		if bytes := allocated() - before; bytes > most {
			t.Errorf("%d MiB were allocated", bytes>>20)
		}
	}
}
