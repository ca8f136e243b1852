package simulation_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/tabletest"
)

var (
	histories = flag.Uint64("histories", 200, "how many histories to run")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first history")
	showTrace = flag.Bool("story", false, "print every storage call of each history")
)

// replayEvery is how often a history is run twice, to see that its seed decides all of it.
const replayEvery = 11

func TestHistories(t *testing.T) {
	started, totals := time.Now(), map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			h := newHistory(t, seed)
			defer func() {
				if *showTrace {
					fmt.Printf("%s\n%s\n", h.model.settings, h.world.story())
				}
				if t.Failed() {
					t.Logf("replay it with: go test -C internal/simulation -run Histories -histories 1 -seed %d -story", seed)
				}
			}()
			h.run(t)
			if totals["histories"]++; seed%replayEvery == 0 {
				again := newHistory(t, seed)
				again.run(t)
				expectSameStory(t, h, again)
				totals["histories replayed"]++
			}
			for name, n := range h.counts {
				totals[name] += n
			}
		})
	}
	for _, name := range slices.Sorted(maps.Keys(totals)) {
		fmt.Printf("%-20s%12d\n", name, totals[name])
	}
	fmt.Printf("%-20s%12s\n", "time", time.Since(started).Round(time.Second))
}

func expectSameStory(t *testing.T, first, second *history) {
	t.Helper()
	Same(t, strings.Split(second.world.story(), "\n"), strings.Split(first.world.story(), "\n"))
}
