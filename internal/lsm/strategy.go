package lsm

import (
	"iter"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Strategy says which files are worth merging. It need not know what is safe: [Tree.Place] adds the files that must join them.
type Strategy interface {
	// Propose lists the merges that are due, most urgent first.
	Propose(t *Tree, now time.Time) []Proposal
	// Layout says where the output of any merge is cut into files.
	Layout(t *Tree) Layout
}

// Levels that a proposal can ask for instead of a number.
const (
	// Highest is as far up as older files allow, which leaves the most room below. If that is nowhere, it is level 0.
	Highest = -1
	// AboveLevel0 is the same, but takes older files along rather than stay in level 0.
	AboveLevel0 = -2
)

// Proposal is a merge that a strategy wants.
type Proposal struct {
	Files  []*manifest.File
	Level  int
	Reason string
	// FileSize, if set, overrides the layout's.
	FileSize int64
	// Fragment, if set, limits the merge to a slice of the keys with about so many bytes of each run.
	Fragment int64
	// Drop removes the files instead.
	Drop bool
}

// Layout says where output files end. The zero value leaves that to the table's target size.
type Layout struct {
	FileSize int64 `json:",omitempty"`
	// Pivots are keys, in order, that start a new file.
	Pivots [][]byte `json:",omitempty"`
	// Window starts a new file whenever the first key column, a time, enters another window of this length.
	Window time.Duration `json:",omitempty"`
}

// Picks yields what a strategy has due, most urgent first. A pick may turn out to leave all its files as they are.
func (t *Tree) Picks(s Strategy, now time.Time) iter.Seq[*Pick] {
	return func(yield func(*Pick) bool) {
		proposals := s.Propose(t, now)
		if t.Level0Due && t.level0Runs() > 0 {
			proposals = t.withLevel0(proposals)
		}
		for _, p := range proposals {
			if pick := t.Place(p); len(pick.Files) > 0 && !yield(pick) {
				return
			}
		}
	}
}

// withLevel0 puts first a proposal that empties level 0, unless others have to make room for it.
func (t *Tree) withLevel0(proposals []Proposal) []Proposal {
	level0 := Proposal{Files: filesOf(t.Runs[:t.level0Runs()]), Level: AboveLevel0, Reason: "level 0"}
	if at := slices.IndexFunc(proposals, func(p Proposal) bool { return !p.Drop && slices.ContainsFunc(p.Files, inLevel0) }); at >= 0 {
		p := proposals[at]
		p.Files = union(level0.Files, p.Files)
		if p.Level <= 0 {
			p.Level = AboveLevel0
		}
		return []Proposal{p}
	}
	if len(t.Place(level0).Files) > len(level0.Files) {
		return append(proposals, level0)
	}
	return []Proposal{level0}
}

// sortedRuns returns what strategies weigh: the runs without kept retracts, which no merge
// would rid them of, and with the files that one merge left in level 0 as one run.
func (t *Tree) sortedRuns() (runs []Run) {
	for _, run := range t.Runs {
		files := slices.DeleteFunc(slices.Clone(run.Files), HoldsKeptRetracts)
		switch n := len(runs); {
		case len(files) == 0:
		case n > 0 && run.Level == 0 && t.Order.IsMergedRun(slices.Concat(runs[n-1].Files, files)):
			runs[n-1].Files, runs[n-1].Size = append(runs[n-1].Files, files...), runs[n-1].Size+run.Size
		default:
			runs = append(runs, Run{run.Level, files, SizeOf(files)})
		}
	}
	return runs
}

// joinTiny proposes to join neighbours that ordered data has left in a level, once there
// are enough. None may be half of the result, so a row is rewritten only a few times.
func (t *Tree) joinTiny() (proposals []Proposal) {
	const enough = 8
	for _, run := range t.Runs[t.level0Runs():] {
		for end := len(run.Files); end >= enough; end-- {
			var size, largest int64
			start := end
			for i := end - 1; i >= 0 && t.isTiny(run.Files[i]); i-- {
				size, largest = size+run.Files[i].Size, max(largest, run.Files[i].Size)
				if 2*largest <= size {
					start = i
				}
			}
			if end-start >= enough {
				proposals = append(proposals, Proposal{Files: run.Files[start:end], Level: run.Level, Reason: "small files"})
				break
			}
		}
	}
	return proposals
}

func (t *Tree) isTiny(f *manifest.File) bool {
	return t.Tiny != nil && t.Tiny(f) && !HoldsKeptRetracts(f)
}
