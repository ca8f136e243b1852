package merge

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
)

// route sends each key's result to the outputs that it belongs in.
func (r *resolver) route() error {
	rules := &r.stream.rules
	outputs := &r.step.outputs
	if w := rules.Only; w != nil {
		times := r.sorted.keys[slices.Index(r.table.Key, w.Column)]
		r.results = slices.DeleteFunc(r.results, func(res result) bool {
			return lsm.WindowOf(value.Millis(times.Type, times.Datum(int(res.row))), w.Length) != w.Number
		})
	}
	expired, err := r.expiryTest()
	if err != nil {
		return err
	}
	matters, err := r.retractTest()
	if err != nil {
		return err
	}
	data := &outputs[dataOutput]
	data.selected = make([]int32, len(r.results))
	data.kinds = make([]value.RowKind, len(r.results))
	selected := data.selected
	kinds := data.kinds
	n := 0
	for i := range r.results {
		res := &r.results[i]
		switch drop := rules.DropRetracts && value.IsRetract(res.kind); {
		case expired != nil && expired(*res): // It goes to no output.
		case !drop: // This is output.add, written out so that the loop does not append.
			if res.fold != noFold {
				data.folded = append(data.folded, foldedRow{int32(n), res.fold})
			}
			selected[n] = res.row
			kinds[n] = res.kind
			n++
		case rules.KeepRetractsAt > 0 && r.sequences[res.row] >= rules.KeepFrom, matters != nil && matters(*res):
			outputs[keptOutput].add(*res, res.kind)
		}
	}
	data.selected = selected[:n]
	data.kinds = kinds[:n]
	if rules.Diff == NoDiff {
		return nil
	}
	return r.diff(&outputs[changelogOutput])
}

// foldedColumns stages the table's columns that are wanted, other than the primary key.
func (r *resolver) foldedColumns(wanted func(i int) bool) (columns []*staged, err error) {
	for i := range r.table.Columns {
		if r.table.InPrimaryKey(i) || !wanted(i) {
			continue
		}
		c, err := r.stream.stageFolded(r.step, i)
		if err != nil {
			return nil, err
		}
		columns = append(columns, c)
	}
	return columns, nil
}

// expiryTest returns a test for the results that have expired, or nil if nothing expires.
func (r *resolver) expiryTest() (func(result) bool, error) {
	cutoff := r.stream.rules.ExpireBefore
	if cutoff.IsZero() {
		return nil, nil
	}
	c, err := r.stream.stageFolded(r.step, r.table.RecordTimeColumn)
	return func(res result) bool { return Expired(c.values.Type, c.values.Datum(c.rowOf(res)), cutoff) }, err
}

// retractTest returns a test for the retracts that a later row would build on, or nil if there can be none.
// Those are every retract that subtracts or sets a sequence, and a -D that removes its row but leaves values behind.
func (r *resolver) retractTest() (func(result) bool, error) {
	t := r.table
	rules := &r.stream.rules
	switch {
	case rules.KeepRetractsAt == 0 || !rules.hasRetracts || !t.KeepsRetractValues():
		return nil, nil
	case !t.Removes():
		return func(result) bool { return true }, nil
	}
	lasting, err := r.foldedColumns(func(i int) bool {
		alwaysOverwritten := t.Columns[i].Function == "last_value" ||
			t.Engine == spec.PartialUpdate && t.Columns[i].Group < 0 && t.Type(i).NotNull && !t.AggregatesOutsideGroups(i)
		return !alwaysOverwritten && !slices.Contains(t.Sequence, i) && i != t.RowKindColumn
	})
	return func(res result) bool {
		return slices.ContainsFunc(lasting, func(c *staged) bool { return !c.values.IsNull(c.rowOf(res)) })
	}, err
}

// diff writes the changelog. A -U or -D carries the values of the row that it retracts.
func (r *resolver) diff(changelog *output) (err error) {
	t := r.table
	var compared []*staged
	if t.SkipEqualChanges {
		compared, err = r.foldedColumns(func(i int) bool { return !slices.Contains(t.SkipEqualIgnoring, t.Schema.Fields[i].Name) })
		if err != nil {
			return err
		}
	}
	for _, after := range r.results {
		before := result{row: after.before, fold: noFold}
		existed := before.row != noRow && !value.IsRetract(r.kinds[before.row])
		exists := !value.IsRetract(after.kind)
		differs := func(c *staged) bool { return !column.Equal(c.values, int(before.row), c.values, c.rowOf(after)) }
		switch {
		case !after.changed:
		case !existed && exists:
			changelog.add(after, value.Insert)
		case existed && !exists && !t.ChangesOmitDelete:
			changelog.add(before, value.Delete)
		case existed && exists && (!t.SkipEqualChanges || slices.ContainsFunc(compared, differs)):
			if !t.ChangesOmitBefore {
				changelog.add(before, value.UpdateBefore)
			}
			changelog.add(after, value.UpdateAfter)
		}
	}
	return nil
}
