package fold

import (
	"fmt"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/spec"
)

// null stands for a null where a row is expected.
const null = -1

// accumulator folds the values of one column. It is given rows of the column's
// vector, and answers with one, which it may have appended.
type accumulator interface {
	// seed replaces the value so far, as it is. The row may be null.
	seed(row int32)
	add(row int32) error
	result() int32
}

// retracter is an accumulator that can take a value back.
type retracter interface {
	retract(row int32) error
}

// olderAdder is an accumulator with its own way to take a version that arrives late.
type olderAdder interface {
	addOlder(row int32) error
}

// Replay folds column i, whose versions are in v, and returns the row of v that
// holds each fold's result. It appends computed values to v.
func (p *Plan) Replay(t *spec.Table, i int, v *column.Vector, results []int32) ([]int32, error) {
	r := replayer{plan: p, table: t, column: &t.Columns[i], name: t.Schema.Fields[i].Name}
	r.onlyAdds = t.AggregatesOutsideGroups(i)
	r.accumulator = newAccumulator(r.column, v)
	results = results[:0]
	start := 0
	nullRow := int32(null) // a null that was appended to v, once a fold needs one
	for _, end := range p.ends {
		r.seed(null)
		for at := start; at < int(end); at++ {
			if err := r.apply(at); err != nil {
				return nil, fmt.Errorf("column %s: %w", r.name, err)
			}
		}
		row := r.result()
		if row == null && nullRow == null {
			nullRow = int32(v.Len)
			v.AppendNulls(1)
		}
		if row == null {
			row = nullRow
		}
		results = append(results, row)
		start = int(end)
	}
	return results, nil
}

type replayer struct {
	accumulator
	plan   *Plan
	table  *spec.Table
	column *spec.Column
	name   string
	// onlyAdds keeps the values of a retract out of the column, even if that is the row's first version.
	onlyAdds bool
}

// apply does to the column what the op at a place in the plan says.
func (r *replayer) apply(at int) error {
	c := r.column
	row := r.plan.rows[at]
	v := newer // Outside a sequence group, every version counts.
	if c.Group >= 0 {
		v = r.plan.verdicts[at*len(r.table.Groups)+c.Group]
	}
	switch o := r.plan.ops[at]; {
	case o == opSeed && r.onlyAdds:
		r.seed(null)
	case o == opSeed, c.Orders && v == newer:
		r.seed(row)
	case v == unsequenced, v == older && c.Function == "": // The version has no effect on this column.
	case o == opAdd && v == older:
		return r.takeOlder(row)
	case o == opAdd:
		return r.add(row)
	case c.Group < 0 && r.table.Engine == spec.PartialUpdate, c.IgnoreRetract && c.Function != "": // The column ignores retracts.
	default:
		if inverse, ok := r.accumulator.(retracter); ok {
			return inverse.retract(row)
		}
		return spec.ErrNoRetract(r.name, c.Function)
	}
	return nil
}

// takeOlder folds a version in as if it had come before the value so far.
func (r *replayer) takeOlder(row int32) error {
	if own, ok := r.accumulator.(olderAdder); ok {
		return own.addOlder(row)
	}
	return addBefore(r.accumulator, row)
}

func addBefore(a accumulator, row int32) error {
	later := a.result()
	a.seed(row)
	return a.add(later)
}

func newAccumulator(c *spec.Column, v *column.Vector) accumulator {
	base := chooser{v: v}
	switch c.Function {
	case "sum", "product":
		return &arithmetic{v: v, column: c}
	case "min", "bool_and":
		return &extreme{chooser: base, sign: -1}
	case "max", "bool_or":
		return &extreme{chooser: base, sign: +1}
	case "first_value", "first_non_null_value":
		return &first{chooser: base, skipNulls: c.Function != "first_value"}
	case "listagg":
		return &joiner{chooser: base, column: c}
	case "rbm32", "rbm64":
		return &bitmapUnion{chooser: base, wide: c.Function == "rbm64"}
	case "collect":
		return newCollector(list{chooser: base, column: c})
	case "merge_map":
		return &mapMerger{list{chooser: base, column: c}}
	case "merge_map_with_keytime":
		return &timedMapMerger{list{chooser: base, column: c}}
	case "nested_update":
		return &nestedUpdater{hashedByKey(list{chooser: base, column: c})}
	case "nested_partial_update":
		return &nestedPartialUpdater{hashedByKey(list{chooser: base, column: c})}
	}
	// Without a function, a sequence group overwrites with nulls too.
	return &last{chooser: base, skipNulls: c.Function == "last_non_null_value" || c.Function == "" && c.Group < 0}
}
