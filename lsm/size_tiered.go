package lsm

import (
	"cmp"
	"slices"
	"time"
)

// SizeTiered is ScyllaDB's default strategy. Runs of about the same size form a tier, and merge once there are enough.
type SizeTiered struct {
	// The sizes of a tier's runs lie between Low and High times their mean. Runs under MinSize bytes are all one tier.
	Low, High float64
	MinSize   int64
	// A merge takes from MinRuns to MaxRuns runs of a tier.
	MinRuns, MaxRuns int
}

// Layout implements [Strategy].
func (SizeTiered) Layout(*Tree) Layout { return Layout{} }

// Picks implements [Strategy].
func (s SizeTiered) Picks(t *Tree, _ time.Time) []Pick {
	return append(s.fullTiers(t.EffectiveRuns(), Highest, "size tier"), t.joinTiny()...)
}

// tier is runs of about the same size.
type tier struct {
	positions       []int // in the list of all runs
	total, smallest float64
}

// fullTiers picks the oldest runs of each tier that has enough, the fullest tier first.
func (s SizeTiered) fullTiers(runs []Run, level int, reason string) (picks []Pick) {
	full := slices.DeleteFunc(s.tiers(runs), func(t tier) bool { return len(t.positions) < s.MinRuns })
	slices.SortStableFunc(full, func(a, b tier) int { return cmp.Compare(len(b.positions), len(a.positions)) })
	for _, t := range full {
		slices.Sort(t.positions)
		oldest := t.positions[max(len(t.positions)-s.MaxRuns, 0):]
		pick := Pick{Level: level, Reason: reason}
		for _, i := range oldest {
			pick.Files = append(pick.Files, runs[i].Files...)
		}
		picks = append(picks, pick)
	}
	return picks
}

// tiers groups runs, the smallest first.
func (s SizeTiered) tiers(runs []Run) (tiers []tier) {
	bySize := make([]int, len(runs))
	for i := range bySize {
		bySize[i] = i
	}
	slices.SortStableFunc(bySize, func(a, b int) int { return cmp.Compare(runs[a].Size, runs[b].Size) })
	for _, i := range bySize {
		size := runs[i].Size
		if len(tiers) == 0 || !s.fits(tiers[len(tiers)-1], size) {
			tiers = append(tiers, tier{smallest: float64(size)})
		}
		last := &tiers[len(tiers)-1]
		last.positions = append(last.positions, i)
		last.total += float64(size)
	}
	return tiers
}

// fits reports whether a run can join a tier of smaller ones: it is not too large for
// their mean, and does not raise the mean so far that the smallest would be too small.
func (s SizeTiered) fits(t tier, runSize int64) bool {
	if runSize < s.MinSize {
		return true
	}
	size := float64(runSize)
	members := float64(len(t.positions))
	return size < s.High*t.total/members && t.smallest > s.Low*(t.total+size)/(members+1)
}
