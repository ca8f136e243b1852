package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Pick is a merge of these files into that level.
type Pick struct {
	Files  []*manifest.File
	Level  int
	Reason string
	// Lifts move other files up first, to make room.
	Lifts []Lift
	// Until, if set, makes it a slice: the rows from this key on stay in their levels.
	// Written is then when the newest row of all slices was written.
	Until   []byte
	Written time.Time
	// FileSize and Drop are the proposal's.
	FileSize int64
	Drop     bool
}

// Lift moves a file up, unread.
type Lift struct {
	File  *manifest.File
	Level int
}

func liftedFiles(lifts []Lift) (files []*manifest.File) {
	for _, lift := range lifts {
		files = append(files, lift.File)
	}
	return files
}

// Lifted returns the tree after a pick's lifts.
func (t *Tree) Lifted(p *Pick) *Tree {
	if len(p.Lifts) == 0 {
		return t
	}
	files := Without(t.Files(), liftedFiles(p.Lifts))
	for _, lift := range p.Lifts {
		files = append(files, lift.File.AtLevel(lift.Level))
	}
	lifted := NewTree(files, t.Top+1, t.Order)
	lifted.Rules = t.Rules
	return lifted
}

// Full picks every run, for the top level.
func (t *Tree) Full(reason string) *Pick {
	return &Pick{Files: t.Files(), Level: t.Top, Reason: reason}
}

// Split returns two picks that can stand in for one, and run side by side. low takes just levels 0 and 1
// as far up as they can go; upper takes the pick's other files. Either is nil if it would have nothing to do.
func (t *Tree) Split(p *Pick) (low, upper *Pick) {
	n := slices.IndexFunc(t.Runs, func(run Run) bool { return run.Level > 1 })
	if n < 0 {
		return nil, nil
	}
	if n > 0 && t.Runs[0].Level < t.Runs[n].Level-1 {
		low = t.Place(Proposal{Files: filesOf(t.Runs[:n]), Level: t.Runs[n].Level - 1, Reason: "level 0"})
	}
	isLow := func(f *manifest.File) bool { return f.Level <= 1 }
	if !slices.ContainsFunc(p.Files, isLow) {
		return low, p
	}
	// One run alone would free no level, so the next joins it.
	files := Without(p.Files, filesOf(t.Runs[:n]))
	if t.Order.Depth(files) < 2 {
		if n+1 == len(t.Runs) {
			return low, nil
		}
		files = union(files, filesOf(t.Runs[n:n+2]))
	}
	if upper = t.Place(Proposal{Files: files, Level: Highest, Reason: p.Reason, FileSize: p.FileSize}); slices.ContainsFunc(upper.Files, isLow) {
		return low, nil
	}
	return low, upper
}

// Batches cuts files of a pick into units of work, in key order. Files that overlap, and the small ones, collect
// in a batch; a larger file that overlaps nothing stands alone. A batch of one file can move up as it is.
// No batch reaches across a file that stays in the output level, nor across a gap that isCut.
func (t *Tree) Batches(p *Pick, files []*manifest.File, isSmall func(*manifest.File) bool, isCut func(last, next []byte) bool) (batches [][]*manifest.File) {
	staying := only(Without(t.Files(), p.Files), func(f *manifest.File) bool { return f.Level == p.Level && f.Level > 0 })
	var last []byte // of the batch that is open
	for _, section := range t.Order.Sections(files) {
		span := t.Order.span(section)
		for ; len(staying) > 0 && t.Order(staying[0].MinKey, span.MinKey) < 0; staying = staying[1:] {
			last = nil
		}
		alone := len(section) == 1 && !isSmall(section[0])
		if alone || last == nil || isCut(last, span.MinKey) {
			batches = append(batches, nil)
		}
		batches[len(batches)-1], last = append(batches[len(batches)-1], section...), span.MaxKey
		if alone {
			last = nil
		}
	}
	return batches
}
