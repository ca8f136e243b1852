package merge

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/fold"
	"github.com/tamp-lake/tamp/internal/spec"
)

const (
	noRow  = -1
	noFold = -1
)

// result is what the versions of one key come to.
type result struct {
	row  int32 // the version chosen, or the last one folded
	fold int32 // in Step.folds, or noFold
	kind value.RowKind
	// before is the version that the changelog compares the result with, or noRow.
	// changed is false if the key has no other version than that, and so gets no changelog.
	before  int32
	changed bool
}

// resolver applies the table's merge engine to the keys of a step.
type resolver struct {
	stream *Stream
	table  *spec.Table

	// Of the step at hand:
	sorted     *sortedKeys
	step       *Step
	kinds      []value.RowKind
	sequences  []int64
	orderedBy  []*column.Vector
	descending bool
	planner    fold.Planner

	versions []int32
	results  []result
}

func (r *resolver) resolve(sorted *sortedKeys, step *Step) error {
	rules := &r.stream.rules
	r.table = r.stream.dir.Table
	r.sorted = sorted
	r.step = step
	r.results = r.results[:0]
	if err := r.loadColumns(); err != nil {
		return err
	}
	if rules.asStored || rules.Unmerged {
		r.selectAllVersions()
		return nil
	}
	// Most keys take the short way in this loop, which only finds the latest version. The others need resolveKey.
	plain := !r.table.Lookup() && rules.Diff == NoDiff
	latestWins := plain && r.table.Engine == spec.Deduplicate && !r.table.IgnoreDelete
	r.results = slices.Grow(r.results, len(sorted.ends))
	start := int32(0)
	for key, end := range sorted.ends {
		if latestWins || plain && end-start == 1 {
			row := sorted.order[start]
			for _, other := range sorted.order[start+1 : end] {
				if r.compare(other, row) >= 0 {
					row = other
				}
			}
			// The result is set in place, for speed. Its other fields stay stale, since only a changelog reads them.
			r.results = r.results[:len(r.results)+1]
			res := &r.results[len(r.results)-1]
			res.row = row
			res.fold = noFold
			res.kind = r.kinds[row]
		} else if err := r.resolveKey(key, sorted.order[start:end]); err != nil {
			return err
		}
		start = end
	}
	return r.route()
}

// selectAllVersions outputs every staged row, with the versions of each key in merge order.
func (r *resolver) selectAllVersions() {
	order := r.sorted.order
	start := int32(0)
	for _, end := range r.sorted.ends {
		r.sort(order[start:end])
		start = end
	}
	data := &r.step.outputs[dataOutput]
	data.selected = slices.Clone(order)
	data.kinds = make([]value.RowKind, len(order))
	for i, row := range data.selected {
		data.kinds[i] = r.kinds[row]
	}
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
	dir := r.stream.dir
	t := r.table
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
	r.planner = fold.Planner{Table: t, Forget: t.DeletionVectors && len(r.sorted.origins) > 0}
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

// compare orders two versions by sequence.field, and then by sequence number. It breaks a tie as Paimon 2.1.0
// does, with a retract before an add. If the two still tie, the version from the newer input comes last.
func (r *resolver) compare(a, b int32) int {
	if order := compareSequenceFields(r.orderedBy, r.descending, a, b); order != 0 {
		return order
	}
	if order := cmp.Compare(r.sequences[a], r.sequences[b]); order != 0 || len(r.sorted.origins) == 0 {
		return order
	}
	retractsA, retractsB := value.IsRetract(r.kinds[a]), value.IsRetract(r.kinds[b])
	switch {
	case retractsA && !retractsB:
		return -1
	case retractsB && !retractsA:
		return +1
	}
	return cmp.Compare(r.sorted.origins[b], r.sorted.origins[a])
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
	if len(r.sorted.origins) == 0 {
		return 0
	}
	return r.sorted.levels[r.sorted.origins[row]]
}

func (r *resolver) resolveKey(key int, versions []int32) error {
	rules := &r.stream.rules
	res := result{fold: noFold, before: noRow}
	switch {
	case r.table.Lookup():
		versions, res.before = r.withNewestAbove(key, versions)
		res.changed = len(versions) > 1 || res.before == noRow
		if r.table.Engine == spec.FirstRow && r.stream.lookup.foundAbove(key) { // The first row is above, and stays there.
			return nil
		}
		if r.table.Engine == spec.FirstRow && res.before != noRow {
			versions = versions[len(versions)-1:]
			res.changed = false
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

// withNewestAbove returns a key's versions of level 0, followed by its version of the lowest level above 0, which
// it also returns as before. In a table with lookup compaction, that version already includes all older ones.
func (r *resolver) withNewestAbove(key int, all []int32) (versions []int32, before int32) {
	r.versions = r.versions[:0]
	before = r.stream.lookup.stagedRow(key)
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
	// As in Java, a lone version bypasses the engine, unless a lookup compaction is taking it out of level 0.
	bypass := len(versions) == 1 && !(r.stream.rules.LeavesLevel0 && res.changed)
	isRetract := func(row int32) bool { return value.IsRetract(r.kinds[row]) }
	if !bypass && t.IgnoreDelete && t.Engine != spec.Aggregation {
		versions = slices.DeleteFunc(versions, isRetract)
		if len(versions) == 0 {
			return nil
		}
	}
	res.row = versions[len(versions)-1]
	res.kind = r.kinds[res.row]
	switch {
	case bypass, t.Engine == spec.Deduplicate: // The latest version wins.
	case t.Engine == spec.FirstRow:
		if slices.ContainsFunc(versions, isRetract) {
			return t.CheckRetract(false)
		}
		res.row = versions[0]
		res.kind = r.kinds[versions[0]]
	default:
		res.fold = int32(r.step.folds.Len())
		res.kind, err = r.planner.Add(&r.step.folds, versions, r.kinds)
	}
	r.results = append(r.results, res)
	return err
}
