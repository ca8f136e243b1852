// Package filter evaluates conditions on rows, and on statistics to rule rows out unread.
package filter

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// outcomes is a set of the ways in which a value can stand to a constant.
type outcomes uint8

const (
	less outcomes = 1 << iota
	equal
	greater
	null

	notNull = less | equal | greater
)

// Filter is a condition with its negations pushed down to the comparisons. Nil matches everything.
type Filter struct {
	// terms are joined by OR if any is set, and otherwise by AND.
	terms []*Filter
	any   bool

	// A comparison holds for the accepted outcomes of comparing a column with a constant.
	column   int
	kind     schema.Kind
	constant value.Datum
	accepts  outcomes
}

// negate follows SQL, where a comparison with null stays untrue when negated.
func (f *Filter) negate() *Filter {
	for _, term := range f.terms {
		term.negate()
	}
	switch {
	case f.terms != nil:
		f.any = !f.any
	case f.constant.Null:
		f.accepts ^= notNull | null
	default:
		f.accepts ^= notNull
	}
	return f
}

func (f *Filter) outcome(d value.Datum) outcomes {
	if d.Null {
		return null
	}
	return equal << (value.Compare(f.kind, d, f.constant) + 1) >> 1
}

// Columns returns the columns that the filter reads.
func (f *Filter) Columns() (columns []int) {
	if f == nil {
		return nil
	}
	if f.terms == nil {
		return []int{f.column}
	}
	for _, term := range f.terms {
		columns = append(columns, term.Columns()...)
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// Match returns which of n rows pass. It asks for one column at a time, perhaps more than once.
func (f *Filter) Match(n int, read func(column int) (*column.Vector, error)) ([]bool, error) {
	passes := make([]bool, n)
	if f.terms == nil {
		v, err := read(f.column)
		for i := 0; i < n && err == nil; i++ {
			if f.constant.Null {
				passes[i] = v.IsNull(i) == (f.accepts == null)
			} else {
				passes[i] = f.accepts&f.outcome(v.Datum(i)) != 0
			}
		}
		return passes, err
	}
	for t, term := range f.terms {
		more, err := term.Match(n, read)
		if err != nil {
			return nil, err
		}
		for i, pass := range more {
			if t == 0 || pass == f.any {
				passes[i] = pass
			}
		}
	}
	return passes, nil
}

// MayMatch is false if no row within the given summaries of its columns can pass.
func (f *Filter) MayMatch(rows int64, summary func(column int) value.Summary) bool {
	if f == nil {
		return true
	}
	if f.terms != nil {
		return f.any == slices.ContainsFunc(f.terms, func(term *Filter) bool { return term.MayMatch(rows, summary) == f.any })
	}
	s := summary(f.column)
	var possible outcomes
	switch {
	case s.Nulls == rows:
	case s.Min.Null || s.Max.Null || f.constant.Null || f.kind.IsFloat(): // Writers disagree on NaN and zero.
		possible = notNull
	default:
		for o := f.outcome(s.Min); o <= f.outcome(s.Max); o <<= 1 {
			possible |= o
		}
	}
	if s.Nulls != 0 {
		possible |= null
	}
	return possible&f.accepts != 0
}

// Only gives the summaries of some columns to MayMatch, and leaves the rest unknown.
func Only(columns []int, summaries []value.Summary) func(column int) value.Summary {
	return func(column int) value.Summary {
		if at := slices.Index(columns, column); at >= 0 {
			return summaries[at]
		}
		return value.Unknown
	}
}

// MayMatchValues is false if no row with these values in these columns can pass.
func (f *Filter) MayMatchValues(columns []int, values []value.Datum) bool {
	summaries := make([]value.Summary, len(values))
	for i, d := range values {
		summaries[i] = value.Summary{Min: d, Max: d, Nulls: value.Bool(d.Null).Int()}
	}
	return f.MayMatch(1, Only(columns, summaries))
}

// Tuples returns every combination of values that the columns can have in a row
// that passes, if the filter pins each to some constants and there are at most limit.
func (f *Filter) Tuples(columns []int, limit int) (tuples [][]value.Datum, pinned bool) {
	if f == nil || len(columns) == 0 {
		return nil, false
	}
	tuples = [][]value.Datum{nil}
	for _, c := range columns {
		values := f.pins(c)
		if len(values) == 0 || len(values)*len(tuples) > limit {
			return nil, false
		}
		var longer [][]value.Datum
		for _, tuple := range tuples {
			for _, d := range values {
				longer = append(longer, append(slices.Clip(tuple), d))
			}
		}
		tuples = longer
	}
	return tuples, true
}

func (f *Filter) pins(column int) (values []value.Datum) {
	if f.terms == nil && f.column == column && f.accepts == equal {
		return []value.Datum{f.constant}
	}
	for _, term := range f.terms {
		more := term.pins(column)
		if f.any == (more == nil) { // One free alternative frees the column; one pinned conjunct pins it.
			return more
		}
		values = append(values, more...)
	}
	return values
}
