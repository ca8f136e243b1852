package filter

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// outcomes is a set of results of comparing a value with a constant. MayMatch relies on the order of the first three.
type outcomes uint8

const (
	less outcomes = 1 << iota
	equal
	greater
	null

	notNull = less | equal | greater
)

// operator joins the terms of a filter.
type operator uint8

const (
	and operator = iota
	or
)

// Filter is a condition: either some terms joined by AND or OR, or one comparison. There is no NOT, since
// negate pushes it down to the comparisons. A nil Filter matches everything.
type Filter struct {
	terms    []*Filter // nil in a comparison
	operator operator

	// A comparison passes if comparing the column with the constant has one of the accepted outcomes.
	// The constant is null only in IS NULL and IS NOT NULL.
	column   int
	kind     schema.Kind
	constant value.Datum
	accepts  outcomes
}

func (f *Filter) isComparison() bool { return f.terms == nil }

// negate turns the filter into its opposite, by De Morgan's laws. As in SQL, a null fails both x < 1 and NOT (x < 1).
func (f *Filter) negate() *Filter {
	for _, term := range f.terms {
		term.negate()
	}
	switch {
	case f.isComparison() && f.constant.Null:
		f.accepts = (notNull | null) &^ f.accepts
	case f.isComparison():
		f.accepts = notNull &^ f.accepts
	case f.operator == and:
		f.operator = or
	default:
		f.operator = and
	}
	return f
}

func (f *Filter) outcome(d value.Datum) outcomes {
	if d.Null {
		return null
	}
	switch order := value.Compare(f.kind, d, f.constant); {
	case order < 0:
		return less
	case order > 0:
		return greater
	}
	return equal
}

// Columns returns the columns that the filter reads.
func (f *Filter) Columns() (columns []int) {
	if f == nil {
		return nil
	}
	if f.isComparison() {
		return []int{f.column}
	}
	for _, term := range f.terms {
		columns = append(columns, term.Columns()...)
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// Match returns which of n rows pass. It asks read for one column at a time, perhaps more than once.
func (f *Filter) Match(n int, read func(column int) (*column.Vector, error)) ([]bool, error) {
	if f.isComparison() {
		v, err := read(f.column)
		if err != nil {
			return nil, err
		}
		return f.compareRows(v, n), nil
	}
	passes, err := f.terms[0].Match(n, read)
	if err != nil {
		return nil, err
	}
	// One term that passes decides an OR, and one that fails decides an AND.
	decisive := f.operator == or
	for _, term := range f.terms[1:] {
		more, err := term.Match(n, read)
		if err != nil {
			return nil, err
		}
		for i, pass := range more {
			if pass == decisive {
				passes[i] = pass
			}
		}
	}
	return passes, nil
}

func (f *Filter) compareRows(v *column.Vector, n int) []bool {
	passes := make([]bool, n)
	if f.constant.Null { // The column may be nested, and then has no Datum.
		wantsNull := f.accepts == null
		for i := range passes {
			passes[i] = v.IsNull(i) == wantsNull
		}
		return passes
	}
	for i := range passes {
		passes[i] = f.accepts&f.outcome(v.Datum(i)) != 0
	}
	return passes
}

// MayMatch is false if none of so many rows can pass, given a summary of each of their columns.
func (f *Filter) MayMatch(rows int64, summary func(column int) value.Summary) bool {
	if f == nil {
		return true
	}
	if f.isComparison() {
		return f.accepts&f.possibleOutcomes(rows, summary(f.column)) != 0
	}
	if f.operator == or {
		return slices.ContainsFunc(f.terms, func(term *Filter) bool { return term.MayMatch(rows, summary) })
	}
	for _, term := range f.terms {
		if !term.MayMatch(rows, summary) {
			return false
		}
	}
	return true
}

// possibleOutcomes returns what a comparison can give on rows with this summary.
func (f *Filter) possibleOutcomes(rows int64, s value.Summary) (possible outcomes) {
	if s.Nulls != 0 {
		possible = null
	}
	if s.Nulls == rows {
		return possible
	}
	// The bounds of floats are of no use, since writers disagree on where NaN and the two zeros go.
	if s.Min.Null || s.Max.Null || f.constant.Null || f.kind.IsFloat() {
		return possible | notNull
	}
	atMin, atMax := f.outcome(s.Min), f.outcome(s.Max)
	for _, o := range [...]outcomes{less, equal, greater} {
		if atMin <= o && o <= atMax {
			possible |= o
		}
	}
	return possible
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
		summaries[i] = value.Summary{Min: d, Max: d}
		if d.Null {
			summaries[i].Nulls = 1
		}
	}
	return f.MayMatch(1, Only(columns, summaries))
}

// Tuples lists the values that some columns can have in a row that passes. For a IN (1, 2) AND b = 3, the columns
// a and b have the tuples (1, 3) and (2, 3). pinned is false if the filter does not confine each of the columns
// to a list of constants, or if there would be more than limit tuples.
func (f *Filter) Tuples(columns []int, limit int) (tuples [][]value.Datum, pinned bool) {
	if f == nil || len(columns) == 0 {
		return nil, false
	}
	tuples = [][]value.Datum{nil}
	for _, c := range columns {
		values := f.allowedValues(c)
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

// allowedValues returns constants of which the column must equal one, or nil if the filter names no such list.
func (f *Filter) allowedValues(column int) (values []value.Datum) {
	switch {
	case f.isComparison():
		if f.column == column && f.accepts == equal {
			return []value.Datum{f.constant}
		}
	case f.operator == and: // Every term must pass, so the list of any one will do.
		for _, term := range f.terms {
			if allowed := term.allowedValues(column); allowed != nil {
				return allowed
			}
		}
	default: // Any term may pass, so each needs a list.
		for _, term := range f.terms {
			allowed := term.allowedValues(column)
			if allowed == nil {
				return nil
			}
			values = append(values, allowed...)
		}
	}
	return values
}
