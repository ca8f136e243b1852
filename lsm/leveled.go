package lsm

import (
	"cmp"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
)

// Leveled is ScyllaDB's strategy for few runs and little waste. Each level may hold Fanout times as much as the one
// below, and overflows into the next a file at a time. Sizes count back from the top level, so that holds most rows:
// with 1,000 files at the top and a Fanout of 10, the two levels below hold 100 and 10, and lower ones are not in use.
type Leveled struct {
	// FileSize is the bytes at which a file ends.
	FileSize int64
	// Fanout must be at least 2.
	Fanout int
	// Level0Runs is how many runs go into the first level in use together.
	Level0Runs int
	// From FallbackRuns runs in level 0 on, Tiers first merges them within that level.
	FallbackRuns int
	Tiers        SizeTiered
	// A level that has got nothing for StarvedRounds merges of level 0 gets a file from the one below.
	StarvedRounds int
}

// Layout implements [Strategy].
func (s Leveled) Layout(*Tree) Layout { return Layout{FileSize: s.FileSize} }

// capacities returns how many bytes each level holds before it overflows, and zero for those
// not in use. The first in use has room for 1 to Fanout files; the top never overflows.
func (s Leveled) capacities(top int, topSize int64) []int64 {
	capacities := make([]int64, top+1)
	capacities[top] = max(topSize, 1)
	for level := top - 1; level > 0; level-- {
		capacity := capacities[level+1] / int64(s.Fanout)
		if capacity <= s.FileSize {
			break
		}
		capacities[level] = capacity
	}
	return capacities
}

// Picks implements [Strategy].
func (s Leveled) Picks(t *Tree, _ time.Time) (picks []Pick) {
	runs := t.EffectiveRuns()
	levels := make([]Run, t.Top+1)
	level0Runs := 0
	for _, run := range runs {
		levels[run.Level] = run
		if run.Level == 0 {
			level0Runs++
		}
	}
	if level0Runs >= s.FallbackRuns && !t.LookupCompaction {
		picks = s.Tiers.fullTiers(runs[:level0Runs], 0, "level 0 backlog")
	}
	if len(runs) > level0Runs {
		if oldest := runs[len(runs)-1]; oldest.Level < t.Top {
			picks = append(picks, Pick{Files: oldest.Files, Level: t.Top, Reason: "empty top level"})
		}
	}
	capacities := s.capacities(t.Top, levels[t.Top].Size)
	firstInUse := slices.IndexFunc(capacities, func(c int64) bool { return c > 0 })
	for level := t.Top - 1; level >= firstInUse; level-- {
		if levels[level].Size > capacities[level] {
			picks = append(picks, pushOneFile(t.Order, levels[level], levels[level+1], "level size"))
		}
	}

	// Runs in levels that are not in use count as level 0, since lookup compaction cannot leave them there.
	fresh := slices.DeleteFunc(runs, func(run Run) bool { return run.Level >= firstInUse })
	if len(fresh) < s.Level0Runs {
		return append(picks, t.joinTiny()...)
	}
	freshFiles := filesOf(fresh)
	for level := t.Top - 1; level >= firstInUse; level-- {
		if s.isStarved(levels[level+1], levels[level], freshFiles) {
			picks = append(picks, pushOneFile(t.Order, levels[level], levels[level+1], "starved level"))
		}
	}
	return append(picks, Pick{Files: freshFiles, Level: firstInUse, Reason: "level 0 runs"})
}

// isStarved reports a level that has got nothing from the one below for StarvedRounds merges of level 0.
// Nobody counts those merges, so each is taken to span as many sequence numbers as the fresh files do.
func (s Leveled) isStarved(level, below Run, fresh []*manifest.File) bool {
	if len(level.Files) == 0 || len(below.Files) == 0 {
		return false
	}
	least, most := sequences(fresh)
	perRound := max(most-least+1, 1)
	_, newestInLevel := sequences(level.Files)
	_, newestBelow := sequences(below.Files)
	return (newestBelow-newestInLevel)/perRound >= int64(s.StarvedRounds)
}

// sequences returns the least and the greatest sequence number of some files.
func sequences(files []*manifest.File) (least, most int64) {
	least, most = files[0].MinSequence, files[0].MaxSequence
	for _, f := range files {
		least = min(least, f.MinSequence)
		most = max(most, f.MaxSequence)
	}
	return least, most
}

// pushOneFile picks the file that overlaps the least of the next level for its size, and of equals the oldest.
func pushOneFile(order KeyOrder, from, into Run, reason string) Pick {
	costs := map[*manifest.File]float64{}
	for _, f := range from.Files {
		overlapped := fileset.Filter(into.Files, func(other *manifest.File) bool { return order.Overlap(f, other) })
		costs[f] = float64(fileset.Size(overlapped)) / float64(max(f.Size, 1))
	}
	cheapest := slices.MinFunc(from.Files, func(a, b *manifest.File) int {
		return cmp.Or(cmp.Compare(costs[a], costs[b]), cmp.Compare(a.MaxSequence, b.MaxSequence))
	})
	return Pick{Files: []*manifest.File{cheapest}, Level: from.Level + 1, Reason: reason}
}
