// Bench races tamp against warm Java Paimon on the same tables, and checks that both leave the same rows.
// It then compares the compaction strategies, and measures the service, workers, cores, latency and scale against their targets.
//
//	make bench BENCH='-scale 0.1 full-upsert lookup-dv'
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"slices"

	"github.com/tamp-lake/tamp/internal/testkit/testenv"
)

func main() {
	log.SetFlags(0)
	scale := flag.String("scale", "1", "the size of the workloads, apart from flights")
	chart := flag.String("chart", "", "an SVG `file` to draw the ratios in")
	flag.Parse()
	if err := run(flag.Args(), *scale, *chart); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(names []string, scale, chart string) error {
	var known []string
	for _, c := range cases {
		known = append(known, c.name)
	}
	for _, c := range gauges {
		known = append(known, c.name)
	}
	for _, s := range streams {
		known = append(known, s.caseName())
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("there is no case %s, only %v", name, known)
		}
	}
	skipped := func(name string) bool { return len(names) > 0 && !slices.Contains(names, name) }
	if err := raceAll(slices.DeleteFunc(cases, func(c benchCase) bool { return skipped(c.name) }), scale, chart); err != nil {
		return err
	}
	if err := compareStrategies(slices.DeleteFunc(streams, func(s pattern) bool { return skipped(s.caseName()) })); err != nil {
		return err
	}
	return readGauges(scale, slices.DeleteFunc(gauges, func(c gauge) bool { return skipped(c.name) }))
}

func raceAll(chosen []benchCase, scale, chart string) error {
	if len(chosen) == 0 {
		return nil
	}
	if err := testenv.HaveJava(); err != nil {
		return err
	}
	fmt.Printf("Java Paimon %s and tamp at scale %s, on %d cores (%s/%s). Each pair is Java / tamp.\n\n",
		javaVersion, scale, runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	fmt.Println(raceHeader)
	var outcomes []outcome
	for _, c := range chosen {
		dir, err := os.MkdirTemp("", "tamp-bench-")
		if err != nil {
			return err
		}
		o, err := race(c, scale, dir)
		_ = os.RemoveAll(dir)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		printRow(o)
		outcomes = append(outcomes, o)
	}
	printPeers(outcomes)
	if chart == "" {
		return nil
	}
	return writeChart(chart, outcomes)
}
