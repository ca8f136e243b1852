package lsm

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Mark is what a compaction notes in the names of its files, as manifests have no field for it:
//
//	data-tamp_w1766342300000_m1766341000000_y4711_retracts-<uuid>-0.parquet
type Mark struct {
	// Written is when the newest of the rows was first written, which a rewrite does not change.
	Written time.Time
	// Retracts with a sequence number below YoungFrom were written by Milestone, if that is set.
	Milestone time.Time `json:",omitzero"`
	YoungFrom int64     `json:",omitempty"`
	// Slice is set on the output of a merge that had more slices to go.
	Slice bool `json:",omitempty"`
	// Kept is set on retracts that were set aside below the top level.
	Kept bool `json:",omitempty"`
}

const markStart, sliceWord, keptWord = "tamp_", "slice", "retracts"

// String returns the part of a file's name that follows the table's prefix.
func (m Mark) String() string {
	text := fmt.Sprint(markStart, "w", max(m.Written.UnixMilli(), 0))
	if !m.Milestone.IsZero() {
		text += fmt.Sprint("_m", max(m.Milestone.UnixMilli(), 0), "_y", max(m.YoungFrom, 0))
	}
	if m.Slice {
		text += "_" + sliceWord
	}
	if m.Kept {
		text += "_" + keptWord
	}
	return text + "-"
}

// MarkOf reads a file's name. The rows of a file without a mark count as written when the file was.
func MarkOf(f *manifest.File) Mark {
	at := strings.LastIndex(f.Name, markStart+"w")
	if at < 0 {
		return Mark{Written: f.Created()}
	}
	var m Mark
	text, _, _ := strings.Cut(f.Name[at+len(markStart):], "-")
	for word := range strings.SplitSeq(text, "_") {
		switch n, err := strconv.ParseInt(word[min(len(word), 1):], 10, 64); {
		case word == sliceWord:
			m.Slice = true
		case word == keptWord:
			m.Kept = true
		case err != nil:
		case word[0] == 'w':
			m.Written = time.UnixMilli(n)
		case word[0] == 'm':
			m.Milestone = time.UnixMilli(n)
		case word[0] == 'y':
			m.YoungFrom = n
		}
	}
	if m.Written.IsZero() { // The table's own prefix looks like a mark.
		return Mark{Written: f.Created()}
	}
	return m
}

// HoldsKeptRetracts reports a file of retracts that were set aside. None of its keys is in the top level.
func HoldsKeptRetracts(f *manifest.File) bool {
	return f.Level > 0 && f.Retracts != nil && *f.Retracts == f.Rows && MarkOf(f).Kept
}

// LastWritten returns when the newest row of some files was first written.
func LastWritten(files []*manifest.File) (last time.Time) {
	for _, f := range files {
		if written := MarkOf(f).Written; written.After(last) {
			last = written
		}
	}
	return last
}

// YoungFrom returns a sequence number below which all retracts of the files were written by a time.
func YoungFrom(files []*manifest.File, by time.Time) int64 {
	from := int64(math.MaxInt64)
	for _, f := range files {
		switch m := MarkOf(f); {
		case !f.MayHoldRetracts(), !m.Written.After(by):
		case !m.Milestone.IsZero() && !m.Milestone.After(by):
			from = min(from, m.YoungFrom)
		default:
			from = min(from, f.MinSequence)
		}
	}
	return from
}

// NextMilestone returns the time worth noting in the output of a merge, so that its old retracts can go
// although new ones keep joining them. Those written by cutoff are old; dropsOld says that this merge drops them.
func NextMilestone(files []*manifest.File, cutoff time.Time, dropsOld bool) time.Time {
	var times []time.Time
	for _, f := range files {
		m := MarkOf(f)
		if f.MayHoldRetracts() {
			times = append(times, m.Written, m.Milestone)
		}
	}
	times = slices.DeleteFunc(times, func(at time.Time) bool { return at.IsZero() || dropsOld && !at.After(cutoff) })
	if len(times) == 0 {
		return time.Time{}
	}
	return slices.MaxFunc([]time.Time{slices.MinFunc(times, time.Time.Compare), cutoff}, time.Time.Compare)
}
