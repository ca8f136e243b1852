package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Universal is Paimon's strategy. It always picks the newest runs, and makes
// the picks of Paimon 2.1.0.
type Universal struct {
	// Trigger is the number of runs at which compaction starts.
	Trigger int
	// MaxSizeAmplification is the size of the newer runs, in percent of the oldest, above which all are merged.
	MaxSizeAmplification int
	// SizeRatio is how many percent larger than all picked runs the next may be, and still join.
	SizeRatio int
	// OffPeakRatio is added to SizeRatio in the hours [OffPeakStart, OffPeakEnd). An hour of -1 turns it off.
	OffPeakRatio, OffPeakStart, OffPeakEnd int

	// These call for a full compaction early; zero turns each off.
	FullInterval       time.Duration // since the top level was last written
	FullBelowSize      int64         // of the whole tree
	FullAboveIncrement int64         // of what lies below the top
}

// Layout implements [Strategy].
func (Universal) Layout(*Tree) Layout { return Layout{} }

// Propose implements [Strategy].
func (u Universal) Propose(t *Tree, now time.Time) []Proposal {
	if !slices.ContainsFunc(t.Files(), func(f *manifest.File) bool { return f.Level < t.Top && !HoldsKeptRetracts(f) }) {
		return nil
	}
	p := u.due(t, now)
	if p == nil && t.Level0Due && t.level0Runs() > 0 {
		p = u.extend(t, t.level0Runs(), now, "level 0")
	}
	if p == nil {
		return nil
	}
	return []Proposal{{Files: p.Files, Level: p.Level, Reason: p.Reason}}
}

func (u Universal) due(t *Tree, now time.Time) *Pick {
	n := len(t.Runs)
	if reason := u.FullEarly(t, now); reason != "" {
		return t.Full(reason)
	}
	if n < max(u.Trigger, 2) {
		return nil
	}
	newer, oldest := sizeOf(t.Runs[:n-1]), t.Runs[n-1].Size
	if float64(newer)*100 > float64(u.MaxSizeAmplification)*float64(oldest) {
		return t.Full("size amplification")
	}
	if u.similar(t.Runs[0].Size, t.Runs[1], now) {
		return u.extend(t, 2, now, "size ratio")
	}
	if n > u.Trigger {
		return u.extend(t, n-u.Trigger+1, now, "run count")
	}
	return nil
}

// FullEarly says why a full compaction is due whatever the runs, if it is.
func (u Universal) FullEarly(t *Tree, now time.Time) (reason string) {
	if len(t.Runs) < 2 {
		return ""
	}
	var lastFull time.Time
	total := sizeOf(t.Runs)
	belowTop := total
	if oldest := t.Runs[len(t.Runs)-1]; oldest.Level == t.Top {
		belowTop, lastFull = belowTop-oldest.Size, lastCreated(oldest.Files)
	}
	switch {
	case u.FullInterval > 0 && (lastFull.IsZero() || now.Sub(lastFull) > u.FullInterval):
		return "optimization interval"
	case total < u.FullBelowSize:
		return "total size"
	case u.FullAboveIncrement > 0 && belowTop > u.FullAboveIncrement:
		return "incremental size"
	}
	return ""
}

func (u Universal) similar(picked int64, next Run, now time.Time) bool {
	ratio := u.SizeRatio
	if InHours(now, u.OffPeakStart, u.OffPeakEnd) {
		ratio += u.OffPeakRatio
	}
	return float64(picked)*(100+float64(ratio))/100 >= float64(next.Size)
}

// extend takes the first n runs, the rest of levels 0 and 1, and then runs of
// similar size. The output goes just below the first run left.
func (u Universal) extend(t *Tree, n int, now time.Time, reason string) *Pick {
	for size := sizeOf(t.Runs[:n]); n < len(t.Runs); n++ {
		next := t.Runs[n]
		if next.Level > 1 && !u.similar(size, next, now) {
			return &Pick{Files: filesOf(t.Runs[:n]), Level: next.Level - 1, Reason: reason}
		}
		size += next.Size
	}
	return t.Full(reason)
}

// InHours reports whether a time lies in the hours [start, end), which may span midnight. An hour of -1 means never.
func InHours(at time.Time, start, end int) bool {
	return start >= 0 && end >= 0 && (at.Hour()-start+24)%24 < (end-start+24)%24
}
