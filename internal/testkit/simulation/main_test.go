// Package simulation_test runs the SDK on a store whose every call is scheduled, and may fail, under a fake clock.
//
// A history is the life of one table, all of it decided by a seed. Actors, such as writers, compactors and expiry, work
// on the table side by side. The world lets one of their storage calls through at a time, and may fail it or hold it back.
// The model watches the writes, and knows which rows each snapshot must have.
//
// For example, a seed may let a writer's request for snapshot-5 through but lose the reply, and then pause the writer until
// expiry has removed snapshot 5. The model saw the commit. If the writer then commits the same batch again, or is told
// that it did not commit, the history fails, and prints the command that replays it.
//
// TestHistories runs such histories. TestEveryCallFailsInTurn fails each call of some fixed work, one after another.
// TestMutants turns off the product's checks, to show that the histories would notice their loss.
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
