package lsm

import (
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Place makes a valid pick of a proposal: it finds the level, and adds the files that the rules call for.
func (t *Tree) Place(p Proposal) *Pick {
	pick := &Pick{Files: p.Files, Reason: p.Reason, FileSize: p.FileSize, Drop: p.Drop}
	if p.Drop {
		pick.Files = t.droppable(p.Files)
		return pick
	}
	for {
		n := t.neighboursOf(pick.Files, nil)
		lifted := t
		pick.Level, pick.Lifts = t.levelFor(p.Level, pick.Files, n), nil
		if pick.Level <= 1 && p.Level < 0 && t.ceiling(n) < 1 {
			pick.Lifts = t.liftsAbove(pick.Files)
			lifted = t.Lifted(pick)
			n = lifted.neighboursOf(pick.Files, nil)
			pick.Level = t.levelFor(p.Level, pick.Files, n)
			if pick.Level == 0 {
				lifted = t
				pick.Lifts = nil
				n = t.neighboursOf(pick.Files, nil)
			}
		}
		b := lifted.firstBreach(pick, n)
		if b.files == nil {
			break
		}
		if b.rule == fromOldest {
			pick.Reason = p.Reason + ", from the oldest version"
		}
		pick.Files = Without(t.Files(), Without(t.Files(), slices.Concat(pick.Files, b.files)))
	}
	if p.Fragment > 0 && pick.Level > 0 && !(t.Lookup && slices.ContainsFunc(pick.Files, inLevel0)) {
		t.slice(pick, p.Fragment)
	}
	return pick
}

// ceiling returns the highest level that lies below all older neighbours.
func (t *Tree) ceiling(n neighbours) int {
	level := t.Top
	for _, f := range n.older {
		level = min(level, f.Level-1)
	}
	return level
}

func (t *Tree) levelFor(wanted int, inputs []*manifest.File, n neighbours) int {
	floor := 0
	if wanted == AboveLevel0 || t.Lookup {
		floor = 1
	}
	for _, f := range inputs {
		floor = max(floor, f.Level)
	}
	if wanted >= floor {
		return wanted
	}
	return max(floor, t.ceiling(n))
}

// liftsAbove moves every file that is older than the inputs as far up as it can go.
func (t *Tree) liftsAbove(inputs []*manifest.File) (lifts []Lift) {
	files := t.Files()
	newest := slices.IndexFunc(files, func(f *manifest.File) bool { return contains(inputs, f) })
	for i := len(files) - 1; i > newest; i-- {
		f, level := files[i], t.highestUnread(files[i])
		for j := 0; j < len(files) && level > f.Level; j++ {
			switch other := files[j]; {
			case j == i || !t.Order.Overlap(f, other):
			case j > i:
				level = min(level, other.Level-1)
			case f.Level == 0 && !newer(other, f):
				level = 0
			}
		}
		if level > f.Level && !contains(inputs, f) {
			lifts, files[i] = append(lifts, Lift{f, level}), f.AtLevel(level)
		}
	}
	return lifts
}

// droppable returns those of the files that can go without changing the rows of the rest.
func (t *Tree) droppable(files []*manifest.File) []*manifest.File {
	for {
		revealed := t.revealed(t.neighboursOf(files, nil))
		if len(revealed) == 0 {
			return files
		}
		files = only(files, func(f *manifest.File) bool {
			return !slices.ContainsFunc(revealed, func(other *manifest.File) bool { return t.Order.Overlap(f, other) })
		})
	}
}

// slice cuts a pick down to its first keys that still need merging: about a fragment of each run.
func (t *Tree) slice(p *Pick, fragment int64) {
	var pending []*manifest.File
	for _, section := range t.Order.Sections(p.Files) {
		if len(section) > 1 {
			pending = append(pending, section...)
		}
	}
	depth, total := int64(t.Order.Depth(pending)), SizeOf(pending)
	for _, next := range pending {
		done := SizeOf(only(pending, func(f *manifest.File) bool { return t.Order(f.MaxKey, next.MinKey) < 0 }))
		if done/depth >= fragment && (total-done)/depth >= fragment/2 {
			p.Until, p.Written = next.MinKey, LastWritten(p.Files)
			p.Files = only(p.Files, func(f *manifest.File) bool { return t.Order(f.MinKey, p.Until) < 0 })
			return
		}
	}
}
