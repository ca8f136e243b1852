package merge

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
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
	// KeepRetractsAt, if set, is a level for those of them that the table keeps for their
	// values, and for all whose sequence number is at least KeepFrom.
	KeepRetractsAt int
	KeepFrom       int64
	// Only, if set, drops every key outside a time window.
	Only *Window
	// ExpireBefore drops results with an earlier record time. It needs DropRetracts.
	ExpireBefore time.Time

	// LeavesLevel0 is set in lookup compaction: keys of level 0 are looked up in
	// Above, and go through the engine even with a single version.
	LeavesLevel0 bool
	// Above is the files over the output level. Rows that are replaced get marked in their Deleted.
	Above []Input

	Diff Diff
	Top  int
	// ShiftSequence is added to the sequence numbers.
	ShiftSequence int64
	// Reread is columns that a reader wants more than once in a step.
	Reread []int

	// asStored is for rows that are only passed on, in the order of their files.
	asStored bool
	// hasRetracts is whether any input may hold one.
	hasRetracts bool
}

// Window is the keys whose time, in one of their columns, lies in a window.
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
	if r.Diff != NoDiff && t.SkipEqualChanges || r.KeepRetractsAt > 0 && r.hasRetracts && t.KeepsRetractValues() && t.Removes() {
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

// Expiry says whether some of a file's rows are known to have expired, whether all are, and whether none is.
func Expiry(t *spec.Table, s value.Summary, rows int64, cutoff time.Time) (some, all, none bool) {
	typ := t.Type(t.RecordTimeColumn)
	if s.Min.Null || s.Max.Null {
		return false, false, s.Nulls == rows
	}
	mixesUnits := typ.Kind == schema.BigInt && s.Min.Int() < value.MillisFrom && s.Max.Int() >= value.MillisFrom
	some = Expired(typ, s.Min, cutoff)
	return some, s.Nulls == 0 && !mixesUnits && Expired(typ, s.Max, cutoff), !some && !mixesUnits
}
