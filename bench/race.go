package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tamp-lake/tamp/internal/testkit/testenv"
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

// outcome is a case's results.
type outcome struct {
	benchCase
	java, tamp, other result
	// floor is the CPU seconds of just decompressing and compressing what tamp did, if it copied no pages.
	floor, copiedShare float64
}

func (o outcome) ratio() float64 { return o.java.CPUSeconds / o.tamp.CPUSeconds }

// race has Java write a table in dir, and then measures each side on fresh copies of it.
func race(c benchCase, scale, dir string) (o outcome, err error) {
	o.benchCase = c
	if c.workload == "flights" {
		scale = "1"
	}
	workload, err := testenv.LoadWorkload(c.workload, scale)
	if err != nil {
		return o, err
	}
	start := filepath.Join(dir, "start")
	javaTable := filepath.Join(dir, "java")
	tampTable := filepath.Join(dir, "tamp")

	// Setting up and judging have a JVM of their own, so that they do not count as Java's memory.
	judge, err := testenv.StartJava(javaVersion)
	if err != nil {
		return o, err
	}
	defer judge.Stop()
	log.Printf("%s: setting up", c.name)
	for _, command := range c.setUp(workload, start) {
		if _, err := judge.Run(command...); err != nil {
			return o, err
		}
	}
	log.Printf("%s: racing", c.name)
	if o.java, o.tamp, err = measureBoth(c, workload, start, javaTable, tampTable); err != nil {
		return o, err
	}
	if c.peer != "" {
		if o.other, err = measurePeer(judge, c, workload, start, filepath.Join(dir, "peer"), javaTable); err != nil {
			return o, err
		}
	}
	if c.command[0] == "read" {
		return o, agree("rows", o.java.printed, o.tamp.printed)
	}
	if slices.Equal(c.command, full) {
		if o.copiedShare, err = copiedShare(tampTable); err == nil && o.copiedShare == 0 {
			o.floor, err = compressionFloor(start, tampTable)
		}
	}
	return o, errors.Join(err, compareTables(judge, c, javaTable, tampTable))
}

// measurePeer checks that the peer merges to as many rows as Java does. Its writes lack the deletes, so they are not compared.
func measurePeer(judge *testenv.Java, c benchCase, w testenv.Workload, start, table, javaTable string) (result, error) {
	python, err := testenv.Prepare("python")
	if err != nil {
		return result{}, err
	}
	args := []string{filepath.Join(testenv.Root(), "bench", "peers.py"), c.peer, table}
	if c.writes() {
		args = append(args, w.Commits...)
	} else if slices.Equal(c.command, full) {
		args = append(args, w.PrimaryKey)
	}
	r, err := best(start, table, func() (result, error) {
		r, err := runProcess(exec.Command(python, args...))
		if err == nil {
			err = json.Unmarshal([]byte(r.printed), &r.Timing)
		}
		return r, err
	})
	if err != nil || c.writes() {
		return r, err
	}
	count, err := judge.Run("read", javaTable, "--count")
	if rows, _, _ := strings.Cut(strings.ReplaceAll(r.printed, " ", ""), ","); err == nil && rows+"}\n" != count {
		err = fmt.Errorf("%s gives %s, and Java %s", c.peer, rows, count)
	}
	return r, err
}

// measureBoth has the sides take turns, so that a slow minute of the machine falls on both.
func measureBoth(c benchCase, w testenv.Workload, start, javaTable, tampTable string) (java, tamp result, err error) {
	jvm, err := testenv.StartJava(javaVersion)
	if err != nil {
		return java, tamp, err
	}
	javaRound := func() (r result, err error) {
		r.printed, r.Timing, err = jvm.Time(c.work(w, javaTable)...)
		return r, err
	}
	tampRound := func() (result, error) { return runTamp(c.work(w, tampTable)) }
	_, err = onCopy(start, javaTable, javaRound) // to warm up
	for i := 0; i < rounds && err == nil; i++ {
		if err = java.improve(start, javaTable, javaRound); err == nil {
			err = tamp.improve(start, tampTable, tampRound)
		}
	}
	jvm.Stop()
	java.peakBytes = peakBytes(jvm.State())
	return java, tamp, err
}

func runTamp(args []string, env ...string) (result, error) {
	process := exec.Command(tampPath, args...)
	process.Env = append(os.Environ(), env...)
	return runProcess(process)
}

func runProcess(process *exec.Cmd) (r result, err error) {
	// On Linux a child's peak memory starts at its parent's, so ours is reset.
	debug.FreeOSMemory()
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
	started := time.Now()
	var messages strings.Builder
	process.Stderr = &messages
	printed, err := process.Output()
	if err != nil {
		return r, fmt.Errorf("%s %s: %w: %s", filepath.Base(process.Path), process.Args[1], err, &messages)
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
	for i := 0; i < rounds && err == nil; i++ {
		err = cheapest.improve(start, table, round)
	}
	return cheapest, err
}

// improve runs one more round, and takes its times if it is the first or the cheapest.
func (cheapest *result) improve(start, table string, round func() (result, error)) error {
	r, err := onCopy(start, table, round)
	peak := max(cheapest.peakBytes, r.peakBytes)
	if cheapest.WallSeconds == 0 || r.CPUSeconds < cheapest.CPUSeconds {
		*cheapest = r
	}
	cheapest.peakBytes = peak
	return err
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
