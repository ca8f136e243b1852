package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// Incremental is ScyllaDB's size-tiered strategy with large merges committed slice by slice.
// A slice takes every version of its keys at once, so no deleted row comes back midway.
type Incremental struct {
	// Tiers chooses the runs.
	Tiers SizeTiered
	// SliceSize is how many bytes of each run a slice takes. ScyllaDB calls that a fragment.
	SliceSize int64
}

// Layout implements [Strategy].
func (Incremental) Layout(*Tree) Layout { return Layout{} }

// Picks implements [Strategy].
func (s Incremental) Picks(t *Tree, now time.Time) []Pick {
	picks := append(unfinishedMerges(t.EffectiveRuns()), s.Tiers.Picks(t, now)...)
	for i := range picks {
		picks[i].SliceSize = s.SliceSize
	}
	return picks
}

// unfinishedMerges picks the rest of each merge that has had a slice. The slice has changed the sizes of the runs, so
// they are no longer one tier. They are found by age: they lie below the slice's output, and have no newer rows than it.
func unfinishedMerges(runs []Run) (picks []Pick) {
	for end, run := range runs {
		output := fileset.Filter(run.Files, func(f *manifest.File) bool { return nametag.Of(f).Slice })
		if len(output) == 0 {
			continue
		}
		written := nametag.LastWritten(output)
		start := slices.IndexFunc(runs[:end], func(r Run) bool { return !nametag.LastWritten(r.Files).After(written) })
		if start >= 0 {
			picks = append(picks, Pick{Files: filesOf(runs[start : end+1]), Level: run.Level, Reason: "next slice"})
		}
	}
	return picks
}
