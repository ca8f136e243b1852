package lsm

import (
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// Run is files whose keys do not overlap.
type Run struct {
	Level int
	Files []*manifest.File
	// Size is the bytes of the files.
	Size int64
}

// Tree is the live files of one bucket. Its methods change neither it nor the files.
type Tree struct {
	// Runs is newest first. The files of each are in key order.
	Runs []Run
	// Top is the number of the last level.
	Top   int
	Order KeyOrder
	Rules
}

// NewTree arranges files in runs, in a tree with so many levels. Like Java, it adds levels if a file lies above the last.
// The tree's Rules are for the caller to set.
func NewTree(files []*manifest.File, levels int, order KeyOrder) *Tree {
	t := &Tree{Top: levels - 1, Order: order}
	for _, f := range slices.SortedFunc(slices.Values(files), order.NewestFirst) {
		if f.Level == 0 || len(t.Runs) == 0 || t.Runs[len(t.Runs)-1].Level != f.Level {
			t.Runs = append(t.Runs, Run{Level: f.Level})
		}
		run := &t.Runs[len(t.Runs)-1]
		run.Files = append(run.Files, f)
		run.Size += f.Size
		t.Top = max(t.Top, f.Level)
	}
	return t
}

// withFiles returns a tree with the same levels and rules, and other files.
func (t *Tree) withFiles(files []*manifest.File) *Tree {
	other := NewTree(files, t.Top+1, t.Order)
	other.Rules = t.Rules
	return other
}

// Check reports files that overlap within a level above 0, which no valid pick brings about.
func (t *Tree) Check() error {
	for _, run := range t.Runs {
		for i := 1; i < len(run.Files); i++ {
			a, b := run.Files[i-1], run.Files[i]
			if t.Order(a.MaxKey, b.MinKey) >= 0 {
				return fmt.Errorf("%s and %s overlap in level %d", a.Name, b.Name, run.Level)
			}
		}
	}
	return nil
}

// Files returns every file, newest first, in a new slice.
func (t *Tree) Files() []*manifest.File { return filesOf(t.Runs) }

// EffectiveRuns returns the runs as a strategy should count them, newest first. It differs from Runs in two ways,
// and a strategy that ignored them could pick the same files for ever. Kept retracts are left out, since no merge
// would be rid of them. And the files that one merge has left in level 0 are one run.
func (t *Tree) EffectiveRuns() (runs []Run) {
	for _, run := range t.Runs {
		files := slices.DeleteFunc(slices.Clone(run.Files), nametag.HoldsKeptRetracts)
		if len(files) == 0 {
			continue
		}
		if len(runs) > 0 && run.Level == 0 {
			last := &runs[len(runs)-1]
			if joined := slices.Concat(last.Files, files); t.isMergedRun(joined) {
				last.Files = joined
				last.Size += run.Size
				continue
			}
		}
		runs = append(runs, Run{Level: run.Level, Files: files, Size: fileset.Size(files)})
	}
	return runs
}

// isMergedRun reports files that compactions wrote, and that share no keys.
func (t *Tree) isMergedRun(files []*manifest.File) bool {
	return !slices.ContainsFunc(files, (*manifest.File).Appended) && t.Order.Depth(files) == 1
}

// level0Runs returns the number of runs at level 0.
func (t *Tree) level0Runs() int {
	n := 0
	for n < len(t.Runs) && t.Runs[n].Level == 0 {
		n++
	}
	return n
}

// level0Files returns the files at level 0, newest first.
func (t *Tree) level0Files() []*manifest.File { return filesOf(t.Runs[:t.level0Runs()]) }

func filesOf(runs []Run) (files []*manifest.File) {
	for _, run := range runs {
		files = append(files, run.Files...)
	}
	return files
}

func sizeOf(runs []Run) (size int64) {
	for _, run := range runs {
		size += run.Size
	}
	return size
}

func lastCreated(files []*manifest.File) time.Time {
	return slices.MaxFunc(files, func(a, b *manifest.File) int { return a.Created().Compare(b.Created()) }).Created()
}
