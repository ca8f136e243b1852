package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/tamp-lake/tamp/internal/testenv"
)

const (
	javaVersion = "2.1.0"
	rounds      = 3
)

var tampPath = filepath.Join(testenv.Root(), "bin", "tamp")

// result has the times of a side's cheapest round, and its highest memory in any.
type result struct {
	testenv.Timing
	peakBytes, outputBytes int64
	printed                string
}

// race has Java write a table in dir, and then measures each side on fresh copies of it.
func race(c benchCase, scale, dir string) (java, tamp result, err error) {
	if c.workload == "flights" {
		scale = "1"
	}
	workload, err := testenv.LoadWorkload(c.workload, scale)
	if err != nil {
		return java, tamp, err
	}
	start, javaTable, tampTable := filepath.Join(dir, "start"), filepath.Join(dir, "java"), filepath.Join(dir, "tamp")

	// Setting up and judging have a JVM of their own, so that they do not count as Java's memory.
	judge, err := testenv.StartJava(javaVersion)
	if err != nil {
		return java, tamp, err
	}
	defer judge.Stop()
	log.Printf("%s: setting up", c.name)
	for _, command := range c.setUp(workload, start) {
		if _, err := judge.Run(command...); err != nil {
			return java, tamp, err
		}
	}
	log.Printf("%s: racing", c.name)
	if java, err = measureJava(start, javaTable, c.work(workload, javaTable)); err != nil {
		return java, tamp, err
	}
	if tamp, err = best(start, tampTable, func() (result, error) { return runTamp(c.work(workload, tampTable)) }); err != nil {
		return java, tamp, err
	}
	if c.command[0] == "read" {
		return java, tamp, agree("rows", java.printed, tamp.printed)
	}
	return java, tamp, compareTables(judge, c, javaTable, tampTable)
}

func measureJava(start, table string, args []string) (result, error) {
	jvm, err := testenv.StartJava(javaVersion)
	if err != nil {
		return result{}, err
	}
	round := func() (r result, err error) {
		r.printed, r.Timing, err = jvm.Time(args...)
		return r, err
	}
	r, err := onCopy(start, table, round) // to warm up
	if err == nil {
		r, err = best(start, table, round)
	}
	jvm.Stop()
	r.peakBytes = peakBytes(jvm.State())
	return r, err
}

func runTamp(args []string) (r result, err error) {
	// On Linux a child's peak memory starts at its parent's, so ours is reset.
	debug.FreeOSMemory()
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
	process, started := exec.Command(tampPath, args...), time.Now()
	process.Stderr = os.Stderr
	printed, err := process.Output()
	if err != nil {
		return r, fmt.Errorf("tamp %s: %w", args[0], err)
	}
	state := process.ProcessState
	r.WallSeconds, r.CPUSeconds = time.Since(started).Seconds(), (state.UserTime() + state.SystemTime()).Seconds()
	r.peakBytes, r.printed = peakBytes(state), string(printed)
	return r, nil
}

func peakBytes(state *os.ProcessState) int64 {
	usage, _ := state.SysUsage().(*syscall.Rusage)
	if runtime.GOOS == "darwin" {
		return usage.Maxrss
	}
	return usage.Maxrss << 10
}

func best(start, table string, round func() (result, error)) (cheapest result, err error) {
	var peak int64
	for i := range rounds {
		r, err := onCopy(start, table, round)
		if err != nil {
			return r, err
		}
		if peak = max(peak, r.peakBytes); i == 0 || r.CPUSeconds < cheapest.CPUSeconds {
			cheapest = r
		}
	}
	cheapest.peakBytes = peak
	return cheapest, nil
}

func onCopy(start, table string, round func() (result, error)) (r result, err error) {
	if err := copyTable(start, table); err != nil {
		return r, err
	}
	if r, err = round(); err == nil {
		r.outputBytes, err = addedBytes(start, table)
	}
	return r, err
}
