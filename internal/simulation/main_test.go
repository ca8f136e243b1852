// Package simulation_test runs the SDK on a store whose every call is scheduled, and may fail, under a fake clock.
package simulation_test

import (
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1) // The number of cores decides how many calls overlap, and a seed must mean the same on any machine.
	debug.SetGCPercent(1000)
	goleak.VerifyTestMain(m)
}

// inBubble is synctest.Test. Pooled compressors hold channels, which belong to the
// bubble that made them, and it takes two collections to empty a pool.
func inBubble(t *testing.T, test func(*testing.T)) {
	runtime.GC()
	runtime.GC()
	synctest.Test(t, test)
}
