package lsm

import (
	"maps"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// TimeWindow is the strategy of ScyllaDB and GreptimeDB for time series. Files merge only with those of their
// time window. A window that is no longer written is closed: it becomes one run, and is left alone until it expires.
type TimeWindow struct {
	// Window is the length of a time window.
	Window time.Duration
	// Spans gives the times of each file's rows, by the file's name. If it is nil, files go by when their rows were written.
	Spans map[string]TimeSpan
	// Latest goes with Spans. It is the span of the rows that the table got last, and so tells which windows are closed.
	Latest TimeSpan
	// ByKey is set if the time is the first key column, so that windows are ranges of keys.
	ByKey bool
	// Active limits the windows that are being written, and Inactive the closed ones.
	Active, Inactive WindowLimits
	// Lifetime, if set, is how long after its end a window is dropped.
	Lifetime time.Duration
	// TombstoneLifetime, if set, keeps a file with retracts from being dropped until they are so old.
	TombstoneLifetime time.Duration
}

// WindowLimits bound what one time window may hold. Each must be at least 1.
type WindowLimits struct {
	// Runs is the most runs that may hold one key in their ranges.
	Runs int
	// Files is the most tiny files; see Rules.IsTiny.
	Files int
}

// Layout implements [Strategy].
func (s TimeWindow) Layout(*Tree) Layout {
	if s.ByKey {
		return Layout{Window: s.Window}
	}
	return Layout{}
}

// Picks implements [Strategy].
func (s TimeWindow) Picks(t *Tree, now time.Time) (picks []Pick) {
	windows := s.filesByWindow(t)
	firstActive := s.firstActive(now)
	var expired, closed []*manifest.File
	for _, number := range slices.Sorted(maps.Keys(windows)) {
		files := windows[number]
		expired = append(expired, s.expiredFiles(number, files, now)...)
		if number < firstActive {
			closed = append(closed, files...)
			picks = append(picks, picksInClosedWindow(t.withFiles(files), s.Inactive)...)
		} else {
			picks = append(picks, picksInWindow(t.withFiles(files), s.Active)...)
		}
	}
	// Where windows overlap in their keys, each takes a level, and the levels can run out.
	picks = append(picks, limitRuns(t.withFiles(closed), max(t.Top-1, 1), "too many windows")...)
	if len(expired) > 0 {
		picks = slices.Insert(picks, 0, Pick{Files: expired, Drop: true, Reason: "expired window"})
	}
	return picks
}

// spanOf returns the times by which a file gets its window.
func (s TimeWindow) spanOf(f *manifest.File) TimeSpan {
	if s.Spans != nil {
		return s.Spans[f.Name]
	}
	written := nametag.Of(f).Written.UnixMilli()
	return TimeSpan{Min: written, Max: written}
}

// filesByWindow gives each file the window of its latest time, but no earlier one than an older file has that it
// overlaps. Otherwise a merge of that early window would have to take along all the files between, from other windows.
func (s TimeWindow) filesByWindow(t *Tree) map[int64][]*manifest.File {
	files := t.Files()
	windows := map[int64][]*manifest.File{}
	numbers := make([]int64, len(files))
	for i, f := range slices.Backward(files) {
		numbers[i] = WindowOf(s.spanOf(f).Max, s.Window)
		// Nothing older overlaps a file at the top, and most files are there.
		for older := i + 1; older < len(files) && f.Level < t.Top; older++ {
			if numbers[older] > numbers[i] && t.Order.Overlap(f, files[older]) {
				numbers[i] = numbers[older]
			}
		}
		windows[numbers[i]] = append(windows[numbers[i]], f)
	}
	return windows
}

// firstActive returns the earliest window that is being written. Late rows keep the window before the latest open.
func (s TimeWindow) firstActive(now time.Time) int64 {
	if s.Spans == nil {
		return WindowOf(now.UnixMilli(), s.Window)
	}
	latest := WindowOf(s.Latest.Max, s.Window)
	if s.ByKey && WindowOf(s.Latest.Min, s.Window) < latest {
		return latest - 1
	}
	return latest
}

// expiredFiles returns those of a window's files that are due to be dropped.
func (s TimeWindow) expiredFiles(window int64, files []*manifest.File, now time.Time) []*manifest.File {
	if s.Lifetime <= 0 || window >= WindowOf(now.Add(-s.Lifetime).UnixMilli(), s.Window) {
		return nil
	}
	return fileset.Filter(files, func(f *manifest.File) bool { return !s.spanOf(f).Partial && !s.heldUntil(f).After(now) })
}

// heldUntil returns when a file's retracts stop keeping it from expiry, or the zero time.
func (s TimeWindow) heldUntil(f *manifest.File) time.Time {
	if !f.MayHoldRetracts() || s.TombstoneLifetime == 0 {
		return time.Time{}
	}
	return nametag.Of(f).Written.Add(s.TombstoneLifetime)
}

// NextChange returns when time alone may close or expire a window, or the zero time if it never will.
func (s TimeWindow) NextChange(t *Tree, now time.Time) (next time.Time) {
	consider := func(at time.Time) {
		if at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	for number, files := range s.filesByWindow(t) {
		end := time.UnixMilli((number + 1) * s.Window.Milliseconds())
		if s.Spans == nil {
			consider(end)
		}
		if s.Lifetime == 0 {
			continue
		}
		expiry := end.Add(s.Lifetime)
		consider(expiry)
		for _, f := range files {
			if held := s.heldUntil(f); held.After(expiry) {
				consider(held)
			}
		}
	}
	return next
}

// picksInClosedWindow is picksInWindow, but a limit of one run means one run above level 0, even if no files overlap.
func picksInClosedWindow(window *Tree, limits WindowLimits) []Pick {
	runs := window.EffectiveRuns()
	isOneRun := len(runs) == 0 || len(runs) == 1 && runs[0].Level > 0
	if limits.Runs == 1 && !isOneRun {
		return []Pick{{Files: filesOf(runs), Level: Highest, Reason: "closed window"}}
	}
	return picksInWindow(window, limits)
}

// picksInWindow returns the merges that bring the tree of one window's files within limits.
func picksInWindow(window *Tree, limits WindowLimits) []Pick {
	picks := limitRuns(window, limits.Runs, "window runs")
	tinyFiles := fileset.Filter(window.Files(), window.isWorthJoining)
	if len(tinyFiles) <= limits.Files {
		return picks
	}
	slices.SortFunc(tinyFiles, window.Order.byKey)
	var tiny []Run
	for _, f := range tinyFiles {
		tiny = append(tiny, Run{Level: f.Level, Files: []*manifest.File{f}, Size: f.Size})
	}
	return append(picks, Pick{Files: cheapestStretch(tiny, len(tiny)-limits.Files+1), Level: Highest, Reason: "window files"})
}

// limitRuns picks the cheapest merge that leaves no more than so many runs over the key that has the most.
func limitRuns(t *Tree, limit int, reason string) []Pick {
	runs := t.EffectiveRuns()
	depth, key := t.Order.Deepest(filesOf(runs), countOnce)
	if int(depth) <= limit {
		return nil
	}
	coversKey := func(f *manifest.File) bool { return t.Order(f.MinKey, key) <= 0 && t.Order(key, f.MaxKey) <= 0 }
	runs = slices.DeleteFunc(runs, func(run Run) bool { return !slices.ContainsFunc(run.Files, coversKey) })
	return []Pick{{Files: cheapestStretch(runs, len(runs)-limit+1), Level: Highest, Reason: reason}}
}

// cheapestStretch returns the smallest n adjacent runs, with those beside them that are no larger than what is taken.
func cheapestStretch(runs []Run, n int) []*manifest.File {
	start := 0
	for i := 1; i+n <= len(runs); i++ {
		if sizeOf(runs[i:i+n]) < sizeOf(runs[start:start+n]) {
			start = i
		}
	}
	end := start + n
	for {
		size := sizeOf(runs[start:end])
		switch {
		case start > 0 && runs[start-1].Size <= size:
			start--
		case end < len(runs) && runs[end].Size <= size:
			end++
		default:
			return filesOf(runs[start:end])
		}
	}
}
