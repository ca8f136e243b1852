package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// SizeRatio is YTsaurus's strategy. Level 0 is Eden, from which rows are dealt out to ranges of keys;
// each range merges its own files, so keys that are not written are not rewritten.
type SizeRatio struct {
	// A merge takes from MinFiles to MaxFiles. In order of size, each is at most Ratio
	// times those before it, or together with them no more than Base.
	MinFiles, MaxFiles int
	Base               int64
	Ratio              float64
	// A range above MaxRange splits into some of about DesiredRange, and one below MinRange joins its neighbour.
	MinRange, DesiredRange, MaxRange int64
	// Eden is dealt out once it holds MinEden, but no more than MaxEden and EdenFiles at once.
	MinEden, MaxEden int64
	EdenFiles        int
}

// Layout implements [Strategy].
func (s SizeRatio) Layout(t *Tree) Layout {
	layout := Layout{FileSize: s.MaxRange}
	for i, files := range s.ranges(t) {
		if i > 0 {
			layout.Pivots = append(layout.Pivots, t.Order.span(files).MinKey)
		}
	}
	return layout
}

// ranges groups the files above level 0, in key order. The pivots between them need no keeping: no file crosses one.
func (s SizeRatio) ranges(t *Tree) (ranges [][]*manifest.File) {
	for _, section := range t.Order.Sections(filesOf(t.Runs[t.level0Runs():])) {
		if n := len(ranges); n > 0 {
			last, size := SizeOf(ranges[n-1]), SizeOf(section)
			if min(last, size) < s.MinRange && last+size <= s.MaxRange {
				ranges[n-1] = append(ranges[n-1], section...)
				continue
			}
		}
		ranges = append(ranges, section)
	}
	return ranges
}

// Propose implements [Strategy].
func (s SizeRatio) Propose(t *Tree, _ time.Time) (proposals []Proposal) {
	for _, files := range s.ranges(t) {
		files = slices.DeleteFunc(slices.SortedFunc(slices.Values(files), t.Order.NewestFirst), HoldsKeptRetracts)
		if size := SizeOf(files); size > s.MaxRange && t.Order.Depth(files) > 1 {
			parts := max(size/s.DesiredRange, 2)
			proposals = append(proposals, Proposal{Files: files, Level: t.Top, Reason: "range split", FileSize: size/parts + size/parts/16})
		}
		for _, batch := range s.batches(files) {
			proposals = append(proposals, Proposal{Files: batch, Level: Highest, Reason: "range sizes"})
		}
	}
	eden := filesOf(t.Runs[:t.level0Runs()])
	if SizeOf(eden) >= s.MinEden {
		oldest := eden[max(len(eden)-s.EdenFiles, 0):]
		for len(oldest) > 1 && SizeOf(oldest) > s.MaxEden {
			oldest = oldest[1:]
		}
		return append(proposals, Proposal{Files: oldest, Level: AboveLevel0, Reason: "eden"})
	}
	if t.Lookup {
		return proposals
	}
	for _, batch := range s.batches(eden) {
		p := Proposal{Files: batch, Level: 0, Reason: "eden sizes"}
		if t.Order.Depth(eden) == 1 && !slices.ContainsFunc(eden, t.isTiny) { // Ordered data can leave unread.
			p.Files, p.Level = eden, Highest
		}
		proposals = append(proposals, p)
	}
	return proposals
}

// batches returns the stretches of files that pass the rule, the longest first.
func (s SizeRatio) batches(files []*manifest.File) (batches [][]*manifest.File) {
	for n := min(s.MaxFiles, len(files)); n >= s.MinFiles; n-- {
		for start := 0; start+n <= len(files); start++ {
			if s.allows(files[start : start+n]) {
				batches = append(batches, files[start:start+n])
			}
		}
	}
	return batches
}

func (s SizeRatio) allows(files []*manifest.File) bool {
	var sizes []int64
	for _, f := range files {
		sizes = append(sizes, f.Size)
	}
	slices.Sort(sizes)
	sum := sizes[0]
	for _, size := range sizes[1:] {
		if sum+size > s.Base && float64(size) > s.Ratio*float64(sum) {
			return false
		}
		sum += size
	}
	return true
}
