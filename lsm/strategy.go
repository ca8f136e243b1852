package lsm

import (
	"iter"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// Strategy says which files are worth merging. It need not know what is safe: [Tree.Place] adds the files that must join them.
//
// A strategy keeps no state and does not change the tree. It is asked again after each merge,
// so it must come to a tree in which it picks nothing.
type Strategy interface {
	// Picks lists the merges that are due, most urgent first. They are alternatives, and may share files.
	Picks(t *Tree, now time.Time) []Pick
	// Layout says where the output of any merge is cut into files.
	Layout(t *Tree) Layout
}

// Layout says where output files end. The zero value leaves that to the table's target file size.
type Layout struct {
	// FileSize, if set, is the bytes at which a file ends.
	FileSize int64 `json:",omitempty"`
	// Pivots are keys, in order, that start a new file.
	Pivots [][]byte `json:",omitempty"`
	// Window, if set, starts a new file whenever the first key column, a time, enters another time window of this length.
	Window time.Duration `json:",omitempty"`
}

// Due yields a strategy's picks, placed and so valid, most urgent first. Under Rules.Level0Due it sees to it that
// level 0 is emptied. Carry out only one of them, and then ask again: the first that changes anything, since a pick
// may turn out to leave all its files as they are.
func (t *Tree) Due(s Strategy, now time.Time) iter.Seq[*Pick] {
	return func(yield func(*Pick) bool) {
		picks := s.Picks(t, now)
		if t.Level0Due && t.level0Runs() > 0 {
			picks = t.withLevel0(picks)
		}
		for _, pick := range picks {
			placed := t.Place(pick)
			if len(placed.Files) > 0 && !yield(placed) {
				return
			}
		}
	}
}

// withLevel0 returns picks that empty level 0 as soon as that is cheap.
func (t *Tree) withLevel0(picks []Pick) []Pick {
	level0 := Pick{Files: t.level0Files(), Level: AboveLevel0, Reason: "level 0"}
	for _, pick := range picks {
		if pick.Drop || !fileset.HasLevel0(pick.Files) {
			continue
		}
		// The strategy takes some of level 0 anyway, so its pick takes the rest too.
		pick.Files = fileset.Union(level0.Files, pick.Files)
		if pick.Level <= 0 {
			pick.Level = AboveLevel0
		}
		return []Pick{pick}
	}
	if len(t.Place(level0).Files) > len(level0.Files) {
		// No level is free for level 0. The strategy's picks go first, as they may free one.
		return append(picks, level0)
	}
	return []Pick{level0}
}

// minTinyFiles is how many tiny neighbours are worth a merge of their own.
const minTinyFiles = 8

// joinTiny picks the tiny files that lie side by side in a level. They come from keys that are
// written in order: such files overlap nothing, so they move up and are never merged.
func (t *Tree) joinTiny() (picks []Pick) {
	for _, run := range t.Runs[t.level0Runs():] {
		for end := len(run.Files); end >= minTinyFiles; end-- {
			if tiny := t.tinyTail(run.Files[:end]); len(tiny) >= minTinyFiles {
				picks = append(picks, Pick{Files: tiny, Level: run.Level, Reason: "small files"})
				break
			}
		}
	}
	return picks
}

// tinyTail returns the longest stretch of tiny files at the end in which none has more than half of the bytes.
// So a row's file at least doubles each time that it is joined, and the row is rewritten only a few times.
func (t *Tree) tinyTail(files []*manifest.File) []*manifest.File {
	var size, largest int64
	start := len(files)
	for i := len(files) - 1; i >= 0 && t.isWorthJoining(files[i]); i-- {
		size += files[i].Size
		largest = max(largest, files[i].Size)
		if 2*largest <= size {
			start = i
		}
	}
	return files[start:]
}

func (t *Tree) isWorthJoining(f *manifest.File) bool {
	return t.IsTiny != nil && t.IsTiny(f) && !nametag.HoldsKeptRetracts(f)
}
