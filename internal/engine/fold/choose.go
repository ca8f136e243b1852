package fold

import "github.com/tamp-lake/tamp/internal/data/column"

// chooser is the state of an accumulator whose value is one of its inputs: a row of v, or null.
type chooser struct {
	v   *column.Vector
	row int32
}

func (c *chooser) seed(row int32)        { c.row = row }
func (c *chooser) result() int32         { return c.row }
func (c *chooser) isNull(row int32) bool { return row == null || c.v.IsNull(int(row)) }

// last is last_value, or with skipNulls last_non_null_value.
type last struct {
	chooser
	skipNulls bool
}

func (l *last) add(row int32) error {
	if !l.skipNulls || !l.isNull(row) {
		l.row = row
	}
	return nil
}

func (l *last) retract(row int32) error { //nolint:unparam // Other functions can fail.
	if !l.skipNulls || !l.isNull(row) {
		l.row = null
	}
	return nil
}

// first is first_value, or with skipNulls first_non_null_value.
type first struct {
	chooser
	skipNulls, found bool
}

func (f *first) seed(row int32) { f.row, f.found = row, false }

func (f *first) add(row int32) error {
	if f.found {
		return nil
	}
	return f.addOlder(row)
}

func (f *first) addOlder(row int32) error {
	if !f.skipNulls || !f.isNull(row) {
		f.row = row
		f.found = true
	}
	return nil
}

// extreme keeps the greatest value, or with a sign of -1 the least.
type extreme struct {
	chooser
	sign int
}

func (e *extreme) add(row int32) error {
	if !e.isNull(row) && (e.isNull(e.row) || e.sign*column.Compare(e.v, int(row), e.v, int(e.row)) > 0) {
		e.row = row
	}
	return nil
}
