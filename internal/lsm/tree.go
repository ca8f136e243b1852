// Package lsm decides what to compact. It sees one bucket as levels and runs,
// and maps that metadata to a [Pick] with pure functions; it does no I/O. A
// [Strategy] proposes, [Tree.Place] makes that safe, and [Tree.Validate] checks it.
//
// Level 0 is the newest, and each of its files is a run. Every higher level is
// one run, of files whose keys do not overlap. Up is towards the top level.
package lsm

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// KeyOrder compares two keys as manifests hold them.
type KeyOrder func(a, b []byte) int

// Overlap reports whether two files' key ranges meet.
func (order KeyOrder) Overlap(a, b *manifest.File) bool {
	return order(a.MinKey, b.MaxKey) <= 0 && order(b.MinKey, a.MaxKey) <= 0
}

// ByKey orders files by their first and then their last key.
func (order KeyOrder) ByKey(a, b *manifest.File) int {
	if first := order(a.MinKey, b.MinKey); first != 0 {
		return first
	}
	return order(a.MaxKey, b.MaxKey)
}

// Run is files in key order that do not overlap.
type Run struct {
	Level int
	Files []*manifest.File
	Size  int64
}

// Tree is the live files of one bucket.
type Tree struct {
	Runs  []Run // newest first
	Top   int
	Order KeyOrder
	Rules
}

// NewTree arranges files in runs. Like Java, it adds levels if a file lies above the last.
func NewTree(files []*manifest.File, levels int, order KeyOrder) *Tree {
	t := &Tree{Top: levels - 1, Order: order}
	for _, f := range slices.SortedFunc(slices.Values(files), order.NewestFirst) {
		if n := len(t.Runs); f.Level == 0 || n == 0 || t.Runs[n-1].Level != f.Level {
			t.Runs = append(t.Runs, Run{Level: f.Level})
		}
		run := &t.Runs[len(t.Runs)-1]
		run.Files, run.Size = append(run.Files, f), run.Size+f.Size
		t.Top = max(t.Top, f.Level)
	}
	return t
}

// NewestFirst orders files as runs are listed, and by key within a level.
func (order KeyOrder) NewestFirst(a, b *manifest.File) int {
	switch {
	case a.Level != b.Level:
		return cmp.Compare(a.Level, b.Level)
	case a.Level > 0:
		return order.ByKey(a, b)
	case a.MaxSequence != b.MaxSequence:
		return cmp.Compare(b.MaxSequence, a.MaxSequence)
	}
	return cmp.Or(cmp.Compare(a.MinSequence, b.MinSequence), a.Created().Compare(b.Created()), cmp.Compare(a.Name, b.Name))
}

// Check reports files that overlap within a level.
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

// level0Runs returns the number of runs at level 0.
func (t *Tree) level0Runs() int {
	n := 0
	for n < len(t.Runs) && t.Runs[n].Level == 0 {
		n++
	}
	return n
}

// Files returns every file, newest first.
func (t *Tree) Files() []*manifest.File { return filesOf(t.Runs) }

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
