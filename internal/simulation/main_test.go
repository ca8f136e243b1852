// Package simulation_test runs the SDK on a store whose every call is scheduled, and may fail, under a fake clock.
package simulation_test

import (
	"runtime"
	"runtime/debug"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1) // The number of cores decides how many calls overlap, and a seed must mean the same on any machine.
	debug.SetGCPercent(1000)
	goleak.VerifyTestMain(m)
}
