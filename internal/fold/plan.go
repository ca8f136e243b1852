// Package fold builds one row from the versions of a key, for the partial-update
// and aggregation engines. A Plan records what each version does, from row kinds
// and sequence groups alone; it is then replayed on one column at a time.
package fold

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
)

type op uint8

const (
	opAdd op = iota
	opRetract
	// opSeed replaces the row so far with this version's values.
	opSeed
)

// verdict is how a version's sequence compares with the one that its group has stored.
type verdict uint8

const (
	unsequenced verdict = iota // all null: the group is left alone
	newer
	older
)

// Plan is the folds of a stretch of keys. Rows are positions in the vectors that it is replayed on.
type Plan struct {
	rows     []int32
	ops      []op
	verdicts []verdict // for each op, one for each sequence group
	ends     []int32   // of each fold's ops
}

// Len is the number of folds.
func (p *Plan) Len() int { return len(p.ends) }

// Planner adds folds to plans.
type Planner struct {
	Table *spec.Table
	// Groups has the sequence columns of each group.
	Groups [][]*column.Vector
	// Forget starts a key afresh whenever it is absent. Tables with deletion
	// vectors store no retracts, so this is what any order of compactions agrees on.
	Forget bool

	stored []int32 // the row with each group's sequence, or -1
}

// Add plans the fold of a key's versions, oldest first, and returns the result's kind.
func (p *Planner) Add(plan *Plan, versions []int32, kinds []value.RowKind) (value.RowKind, error) {
	start := len(plan.ops)
	restart := func(stored int32) {
		plan.rows = plan.rows[:start]
		plan.ops = plan.ops[:start]
		plan.verdicts = plan.verdicts[:start*len(p.Groups)]
		p.stored = column.Resize(p.stored, len(p.Groups))
		for g := range p.stored {
			p.stored[g] = stored
		}
	}
	restart(-1)
	partial := p.Table.Engine == spec.PartialUpdate
	sawAdd, absent := false, true
	for i, row := range versions {
		if p.Forget && absent {
			restart(-1)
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
		case partial && i == 0:
			restart(row)
			p.push(plan, row, opSeed)
			fallthrough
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
	case p.stored[g] < 0 || column.CompareRows(by, int(row), by, int(p.stored[g])) >= 0:
		return newer
	}
	return older
}

func allNull(vectors []*column.Vector, row int32) bool {
	return !slices.ContainsFunc(vectors, func(v *column.Vector) bool { return !v.IsNull(int(row)) })
}

func (p *Planner) push(plan *Plan, row int32, o op) {
	plan.rows, plan.ops = append(plan.rows, row), append(plan.ops, o)
	for g := range p.Groups {
		v := p.judge(g, row)
		plan.verdicts = append(plan.verdicts, v)
		if v == newer {
			p.stored[g] = row
		}
	}
}
