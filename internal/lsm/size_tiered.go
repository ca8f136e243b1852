package lsm

import (
	"cmp"
	"slices"
	"time"
)

// SizeTiered is ScyllaDB's default: it merges runs of about the same size, once there are enough.
type SizeTiered struct {
	// A run joins a tier if its size lies between Low and High times the tier's mean. Those under MinSize are all one tier.
	Low, High float64
	MinSize   int64
	// A merge takes from MinRuns to MaxRuns of a tier.
	MinRuns, MaxRuns int
}

// Propose implements [Strategy].
func (s SizeTiered) Propose(t *Tree, _ time.Time) []Proposal {
	return append(s.fullTiers(t.sortedRuns(), Highest, "size tier"), t.joinTiny()...)
}

// Layout implements [Strategy].
func (SizeTiered) Layout(*Tree) Layout { return Layout{} }

// fullTiers proposes the oldest runs of each tier that has enough, the fullest tier first.
func (s SizeTiered) fullTiers(runs []Run, level int, reason string) (proposals []Proposal) {
	tiers := slices.DeleteFunc(s.tiers(runs), func(tier []int) bool { return len(tier) < s.MinRuns })
	slices.SortStableFunc(tiers, func(a, b []int) int { return len(b) - len(a) })
	for _, tier := range tiers {
		slices.Sort(tier)
		p := Proposal{Level: level, Reason: reason}
		for _, i := range tier[max(len(tier)-s.MaxRuns, 0):] {
			p.Files = append(p.Files, runs[i].Files...)
		}
		proposals = append(proposals, p)
	}
	return proposals
}

// tiers groups the positions of runs, smallest first.
func (s SizeTiered) tiers(runs []Run) (tiers [][]int) {
	bySize := make([]int, len(runs))
	for i := range bySize {
		bySize[i] = i
	}
	slices.SortStableFunc(bySize, func(a, b int) int { return cmp.Compare(runs[a].Size, runs[b].Size) })
	var total, smallest float64 // of the last tier
	for _, i := range bySize {
		size, joins := float64(runs[i].Size), false
		if n := len(tiers); n > 0 {
			members := float64(len(tiers[n-1]))
			joins = runs[i].Size < s.MinSize || size < s.High*total/members && smallest > s.Low*(total+size)/(members+1)
		}
		if !joins {
			tiers = append(tiers, nil)
			total = 0
			smallest = size
		}
		tiers[len(tiers)-1], total = append(tiers[len(tiers)-1], i), total+size
	}
	return tiers
}
