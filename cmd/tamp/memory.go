package main

import (
	"os"
	"runtime/debug"
)

// heapWithin is the heap that keeps the process within a budget.
func heapWithin(budget int64) int64 {
	const program = 32 << 20 // what the executable itself takes
	return max(budget-budget/8-program, program)
}

func userTunesCollector() bool { return os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" }

// limitMemory has the garbage collector keep the process within a budget, and otherwise let garbage grow to a percentage of what is live.
func limitMemory(budget int64, garbagePercent int) {
	if !userTunesCollector() {
		debug.SetMemoryLimit(heapWithin(budget))
		debug.SetGCPercent(garbagePercent)
	}
}

// expectWriteBuffer allows little garbage, since a write buffer is large and costs the collector next to nothing to scan.
func expectWriteBuffer() {
	const usualHeap, garbagePercent = 768 << 20, 25
	preferHugePages(usualHeap)
	if !userTunesCollector() {
		debug.SetGCPercent(garbagePercent)
	}
}
