package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// SizeRatio is YTsaurus's strategy. Rows are dealt out from level 0, which YTsaurus calls Eden, to ranges of keys.
// Each range merges its own files, so keys that are not written are not rewritten.
type SizeRatio struct {
	// A merge takes from MinFiles to MaxFiles files. In order of size, each is at most Ratio times
	// as large as those before it together, unless they all total no more than Base bytes.
	MinFiles, MaxFiles int
	Base               int64
	Ratio              float64
	// A range above MaxRange bytes splits into some of about DesiredRange, and one below MinRange joins its neighbour.
	MinRange, DesiredRange, MaxRange int64
	// Eden is dealt out once it holds MinEden bytes, but no more than MaxEden bytes and EdenFiles files at once.
	MinEden, MaxEden int64
	EdenFiles        int
}

// Layout implements [Strategy].
func (s SizeRatio) Layout(t *Tree) Layout {
	layout := Layout{FileSize: s.MaxRange}
	for i, files := range s.ranges(t) {
		if i > 0 {
			first, _ := t.Order.Bounds(files)
			layout.Pivots = append(layout.Pivots, first)
		}
	}
	return layout
}

// ranges groups the files above level 0, in key order. Ranges are not stored: no file crosses
// from one to the next, so they can be told from the gaps between files.
func (s SizeRatio) ranges(t *Tree) (ranges [][]*manifest.File) {
	for _, section := range t.Order.Sections(filesOf(t.Runs[t.level0Runs():])) {
		last := len(ranges) - 1
		if last >= 0 && s.shouldJoin(fileset.Size(ranges[last]), fileset.Size(section)) {
			ranges[last] = append(ranges[last], section...)
		} else {
			ranges = append(ranges, section)
		}
	}
	return ranges
}

func (s SizeRatio) shouldJoin(size, nextSize int64) bool {
	return min(size, nextSize) < s.MinRange && size+nextSize <= s.MaxRange
}

// Picks implements [Strategy].
func (s SizeRatio) Picks(t *Tree, _ time.Time) (picks []Pick) {
	for _, files := range s.ranges(t) {
		picks = append(picks, s.picksInRange(t, files)...)
	}
	return append(picks, s.picksInEden(t)...)
}

func (s SizeRatio) picksInRange(t *Tree, files []*manifest.File) (picks []Pick) {
	files = slices.SortedFunc(slices.Values(files), t.Order.NewestFirst)
	files = slices.DeleteFunc(files, nametag.HoldsKeptRetracts)
	size := fileset.Size(files)
	if size > s.MaxRange && t.Order.Depth(files) > 1 {
		partSize := size / max(size/s.DesiredRange, 2)
		// A sixteenth to spare keeps the last rows from making a tiny file of their own.
		picks = append(picks, Pick{Files: files, Level: t.Top, Reason: "range split", FileSize: partSize + partSize/16})
	}
	for _, stretch := range s.stretchesInRatio(files) {
		picks = append(picks, Pick{Files: stretch, Level: Highest, Reason: "range sizes"})
	}
	return picks
}

func (s SizeRatio) picksInEden(t *Tree) (picks []Pick) {
	eden := t.level0Files()
	if fileset.Size(eden) >= s.MinEden {
		oldest := eden[max(len(eden)-s.EdenFiles, 0):]
		for len(oldest) > 1 && fileset.Size(oldest) > s.MaxEden {
			oldest = oldest[1:]
		}
		return []Pick{{Files: oldest, Level: AboveLevel0, Reason: "eden"}}
	}
	if t.LookupCompaction { // It allows no merge within level 0.
		return nil
	}
	for _, stretch := range s.stretchesInRatio(eden) {
		pick := Pick{Files: stretch, Level: 0, Reason: "eden sizes"}
		if t.Order.Depth(eden) == 1 && !slices.ContainsFunc(eden, t.isWorthJoining) {
			// The keys were written in order, so all files can move up without being read.
			pick.Files = eden
			pick.Level = Highest
		}
		picks = append(picks, pick)
	}
	return picks
}

// stretchesInRatio returns each stretch of consecutive files whose sizes allow a merge, the longest first.
func (s SizeRatio) stretchesInRatio(files []*manifest.File) (stretches [][]*manifest.File) {
	for n := min(s.MaxFiles, len(files)); n >= s.MinFiles; n-- {
		for start := 0; start+n <= len(files); start++ {
			if stretch := files[start : start+n]; s.isInRatio(stretch) {
				stretches = append(stretches, stretch)
			}
		}
	}
	return stretches
}

func (s SizeRatio) isInRatio(files []*manifest.File) bool {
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
