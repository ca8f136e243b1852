package lsm

import (
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
)

// Pick is a merge of some files into a level. A [Strategy] says what it wants, and [Tree.Place] makes that valid.
type Pick struct {
	Files []*manifest.File
	// Level is where the output goes. Until the pick is placed, it may be [Highest] or [AboveLevel0].
	Level int
	// Reason is a few words for people, such as "size tier".
	Reason string
	// FileSize, if set, overrides that of the strategy's [Layout].
	FileSize int64
	// SliceSize, if set, limits the merge to a slice: its first keys, with about so many bytes of each run.
	SliceSize int64
	// Drop removes the files with their rows, and merges nothing.
	Drop bool

	// The other fields are set by [Tree.Place], which ignores the values that they had.

	// Lifts move older files up before the merge, so that its output has a level to go to.
	Lifts []Lift
	// Until is set if the pick is a slice. The rows from this key on stay in their levels.
	Until []byte
	// Written is set with Until. It is when the newest row of the whole merge was first written,
	// by which the runs of the next slice can be found again.
	Written time.Time
}

// Levels that a strategy can ask for instead of a number.
const (
	// Highest is as far up as older files allow, which leaves the most room below. That may be level 0.
	Highest = -1
	// AboveLevel0 is like Highest, but takes older files into the merge rather than stay in level 0.
	AboveLevel0 = -2
)

// Lift moves a file up to a level, without reading it.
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

// Lifted returns the tree as it is after a pick's lifts, and before its merge.
func (t *Tree) Lifted(p *Pick) *Tree {
	if len(p.Lifts) == 0 {
		return t
	}
	files := fileset.Without(t.Files(), liftedFiles(p.Lifts))
	for _, lift := range p.Lifts {
		files = append(files, lift.File.AtLevel(lift.Level))
	}
	return t.withFiles(files)
}

// Full picks every file, for the top level. Such a pick is valid without being placed.
func (t *Tree) Full(reason string) *Pick {
	return &Pick{Files: t.Files(), Level: t.Top, Reason: reason}
}
