// Bench races tamp against warm Java Paimon on the same tables, and checks that both leave the same rows.
// It then compares the compaction strategies, and measures the service against its targets.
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

	"github.com/tamp-lake/tamp/internal/testenv"
)

func main() {
	log.SetFlags(0)
	scale := flag.String("scale", "1", "the size of the workloads, apart from flights")
	flag.Parse()
	if err := run(flag.Args(), *scale); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(names []string, scale string) error {
	var known []string
	for _, c := range cases {
		known = append(known, c.name)
	}
	for _, c := range serviceCases {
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
	if err := raceAll(slices.DeleteFunc(cases, func(c benchCase) bool { return skipped(c.name) }), scale); err != nil {
		return err
	}
	if err := compareStrategies(slices.DeleteFunc(streams, func(s pattern) bool { return skipped(s.caseName()) })); err != nil {
		return err
	}
	return serveAll(slices.DeleteFunc(serviceCases, func(c serviceCase) bool { return skipped(c.name) }))
}

func raceAll(chosen []benchCase, scale string) error {
	if len(chosen) == 0 {
		return nil
	}
	if err := testenv.HaveJava(); err != nil {
		return err
	}
	fmt.Printf("Java Paimon %s and tamp at scale %s, on %d cores (%s/%s). Each pair is Java / tamp.\n\n",
		javaVersion, scale, runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	fmt.Println("| Case | CPU s | Ratio | Wall s | Peak MiB | Output MB | Size |\n|---|---|---|---|---|---|---|")
	for _, c := range chosen {
		dir, err := os.MkdirTemp("", "tamp-bench-")
		if err != nil {
			return err
		}
		java, tamp, err := race(c, scale, dir)
		if _ = os.RemoveAll(dir); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		printRow(c, java, tamp)
	}
	return nil
}

func printRow(c benchCase, java, tamp result) {
	output := "– | –"
	if java.outputBytes > 0 {
		output = fmt.Sprintf("%.1f / %.1f | %+.1f%%", float64(java.outputBytes)/1e6, float64(tamp.outputBytes)/1e6,
			100*(float64(tamp.outputBytes)/float64(java.outputBytes)-1))
	}
	fmt.Printf("| %s | %.2f / %.2f | **%.1f×** | %.2f / %.2f | %d / %d | %s |\n", c.name,
		java.CPUSeconds, tamp.CPUSeconds, java.CPUSeconds/tamp.CPUSeconds, java.WallSeconds, tamp.WallSeconds,
		java.peakBytes>>20, tamp.peakBytes>>20, output)
}
