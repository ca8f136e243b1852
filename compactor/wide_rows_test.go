// The race detector would take minutes over these 2 GB.
//go:build !race

package compactor_test

import (
	"bytes"
	"runtime"
	"sync"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The rows compress to next to nothing, so the files' sizes give no warning.
func TestRowsOfTenMegabytesKeepWithinTheBudget(t *testing.T) {
	const rows, rowSize, budget = 200, 10_000_000, 512 << 20
	type row struct {
		K int32
		V []byte
	}
	x := New(t, "k INT, v BYTES", "bucket=64", "write-buffer-size=128mb")
	w := x.Writer(writer.Options{})
	structs, err := writer.For[row](w)
	OK(t, err)
	for k := range int32(rows) {
		OK(t, structs.Upsert(t.Context(), row{k, bytes.Repeat([]byte{byte(k)}, rowSize)}))
	}
	OK(t, w.Commit(t.Context(), 1))
	OK(t, w.Close(t.Context()))

	var mu sync.Mutex
	var peak int64
	before := liveHeap()
	x.Faults.Around(func(_ Call, do func() error) error {
		mu.Lock()
		peak = max(peak, liveHeap()-before)
		mu.Unlock()
		return do()
	})
	x.Compact(compactor.Options{Force: true, Memory: budget, Threads: 8})
	x.Faults.Around(nil)
	if peak > budget/2 {
		t.Errorf("%d MiB were live, which leaves the collector less than half of the budget", peak>>20)
	}

	seen := 0
	for batch, err := range x.Scan(t.Context(), table.ScanOptions{}) {
		OK(t, err)
		for i := range int(batch.NumRows()) {
			k := batch.Column(0).(interface{ Value(int) int32 }).Value(i)
			v := batch.Column(1).(interface{ Value(int) []byte }).Value(i)
			seen++
			if len(v) != rowSize || bytes.Count(v, []byte{byte(k)}) != rowSize {
				t.Fatalf("row %d has changed", k)
			}
		}
	}
	if seen != rows {
		t.Errorf("%d rows are left of %d", seen, rows)
	}
}
