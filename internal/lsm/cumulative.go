package lsm

import (
	"math/bits"
	"slices"
	"time"
)

// Cumulative is Apache Doris's pair of compactions. New runs merge among themselves until one
// is large enough to be promoted; promoted runs wait to be merged into the base, the oldest run.
type Cumulative struct {
	// A run is promoted at PromotionRatio of the base, but between these two sizes.
	MinPromotion, MaxPromotion int64
	PromotionRatio             float64
	// New runs merge once they number MinRuns or total MinSize, but at most MaxRuns at once.
	MinRuns, MaxRuns int
	MinSize          int64
	// Promoted runs join the base once they number BaseRuns or total BaseRatio of it, or it is BaseAge old.
	BaseRuns  int
	BaseRatio float64
	BaseAge   time.Duration
}

// Layout implements [Strategy].
func (Cumulative) Layout(*Tree) Layout { return Layout{} }

// Propose implements [Strategy].
func (s Cumulative) Propose(t *Tree, now time.Time) (proposals []Proposal) {
	runs := t.sortedRuns()
	if len(runs) == 0 {
		return nil
	}
	base := runs[len(runs)-1]
	promotion := min(max(int64(s.PromotionRatio*float64(base.Size)), s.MinPromotion), s.MaxPromotion)
	point := slices.IndexFunc(runs, func(run Run) bool { return run.Size >= promotion })
	if point < 0 {
		point = len(runs)
	}
	if picked := s.worthMerging(runs[max(point-s.MaxRuns, 0):point], promotion); picked != nil {
		proposals = append(proposals, Proposal{Files: filesOf(picked), Level: Highest, Reason: "cumulative"})
	}
	if point < len(runs)-1 {
		promoted := runs[point : len(runs)-1]
		if len(promoted) >= s.BaseRuns || float64(sizeOf(promoted)) > s.BaseRatio*float64(base.Size) || now.Sub(lastCreated(base.Files)) > s.BaseAge {
			proposals = append(proposals, Proposal{Files: filesOf(runs[point:]), Level: t.Top, Reason: "base"})
		}
	}
	return append(proposals, t.joinTiny()...)
}

// worthMerging leaves out the oldest runs while each is of a larger class than all newer ones together.
func (s Cumulative) worthMerging(runs []Run, promotion int64) []Run {
	class := func(size int64) int { return bits.Len64(uint64(min(size, promotion/2))) }
	if len(runs) > 1 && sizeOf(runs) >= promotion {
		return runs
	}
	for n := len(runs); n > 0 && class(runs[n-1].Size) > class(sizeOf(runs[:n-1])); n-- {
		runs = runs[:n-1]
	}
	if len(runs) < 2 || len(runs) < s.MinRuns && sizeOf(runs) < s.MinSize {
		return nil
	}
	return runs
}
