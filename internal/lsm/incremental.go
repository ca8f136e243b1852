package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Incremental is ScyllaDB's size-tiered strategy with large merges committed slice by slice. A slice takes
// every version of its keys at once, so no row comes back midway.
type Incremental struct {
	Tiers SizeTiered
	// Fragment is how much of each run a slice takes.
	Fragment int64
}

// Propose implements [Strategy].
func (s Incremental) Propose(t *Tree, now time.Time) []Proposal {
	proposals := append(unfinished(t.sortedRuns()), s.Tiers.Propose(t, now)...)
	for i := range proposals {
		proposals[i].Fragment = s.Fragment
	}
	return proposals
}

// Layout implements [Strategy].
func (Incremental) Layout(*Tree) Layout { return Layout{} }

// unfinished proposes to go on with the merges that have had a slice. Their runs are no longer of one tier,
// but they are those below the slice whose rows are no newer than it.
func unfinished(runs []Run) (proposals []Proposal) {
	for end, run := range runs {
		done := only(run.Files, func(f *manifest.File) bool { return MarkOf(f).Slice })
		if len(done) == 0 {
			continue
		}
		written := LastWritten(done)
		if start := slices.IndexFunc(runs[:end], func(r Run) bool { return !LastWritten(r.Files).After(written) }); start >= 0 {
			proposals = append(proposals, Proposal{Files: filesOf(runs[start : end+1]), Level: run.Level, Reason: "next slice"})
		}
	}
	return proposals
}
