package lsm

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

// Place returns a valid pick for one that a strategy wants: it finds the level, and adds the files that the rules call for.
// The files must be the tree's, and the level no higher than its top. A level below one of the files counts as [Highest].
//
// A pick that drops files gains none. It loses those that other rows depend on, which may be all.
func (t *Tree) Place(wanted Pick) *Pick {
	pick := &Pick{Files: wanted.Files, Reason: wanted.Reason, FileSize: wanted.FileSize, SliceSize: wanted.SliceSize, Drop: wanted.Drop}
	if pick.Drop {
		pick.Files = t.droppable(pick.Files)
		return pick
	}
	// Each file that joins the pick has neighbours of its own, and may change the level.
	for {
		lifted, n := t.findLevel(pick, wanted.Level)
		v := lifted.firstViolation(pick, n)
		if len(v.files) == 0 {
			break
		}
		if v.rule == ruleFoldFromOldest {
			pick.Reason = wanted.Reason + ", from the oldest version"
		}
		pick.Files = fileset.Intersection(t.Files(), slices.Concat(pick.Files, v.files))
	}
	if pick.SliceSize > 0 && pick.Level > 0 && !t.showsLevel0(pick) {
		t.slice(pick)
	}
	return pick
}

// findLevel sets a pick's Level and Lifts. It returns the tree after those lifts, and the pick's neighbours in that tree.
func (t *Tree) findLevel(pick *Pick, wanted int) (*Tree, neighbours) {
	n := t.neighboursOf(pick.Files, nil)
	pick.Level = t.levelFor(wanted, pick.Files, n)
	pick.Lifts = nil
	lacksRoom := wanted < 0 && pick.Level <= 1 && t.ceiling(n) < 1
	if !lacksRoom {
		return t, n
	}
	pick.Lifts = t.liftsAbove(pick.Files)
	lifted := t.Lifted(pick)
	liftedNeighbours := lifted.neighboursOf(pick.Files, nil)
	pick.Level = t.levelFor(wanted, pick.Files, liftedNeighbours)
	if pick.Level == 0 { // The lifts freed no level.
		pick.Lifts = nil
		return t, n
	}
	return lifted, liftedNeighbours
}

// ceiling returns the highest level that lies below all older neighbours.
func (t *Tree) ceiling(n neighbours) int {
	level := t.Top
	for _, f := range n.older {
		level = min(level, f.Level-1)
	}
	return level
}

// levelFor returns the wanted level if the inputs can go there, and otherwise the highest that they can.
func (t *Tree) levelFor(wanted int, inputs []*manifest.File, n neighbours) int {
	lowest := 0
	if wanted == AboveLevel0 || t.LookupCompaction {
		lowest = 1
	}
	for _, f := range inputs {
		lowest = max(lowest, f.Level) // No row moves down.
	}
	if wanted >= lowest {
		return wanted
	}
	return max(lowest, t.ceiling(n))
}

// liftsAbove moves every file that is older than the newest input as far up as it can go, the oldest first.
func (t *Tree) liftsAbove(inputs []*manifest.File) (lifts []Lift) {
	files := t.Files()
	newestInput := slices.IndexFunc(files, func(f *manifest.File) bool { return fileset.Contains(inputs, f) })
	for i := len(files) - 1; i > newestInput; i-- {
		f := files[i]
		level := t.highestLift(files, i)
		if level > f.Level && !fileset.Contains(inputs, f) {
			lifts = append(lifts, Lift{File: f, Level: level})
			files[i] = f.AtLevel(level)
		}
	}
	return lifts
}

// highestLift returns how far up files[i] can go, among files that are newest first. If it cannot move, that is at most its own level.
func (t *Tree) highestLift(files []*manifest.File, i int) int {
	f := files[i]
	level := t.highestUnread(f)
	for j := 0; j < len(files) && level > f.Level; j++ {
		other := files[j]
		if j == i || !t.Order.Overlap(f, other) {
			continue
		}
		if j > i {
			level = min(level, other.Level-1) // It must stay below an older file.
		} else if f.Level == 0 && !isNewer(other, f) {
			level = 0 // Their rows interleave in age, which only level 0 allows.
		}
	}
	return level
}

// droppable returns those of the files that can go without changing the rows of the rest.
func (t *Tree) droppable(files []*manifest.File) []*manifest.File {
	for {
		dependents := t.dependents(t.neighboursOf(files, nil))
		if len(dependents) == 0 {
			return files
		}
		files = fileset.Filter(files, func(f *manifest.File) bool {
			return !slices.ContainsFunc(dependents, func(other *manifest.File) bool { return t.Order.Overlap(f, other) })
		})
	}
}

// slice cuts a pick down to its first keys that still need merging, about SliceSize of each run.
// It leaves the pick whole if less than half a slice would remain.
func (t *Tree) slice(p *Pick) {
	var unmerged []*manifest.File // by their first keys
	for _, section := range t.Order.Sections(p.Files) {
		if len(section) > 1 {
			unmerged = append(unmerged, section...)
		}
	}
	runs := int64(t.Order.Depth(unmerged))
	total := fileset.Size(unmerged)
	for _, next := range unmerged {
		until := next.MinKey
		before := fileset.Size(fileset.Filter(unmerged, func(f *manifest.File) bool { return t.Order(f.MaxKey, until) < 0 }))
		if before/runs >= p.SliceSize && (total-before)/runs >= p.SliceSize/2 {
			p.Until = until
			p.Written = nametag.LastWritten(p.Files)
			p.Files = fileset.Filter(p.Files, func(f *manifest.File) bool { return t.Order(f.MinKey, until) < 0 })
			return
		}
	}
}
