package lsm

import (
	"math/bits"
	"slices"
	"time"
)

// Cumulative is Apache Doris's pair of compactions. New runs merge among themselves until one is large enough
// to be promoted. Promoted runs wait to be merged into the base, which is the oldest run.
type Cumulative struct {
	// A run is promoted at PromotionRatio times the size of the base, but at no less than
	// MinPromotion bytes and no more than MaxPromotion.
	MinPromotion, MaxPromotion int64
	PromotionRatio             float64
	// New runs merge once they number MinRuns or total MinSize bytes, but at most MaxRuns at once.
	MinRuns, MaxRuns int
	MinSize          int64
	// Promoted runs join the base once they number BaseRuns, or total BaseRatio times its size, or the base is BaseAge old.
	BaseRuns  int
	BaseRatio float64
	BaseAge   time.Duration
}

// Layout implements [Strategy].
func (Cumulative) Layout(*Tree) Layout { return Layout{} }

// Picks implements [Strategy].
func (s Cumulative) Picks(t *Tree, now time.Time) (picks []Pick) {
	runs := t.EffectiveRuns()
	if len(runs) == 0 {
		return nil
	}
	base := runs[len(runs)-1]
	promotionSize := min(max(int64(s.PromotionRatio*float64(base.Size)), s.MinPromotion), s.MaxPromotion)
	firstPromoted := slices.IndexFunc(runs, func(run Run) bool { return run.Size >= promotionSize })
	if firstPromoted < 0 {
		firstPromoted = len(runs)
	}
	newRuns := runs[max(firstPromoted-s.MaxRuns, 0):firstPromoted]
	if picked := s.worthMerging(newRuns, promotionSize); picked != nil {
		picks = append(picks, Pick{Files: filesOf(picked), Level: Highest, Reason: "cumulative"})
	}
	if firstPromoted < len(runs)-1 && s.isBaseDue(runs[firstPromoted:len(runs)-1], base, now) {
		picks = append(picks, Pick{Files: filesOf(runs[firstPromoted:]), Level: t.Top, Reason: "base"})
	}
	return append(picks, t.joinTiny()...)
}

func (s Cumulative) isBaseDue(promoted []Run, base Run, now time.Time) bool {
	return len(promoted) >= s.BaseRuns ||
		float64(sizeOf(promoted)) > s.BaseRatio*float64(base.Size) ||
		now.Sub(lastCreated(base.Files)) > s.BaseAge
}

// worthMerging returns those of the new runs that should merge now, or nil. Unless the output would be promoted,
// the oldest run is left out while it is of a larger class than all newer ones together. A class is a power of two:
// of runs with 1, 1, 1 and 30 bytes, the last is left out.
func (s Cumulative) worthMerging(runs []Run, promotionSize int64) []Run {
	if len(runs) > 1 && sizeOf(runs) >= promotionSize {
		return runs
	}
	class := func(size int64) int { return bits.Len64(uint64(min(size, promotionSize/2))) }
	for len(runs) > 0 {
		newer, oldest := runs[:len(runs)-1], runs[len(runs)-1]
		if class(oldest.Size) <= class(sizeOf(newer)) {
			break
		}
		runs = newer
	}
	if len(runs) < 2 || len(runs) < s.MinRuns && sizeOf(runs) < s.MinSize {
		return nil
	}
	return runs
}
