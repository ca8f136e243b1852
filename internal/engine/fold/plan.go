package fold

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
)

// op is what a version does to the row that has been folded so far.
type op uint8

const (
	opAdd op = iota
	opRetract
	// opSeed replaces the row so far with this version's values.
	opSeed
)

// verdict is how a version's sequence in a sequence group compares with the greatest one so far.
type verdict uint8

const (
	unsequenced verdict = iota // all null: the group is left alone
	newer                      // or equal
	older
)

// Plan is the folds of some keys, as a list of ops.
type Plan struct {
	rows     []int32 // for each op, its version's position in the vectors that the plan is replayed on
	ops      []op
	verdicts []verdict // for each op, one for each sequence group
	ends     []int32   // for each fold, the position after its last op
}

// Len is the number of folds.
func (p *Plan) Len() int { return len(p.ends) }

// Planner adds folds to plans.
type Planner struct {
	Table *spec.Table
	// Groups has the sequence columns of each group.
	Groups [][]*column.Vector
	// Forget drops a key's values whenever its versions so far fold to a delete. It is for tables with
	// deletion vectors, whose compactions drop such a delete. Without Forget, the result would depend on
	// whether a compaction had run between that version and the next.
	Forget bool

	stored []int32 // for each group, the row with the greatest sequence so far, or null
}

// Add plans the fold of a key's versions, oldest first, and returns the result's kind.
func (p *Planner) Add(plan *Plan, versions []int32, kinds []value.RowKind) (value.RowKind, error) {
	start := len(plan.ops)
	// restart drops the ops of this key so far, and takes the sequences of a row as the greatest.
	restart := func(stored int32) {
		plan.rows = plan.rows[:start]
		plan.ops = plan.ops[:start]
		plan.verdicts = plan.verdicts[:start*len(p.Groups)]
		p.stored = column.Resize(p.stored, len(p.Groups))
		for g := range p.stored {
			p.stored[g] = stored
		}
	}
	restart(null)
	partial := p.Table.Engine == spec.PartialUpdate
	sawAdd := false
	absent := true // whether the versions so far fold to a delete
	for i, row := range versions {
		if p.Forget && absent {
			restart(null)
			sawAdd = false
		}
		removes := kinds[row] == value.Delete && p.removes(row)
		switch {
		case !value.IsRetract(kinds[row]):
			p.push(plan, row, opAdd)
			sawAdd = true
		case removes:
			restart(row)
			p.push(plan, row, opSeed)
		case partial && len(p.Groups) == 0 && !p.Table.PartialUpdateRemoves:
			return 0, p.Table.CheckRetract(false)
		case partial && i == 0: // Java starts from the values of a leading retract, and then applies the retract.
			restart(row)
			p.push(plan, row, opSeed)
			p.push(plan, row, opRetract)
		default:
			p.push(plan, row, opRetract)
		}
		absent = removes || partial && !sawAdd
	}
	plan.ends = append(plan.ends, int32(len(plan.ops)))
	if absent {
		return value.Delete, nil
	}
	return value.Insert, nil
}

// removes reports whether a -D removes the whole row, instead of retracting its values.
func (p *Planner) removes(row int32) bool {
	for g, group := range p.Table.Groups {
		if group.Removes && p.judge(g, row) == newer {
			return true
		}
	}
	return len(p.Table.Groups) == 0 && p.Table.Removes()
}

func (p *Planner) judge(g int, row int32) verdict {
	switch by := p.Groups[g]; {
	case allNull(by, row):
		return unsequenced
	case p.stored[g] == null || column.CompareRows(by, int(row), by, int(p.stored[g])) >= 0:
		return newer
	}
	return older
}

func allNull(vectors []*column.Vector, row int32) bool {
	return !slices.ContainsFunc(vectors, func(v *column.Vector) bool { return !v.IsNull(int(row)) })
}

func (p *Planner) push(plan *Plan, row int32, o op) {
	plan.rows = append(plan.rows, row)
	plan.ops = append(plan.ops, o)
	for g := range p.Groups {
		v := p.judge(g, row)
		plan.verdicts = append(plan.verdicts, v)
		if v == newer {
			p.stored[g] = row
		}
	}
}
