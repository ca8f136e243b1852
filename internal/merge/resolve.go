package merge

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/fold"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
)

const (
	noRow  = -1
	noFold = -1
)

// result is what the versions of one key come to.
type result struct {
	row  int32 // the version chosen, or the last one folded
	fold int32
	kind value.RowKind
	// before is the version that the changelog compares with; changed is whether it should.
	before  int32
	changed bool
}

// resolver applies the table's merge engine to the keys of a step.
type resolver struct {
	stream *Stream
	table  *spec.Table

	// Of the step at hand:
	stretch    *stretch
	step       *Step
	kinds      []value.RowKind
	sequences  []int64
	orderedBy  []*column.Vector
	descending bool
	planner    fold.Planner

	versions []int32
	results  []result
}

func (r *resolver) resolve(st *stretch, step *Step) error {
	rules := &r.stream.rules
	r.table = r.stream.dir.Table
	r.stretch = st
	r.step = step
	r.results = r.results[:0]
	if err := r.loadColumns(); err != nil {
		return err
	}
	if rules.asStored || rules.Unmerged {
		data, start := &step.outputs[dataOutput], int32(0)
		for _, end := range st.ends {
			r.sort(st.order[start:end])
			start = end
		}
		data.picks, data.kinds = slices.Clone(st.order), make([]value.RowKind, len(st.order))
		for i, row := range data.picks {
			data.kinds[i] = r.kinds[row]
		}
		return nil
	}
	plain := !r.table.Lookup() && rules.Diff == NoDiff
	latestWins := plain && r.table.Engine == spec.Deduplicate && !r.table.IgnoreDelete
	r.results = slices.Grow(r.results, len(st.ends))
	start := int32(0)
	for key, end := range st.ends {
		if latestWins || plain && end-start == 1 {
			row := st.order[start]
			for _, other := range st.order[start+1 : end] {
				if r.compare(other, row) >= 0 {
					row = other
				}
			}
			r.results = r.results[:len(r.results)+1]
			res := &r.results[len(r.results)-1]
			res.row = row
			res.fold = noFold
			res.kind = r.kinds[row] // Only a changelog needs the rest.
		} else if err := r.resolveKey(key, st.order[start:end]); err != nil {
			return err
		}
		start = end
	}
	return r.route()
}

func (r *resolver) columns(positions ...int) (vectors []*column.Vector, err error) {
	for _, i := range positions {
		c, err := r.stream.stage(r.step, i)
		if err != nil {
			return nil, err
		}
		vectors = append(vectors, c.values)
	}
	return vectors, nil
}

func (r *resolver) loadColumns() error {
	dir, t := r.stream.dir, r.table
	kinds, err := r.columns(dir.Kind)
	if err != nil {
		return err
	}
	r.kinds = kinds[0].Int32
	if slices.ContainsFunc(r.kinds, func(kind value.RowKind) bool { return kind < value.Insert || kind > value.Delete }) {
		return errBadKind(r.step)
	}
	if r.stream.rules.asStored {
		return nil
	}
	ordering, err := r.columns(append([]int{dir.Sequence}, t.Sequence...)...)
	if err != nil {
		return err
	}
	r.sequences = ordering[0].Int64
	r.orderedBy = ordering[1:]
	r.descending = t.SequenceOrder == "descending"
	if shift := r.stream.rules.ShiftSequence; shift != 0 {
		for i := range r.sequences {
			r.sequences[i] += shift
		}
	}
	r.planner = fold.Planner{Table: t, Forget: t.DeletionVectors && len(r.stretch.origins) > 0}
	for _, group := range t.Groups {
		by, err := r.columns(group.By...)
		if err != nil {
			return err
		}
		r.planner.Groups = append(r.planner.Groups, by)
	}
	return nil
}

// sort puts a key's versions in merge order, oldest first.
func (r *resolver) sort(versions []int32) {
	switch {
	case len(versions) > 2:
		slices.SortFunc(versions, r.compare)
	case len(versions) == 2 && r.compare(versions[0], versions[1]) > 0:
		versions[0], versions[1] = versions[1], versions[0]
	}
}

// compare breaks ties as Paimon 2.1.0 does, retracts first, and then lets the newer run win.
func (r *resolver) compare(a, b int32) int {
	if order := compareSequenceFields(r.orderedBy, r.descending, a, b); order != 0 {
		return order
	}
	if order := cmp.Compare(r.sequences[a], r.sequences[b]); order != 0 || len(r.stretch.origins) == 0 {
		return order
	}
	return cmp.Or(cmp.Compare(r.kinds[b]&1, r.kinds[a]&1), cmp.Compare(r.stretch.origins[b], r.stretch.origins[a]))
}

// compareSequenceFields puts null first in both directions.
func compareSequenceFields(fields []*column.Vector, descending bool, a, b int32) int {
	for _, v := range fields {
		order := column.Compare(v, int(a), v, int(b))
		if descending && !v.IsNull(int(a)) && !v.IsNull(int(b)) {
			order = -order
		}
		if order != 0 {
			return order
		}
	}
	return 0
}

func (r *resolver) level(row int32) int {
	if len(r.stretch.origins) == 0 {
		return 0
	}
	return r.stretch.levels[r.stretch.origins[row]]
}

func (r *resolver) resolveKey(key int, versions []int32) error {
	rules := &r.stream.rules
	res := result{fold: noFold, before: noRow}
	switch {
	case r.table.Lookup():
		versions, res.before = r.withNewestTotal(key, versions)
		res.changed = len(versions) > 1 || res.before == noRow
		if r.table.Engine == spec.FirstRow && r.stream.lookup.foundAbove(key) {
			return nil
		}
		if r.table.Engine == spec.FirstRow && res.before != noRow {
			versions, res.changed = versions[len(versions)-1:], false
		}
	case rules.Diff == DiffTop:
		if at := slices.IndexFunc(versions, func(row int32) bool { return r.level(row) == rules.Top }); at >= 0 {
			res.before = versions[at]
		}
		res.changed = len(versions) > 1 || res.before == noRow
	}
	r.sort(versions)
	return r.applyEngine(res, versions)
}

// withNewestTotal returns a key's versions of level 0 and then, as before, its
// version of the lowest level above that. In a lookup table that one holds all older ones.
func (r *resolver) withNewestTotal(key int, all []int32) (versions []int32, before int32) {
	r.versions, before = r.versions[:0], r.stream.lookup.stagedRow(key)
	for _, row := range all {
		if level := r.level(row); level == 0 {
			r.versions = append(r.versions, row)
		} else if before == noRow || level < r.level(before) {
			before = row
		}
	}
	if before != noRow {
		r.versions = append(r.versions, before)
	}
	return r.versions, before
}

func (r *resolver) applyEngine(res result, versions []int32) (err error) {
	t := r.table
	bypass := len(versions) == 1 && !(r.stream.rules.LeavesLevel0 && res.changed)
	isRetract := func(row int32) bool { return value.IsRetract(r.kinds[row]) }
	if !bypass && t.IgnoreDelete && t.Engine != spec.Aggregation {
		if versions = slices.DeleteFunc(versions, isRetract); len(versions) == 0 {
			return nil
		}
	}
	res.row = versions[len(versions)-1]
	res.kind = r.kinds[res.row]
	switch {
	case bypass, t.Engine == spec.Deduplicate:
	case t.Engine == spec.FirstRow:
		if slices.ContainsFunc(versions, isRetract) {
			return t.CheckRetract(false)
		}
		res.row, res.kind = versions[0], r.kinds[versions[0]]
	default:
		res.fold = int32(r.step.folds.Len())
		res.kind, err = r.planner.Add(&r.step.folds, versions, r.kinds)
	}
	r.results = append(r.results, res)
	return err
}
