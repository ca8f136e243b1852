package merge

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// staged is one column of a step's staged rows.
type staged struct {
	step   *Step
	values *column.Vector
	// scratch or taker holds the memory of values, unless the column is a key, which the source holds.
	scratch column.Vector
	taker   column.Taker

	// Once folded is set, results has the row of values that holds the result of each fold.
	folded  bool
	results []int32
}

// replayer applies steps to columns. A stream has one of its own.
// Other replayers may work beside that one, but only on late columns.
type replayer struct {
	stream   *Stream
	late     staged
	taker    column.Taker
	selected []int32
	kinds    column.Vector
}

// stage loads a column of a step, unless it is at hand.
func (r *replayer) stage(step *Step, i int) (c *staged, err error) {
	s := r.stream
	c = s.early[i]
	if c == nil {
		c = &r.late
	} else if c.step == step {
		return c, nil
	}
	c.step = step
	c.folded = false
	if k := slices.Index(s.dir.Table.Key, i); k >= 0 && s.sorted.keys != nil {
		c.values = s.sorted.keys[k]
		return c, nil
	}
	c.scratch.Reset(s.dir.Fields[i].Type)
	if i == s.dir.Origin { // The source has read this column already, and files are read forward only.
		c.scratch.Int32 = append(c.scratch.Int32, s.sorted.origins...)
		c.scratch.Grew(step.staged, false)
		c.values = &c.scratch
		return c, nil
	}
	c.values, err = s.source.load(step, i, c)
	return c, err
}

// stageFolded stages a column and replays the step's folds on it. All of those folds must have been planned.
func (r *replayer) stageFolded(step *Step, i int) (*staged, error) {
	c, err := r.stage(step, i)
	if err != nil || c.folded {
		return c, err
	}
	c.folded = true
	c.results = c.results[:0]
	if dir := r.stream.dir; step.folds.Len() > 0 && i < dir.Sequence && !dir.Table.InPrimaryKey(i) {
		c.results, err = step.folds.Replay(dir.Table, i, c.values, c.results)
	}
	return c, err
}

// rowOf returns where the column has a result's value.
func (c *staged) rowOf(r result) int {
	if r.fold == noFold || len(c.results) == 0 {
		return int(r.row)
	}
	return int(c.results[r.fold])
}

// take returns an output's rows of a staged column, valid until the next call.
func (r *replayer) take(c *staged, out *output) *column.Vector {
	selected := out.selected
	if len(out.folded) > 0 && len(c.results) > 0 {
		r.selected = append(r.selected[:0], selected...)
		selected = r.selected
		for _, f := range out.folded {
			selected[f.at] = c.results[f.fold]
		}
	}
	if isIdentity(selected, c.values.Len) {
		return c.values
	}
	return r.taker.Take(c.values, selected)
}

func isIdentity(selected []int32, n int) bool {
	for i, row := range selected {
		if int(row) != i {
			return false
		}
	}
	return len(selected) == n
}

func (r *replayer) kindsOf(out *output) *column.Vector {
	dir := r.stream.dir
	r.kinds = column.Vector{Type: dir.Fields[dir.Kind].Type, Layout: value.Width32, Len: len(out.kinds), Int32: out.kinds}
	return &r.kinds
}

// encode adds a column of a step to each output of a row group.
func (r *replayer) encode(g *rowGroup, step *Step, i int) (err error) {
	var c *staged
	for o, target := range g.outputs {
		switch out := &step.outputs[o]; {
		case target == nil || len(out.selected) == 0:
		case i == r.stream.dir.Kind:
			err = target.Write(i, r.kindsOf(out))
		default:
			if c == nil {
				c, err = r.stageFolded(step, i)
			}
			if err == nil {
				err = target.Write(i, r.take(c, out))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
