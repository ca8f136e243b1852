package lsm

import "time"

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

// Pick returns the compaction that is due, or nil.
func (u Universal) Pick(t *Tree, now time.Time) *Pick {
	n := len(t.Runs)
	if reason := u.fullEarly(t, now); reason != "" {
		return t.Full(reason)
	}
	if n < max(u.Trigger, 2) {
		return nil
	}
	if newer, oldest := sizeOf(t.Runs[:n-1]), t.Runs[n-1].Size; float64(newer)*100 > float64(u.MaxSizeAmplification)*float64(oldest) {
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

// PickLevel0 returns a compaction that empties level 0, or nil if it is empty.
func (u Universal) PickLevel0(t *Tree, now time.Time) *Pick {
	if t.Level0() == 0 {
		return nil
	}
	return u.extend(t, t.Level0(), now, "level 0")
}

func (u Universal) fullEarly(t *Tree, now time.Time) (reason string) {
	if len(t.Runs) < 2 {
		return ""
	}
	var lastFull time.Time
	total := sizeOf(t.Runs)
	belowTop := total
	if oldest := t.Runs[len(t.Runs)-1]; oldest.Level == t.Top {
		belowTop -= oldest.Size
		for _, f := range oldest.Files {
			if f.Created().After(lastFull) {
				lastFull = f.Created()
			}
		}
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
			return &Pick{filesOf(t.Runs[:n]), next.Level - 1, reason}
		}
		size += next.Size
	}
	return t.Full(reason)
}

// InHours reports whether a time lies in the hours [start, end), which may span midnight. An hour of -1 means never.
func InHours(at time.Time, start, end int) bool {
	return start >= 0 && end >= 0 && (at.Hour()-start+24)%24 < (end-start+24)%24
}
