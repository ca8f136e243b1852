package lsm

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// TimeWindow is the strategy of ScyllaDB and GreptimeDB for time series: files merge only with those of
// their window, and a window that has closed becomes one run and is left alone until it expires.
type TimeWindow struct {
	Window time.Duration
	// Spans gives the times in each file's rows. If it is nil, files go by when they were written.
	Spans map[string]Span
	// Latest is then the span of the rows that the table got last.
	Latest Span
	// ByKey is set if the time is the first key column, so that windows are ranges of keys.
	ByKey bool
	// Active limits the windows that are being written, and Inactive the others.
	Active, Inactive WindowLimits
	// Lifetime, if set, is how long after its end a window is dropped, but for the files with retracts younger than TombstoneLifetime.
	Lifetime, TombstoneLifetime time.Duration
}

// WindowLimits are the most overlapping runs, and the most tiny files, that a window may have.
type WindowLimits struct{ Runs, Files int }

// Span is the least and the greatest time of some rows, in milliseconds since 1970.
type Span struct {
	Min, Max int64
	// Partial is set if some rows have no time.
	Partial bool
}

// NoSpan is the span of rows whose times are unknown.
var NoSpan = Span{math.MaxInt64, math.MinInt64, true}

// With returns the span of the rows of both.
func (s Span) With(other Span) Span {
	return Span{min(s.Min, other.Min), max(s.Max, other.Max), s.Partial || other.Partial}
}

// InferWindow returns the shortest of GreptimeDB's windows that covers a span.
func InferWindow(span Span) time.Duration {
	const day, year = 24 * time.Hour, 365 * 24 * time.Hour
	for _, window := range []time.Duration{time.Hour, 2 * time.Hour, 12 * time.Hour, day, 7 * day, year} {
		if float64(span.Max)-float64(span.Min) <= float64(window.Milliseconds()) {
			return window
		}
	}
	return 10 * year
}

// WindowOf numbers the window of a time. Window 0 starts in 1970, by UTC.
func WindowOf(millis int64, window time.Duration) int64 {
	if millis < 0 {
		return (millis+1)/window.Milliseconds() - 1
	}
	return millis / window.Milliseconds()
}

// Layout implements [Strategy].
func (s TimeWindow) Layout(*Tree) Layout {
	if s.ByKey {
		return Layout{Window: s.Window}
	}
	return Layout{}
}

// spanOf returns the times by which a file gets its window.
func (s TimeWindow) spanOf(f *manifest.File) Span {
	if s.Spans != nil {
		return s.Spans[f.Name]
	}
	written := MarkOf(f).Written.UnixMilli()
	return Span{Min: written, Max: written}
}

// windows gives each file the window of its latest time. It cannot be earlier than that of an
// older file that it overlaps, or merging that window would take all those between along.
func (s TimeWindow) windows(t *Tree) map[int64][]*manifest.File {
	files, windows := t.Files(), map[int64][]*manifest.File{}
	numbers := make([]int64, len(files))
	for i, f := range slices.Backward(files) {
		numbers[i] = WindowOf(s.spanOf(f).Max, s.Window)
		for j := i + 1; j < len(files) && f.Level < t.Top; j++ {
			if numbers[j] > numbers[i] && t.Order.Overlap(f, files[j]) {
				numbers[i] = numbers[j]
			}
		}
		windows[numbers[i]] = append(windows[numbers[i]], f)
	}
	return windows
}

// firstActive returns the earliest window that is being written. Late rows keep the one before the latest open.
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

// Propose implements [Strategy].
func (s TimeWindow) Propose(t *Tree, now time.Time) (proposals []Proposal) {
	windows := s.windows(t)
	firstActive := s.firstActive(now)
	var expired, closed []*manifest.File
	for _, number := range slices.Sorted(maps.Keys(windows)) {
		files, limits := windows[number], s.Active
		if s.Lifetime > 0 && number < WindowOf(now.Add(-s.Lifetime).UnixMilli(), s.Window) {
			expired = append(expired, only(files, func(f *manifest.File) bool {
				return !s.spanOf(f).Partial && !s.heldUntil(f).After(now)
			})...)
		}
		if number < firstActive {
			closed, limits = append(closed, files...), s.Inactive
		}
		proposals = append(proposals, t.within(files).keepTo(limits, number < firstActive)...)
	}
	// Where windows overlap in their keys, each takes a level.
	proposals = append(proposals, t.within(closed).fewerRuns(max(t.Top-1, 1), "too many windows")...)
	if len(expired) > 0 {
		proposals = slices.Insert(proposals, 0, Proposal{Files: expired, Drop: true, Reason: "expired window"})
	}
	return proposals
}

// heldUntil returns when a file's retracts stop keeping it from expiry, or the zero time.
func (s TimeWindow) heldUntil(f *manifest.File) time.Time {
	if !f.MayHoldRetracts() || s.TombstoneLifetime == 0 {
		return time.Time{}
	}
	return MarkOf(f).Written.Add(s.TombstoneLifetime)
}

// NextChange returns when time alone may close or expire a window, or the zero time.
func (s TimeWindow) NextChange(t *Tree, now time.Time) (next time.Time) {
	consider := func(at time.Time) {
		if at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	for number, files := range s.windows(t) {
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

// within returns the tree of just some files.
func (t *Tree) within(files []*manifest.File) *Tree {
	part := NewTree(files, t.Top+1, t.Order)
	part.Rules = t.Rules
	return part
}

func (t *Tree) keepTo(limits WindowLimits, closed bool) []Proposal {
	runs := t.sortedRuns()
	if closed && limits.Runs == 1 && (len(runs) > 1 || len(runs) == 1 && runs[0].Level == 0) {
		return []Proposal{{Files: filesOf(runs), Level: Highest, Reason: "closed window"}}
	}
	proposals := t.fewerRuns(limits.Runs, "window runs")
	var tiny []Run
	for _, f := range slices.SortedFunc(slices.Values(only(t.Files(), t.isTiny)), t.Order.ByKey) {
		tiny = append(tiny, Run{f.Level, []*manifest.File{f}, f.Size})
	}
	if len(tiny) > limits.Files {
		proposals = append(proposals, Proposal{Files: cheapest(tiny, len(tiny)-limits.Files+1), Level: Highest, Reason: "window files"})
	}
	return proposals
}

// fewerRuns proposes the cheapest merge that leaves no more than so many runs over the key that has the most.
func (t *Tree) fewerRuns(limit int, reason string) []Proposal {
	runs := t.sortedRuns()
	depth, key := t.Order.Deepest(filesOf(runs), func(*manifest.File) int64 { return 1 })
	if int(depth) <= limit {
		return nil
	}
	point := &manifest.File{MinKey: key, MaxKey: key}
	runs = slices.DeleteFunc(runs, func(run Run) bool {
		return !slices.ContainsFunc(run.Files, func(f *manifest.File) bool { return t.Order.Overlap(f, point) })
	})
	return []Proposal{{Files: cheapest(runs, len(runs)-limit+1), Level: Highest, Reason: reason}}
}

// cheapest returns the smallest n adjacent runs, with those beside them that are no larger than what is taken.
func cheapest(runs []Run, n int) []*manifest.File {
	start := 0
	for i := 1; i+n <= len(runs); i++ {
		if sizeOf(runs[i:i+n]) < sizeOf(runs[start:start+n]) {
			start = i
		}
	}
	for end := start + n; ; {
		switch size := sizeOf(runs[start:end]); {
		case start > 0 && runs[start-1].Size <= size:
			start--
		case end < len(runs) && runs[end].Size <= size:
			end++
		default:
			return filesOf(runs[start:end])
		}
	}
}
