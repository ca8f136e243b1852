package merge

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// Diff is a way to make a changelog during a merge.
type Diff uint8

const (
	// NoDiff makes none.
	NoDiff Diff = iota
	// DiffLevel0 compares each key that has a row in level 0 with its newest row above that.
	DiffLevel0
	// DiffTop compares each key with its row at Rules.Top.
	DiffTop
)

// Rules say what a merge makes of the versions of a key. The zero value merges
// them by the table's engine, and keeps the result whatever its kind.
type Rules struct {
	// Unmerged keeps every version, in merge order.
	Unmerged bool
	// DropRetracts drops a key whose result is a retract. No older version may exist elsewhere.
	DropRetracts bool
	// KeepRetractsAt, if set, is a level that gets two kinds of dropped retracts, in files of their own: those whose
	// values a later row would build on, and those whose sequence number is at least KeepFrom.
	KeepRetractsAt int
	KeepFrom       int64
	// Only, if set, drops every key outside a time window.
	Only *Window
	// ExpireBefore drops results with an earlier record time. It needs DropRetracts.
	ExpireBefore time.Time

	// LeavesLevel0 is set in lookup compaction: keys of level 0 are looked up in
	// Above, and go through the engine even with a single version.
	LeavesLevel0 bool
	// Above is the files over the output level. A row that is replaced there is marked deleted in Input.Deleted.
	Above []Input

	Diff Diff
	Top  int // the highest level, for DiffTop
	// ShiftSequence is added to the sequence numbers.
	ShiftSequence int64
	// Reread is columns that a reader wants more than once in a step.
	Reread []int

	// asStored is for rows that are only passed on, in the order of their files.
	asStored bool
	// hasRetracts is whether any input may hold a retract.
	hasRetracts bool
}

// Window is a time window. It holds the keys whose time, in Column, lies in the span of that Length and Number.
type Window struct {
	Column int
	Length time.Duration
	Number int64
}

// earlyColumns returns the columns whose values decide what a step yields.
func (r *Rules) earlyColumns(d *datafile.Dir) []int {
	t := d.Table
	columns := append([]int{d.Kind}, r.Reread...)
	if r.asStored {
		return columns
	}
	comparesRows := r.Diff != NoDiff && t.SkipEqualChanges
	inspectsRetracts := r.KeepRetractsAt > 0 && r.hasRetracts && t.KeepsRetractValues() && t.Removes()
	if comparesRows || inspectsRetracts {
		columns = append(columns, t.AllColumns()...)
	}
	if !r.ExpireBefore.IsZero() {
		columns = append(columns, t.RecordTimeColumn)
	}
	for _, group := range t.Groups {
		columns = append(columns, group.By...)
	}
	columns = slices.Concat(columns, t.Key, t.Sequence, []int{d.Sequence})
	slices.Sort(columns)
	return slices.Compact(columns)
}

// Expired reports whether a record time lies before the cutoff, in whole seconds. Null never does.
func Expired(t schema.Type, d value.Datum, cutoff time.Time) bool {
	return !d.Null && value.Millis(t, d) < cutoff.Unix()*1000
}

// Expiry tells what the summary of a file's record times proves: that some of its rows have expired,
// that all have, or that none has. All three are false if it proves nothing.
func Expiry(t *spec.Table, s value.Summary, rows int64, cutoff time.Time) (some, all, none bool) {
	typ := t.Type(t.RecordTimeColumn)
	if s.Min.Null || s.Max.Null {
		return false, false, s.Nulls == rows
	}
	// If some times count seconds and others milliseconds, the bounds are not the earliest and the latest time.
	mixesUnits := typ.Kind == schema.BigInt && s.Min.Int() < value.MillisFrom && s.Max.Int() >= value.MillisFrom
	some = Expired(typ, s.Min, cutoff)
	all = s.Nulls == 0 && !mixesUnits && Expired(typ, s.Max, cutoff)
	none = !some && !mixesUnits
	return some, all, none
}
