package lsm

import (
	"cmp"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Leveled is ScyllaDB's strategy for few runs and little waste: each level is Fanout times the one below, and
// overflows into the next a file at a time. Sizes count back from the top, which so holds most rows.
type Leveled struct {
	FileSize int64
	Fanout   int
	// Level0Runs go into the first level together. From FallbackRuns on, level 0 is thinned out by Tiers first.
	Level0Runs, FallbackRuns int
	Tiers                    SizeTiered
	// A level that has got nothing for StarvedRounds merges of level 0 gets a file from the one below.
	StarvedRounds int
}

// Layout implements [Strategy].
func (s Leveled) Layout(*Tree) Layout { return Layout{FileSize: s.FileSize} }

// Capacities returns how many bytes each level holds before it overflows, and zero for those
// not in use. The first in use has room for 1 to Fanout files; the top never overflows.
func (s Leveled) Capacities(top int, topSize int64) []int64 {
	capacities := make([]int64, top+1)
	capacities[top] = max(topSize, 1)
	for level := top - 1; level > 0 && capacities[level+1]/int64(s.Fanout) > s.FileSize; level-- {
		capacities[level] = capacities[level+1] / int64(s.Fanout)
	}
	return capacities
}

// Propose implements [Strategy].
func (s Leveled) Propose(t *Tree, _ time.Time) (proposals []Proposal) {
	runs := t.sortedRuns()
	levels := make([]Run, t.Top+1)
	level0 := 0
	for _, run := range runs {
		levels[run.Level] = run
		if run.Level == 0 {
			level0++
		}
	}
	if level0 >= s.FallbackRuns && !t.Lookup {
		proposals = s.Tiers.fullTiers(runs[:level0], 0, "level 0 backlog")
	}
	if n := len(runs); n > level0 && runs[n-1].Level < t.Top {
		proposals = append(proposals, Proposal{Files: runs[n-1].Files, Level: t.Top, Reason: "empty top level"})
	}
	capacities := s.Capacities(t.Top, levels[t.Top].Size)
	first := slices.IndexFunc(capacities, func(c int64) bool { return c > 0 })
	for level := t.Top - 1; level >= first; level-- {
		if levels[level].Size > capacities[level] {
			proposals = append(proposals, push(t.Order, levels[level], levels[level+1], "level size"))
		}
	}
	// Runs below the first level count as level 0: a lookup table cannot keep them there.
	fresh := slices.DeleteFunc(runs, func(run Run) bool { return run.Level >= first })
	if len(fresh) < s.Level0Runs {
		return append(proposals, t.joinTiny()...)
	}
	least, most := sequences(filesOf(fresh))
	for level := t.Top - 1; level >= first; level-- {
		below, above := levels[level], levels[level+1]
		if len(below.Files) > 0 && len(above.Files) > 0 {
			_, belowHas := sequences(below.Files)
			if _, aboveHas := sequences(above.Files); (belowHas-aboveHas)/max(most-least+1, 1) >= int64(s.StarvedRounds) {
				proposals = append(proposals, push(t.Order, below, above, "starved level"))
			}
		}
	}
	return append(proposals, Proposal{Files: filesOf(fresh), Level: first, Reason: "level 0 runs"})
}

// push proposes the file that overlaps the least of the next level for its size, and of those the oldest.
func push(order KeyOrder, from, into Run, reason string) Proposal {
	costs := map[*manifest.File]float64{}
	for _, f := range from.Files {
		overlapped := only(into.Files, func(other *manifest.File) bool { return order.Overlap(f, other) })
		costs[f] = float64(SizeOf(overlapped)) / float64(max(f.Size, 1))
	}
	cheapest := slices.MinFunc(from.Files, func(a, b *manifest.File) int {
		return cmp.Or(cmp.Compare(costs[a], costs[b]), cmp.Compare(a.MaxSequence, b.MaxSequence))
	})
	return Proposal{Files: []*manifest.File{cheapest}, Level: from.Level + 1, Reason: reason}
}
