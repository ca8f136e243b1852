package main

import (
	"runtime"
	"syscall"
)

// preferHugePages asks for huge pages under the next bytes of the heap, which spares a merge most of its page
// faults. Linux often gives them only on request, and Go never asks. The range is mapped, but not touched.
func preferHugePages(bytes int64) {
	const most = 1 << 30
	if !userTunesCollector() {
		_ = syscall.Madvise(make([]byte, min(bytes, most)), syscall.MADV_HUGEPAGE)
		runtime.GC()
	}
}
