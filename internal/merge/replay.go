package merge

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
)

// staged is one column of a step's rows, and the rows of it that hold the results of folds.
type staged struct {
	step   *Step
	values *column.Vector
	// values lies in one of these, unless it is a key.
	scratch column.Vector
	taker   column.Taker

	folded  bool
	results []int32
}

// replayer applies steps to columns. A stream has one of its own; others may work beside it, on columns that are not early.
type replayer struct {
	stream *Stream
	late   staged
	taker  column.Taker
	picks  []int32
	kinds  column.Vector
}

// stage loads a column of a step, unless it is at hand.
func (r *replayer) stage(step *Step, i int) (c *staged, err error) {
	s := r.stream
	if c = s.early[i]; c == nil {
		c = &r.late
	} else if c.step == step {
		return c, nil
	}
	c.step, c.folded = step, false
	if k := slices.Index(s.dir.Table.Key, i); k >= 0 && s.stretch.keys != nil {
		c.values = s.stretch.keys[k]
		return c, nil
	}
	c.scratch.Reset(s.dir.Fields[i].Type)
	if i == s.dir.Origin { // The source has read it, and files read forward only.
		c.scratch.Int32 = append(c.scratch.Int32, s.stretch.origins...)
		c.scratch.Grew(step.staged, false)
		c.values = &c.scratch
		return c, nil
	}
	c.values, err = s.source.load(step, i, c)
	return c, err
}

// stageFolded is stage once the step's folds are all planned.
func (r *replayer) stageFolded(step *Step, i int) (*staged, error) {
	c, err := r.stage(step, i)
	if err != nil || c.folded {
		return c, err
	}
	c.folded, c.results = true, c.results[:0]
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
	picks := out.picks
	if len(out.folded) > 0 && len(c.results) > 0 {
		r.picks = append(r.picks[:0], picks...)
		picks = r.picks
		for _, f := range out.folded {
			picks[f.at] = c.results[f.fold]
		}
	}
	if isIdentity(picks, c.values.Len) {
		return c.values
	}
	return r.taker.Take(c.values, picks)
}

func isIdentity(picks []int32, n int) bool {
	for i, pick := range picks {
		if int(pick) != i {
			return false
		}
	}
	return len(picks) == n
}

func (r *replayer) kindsOf(out *output) *column.Vector {
	dir := r.stream.dir
	r.kinds = column.Vector{Type: dir.Fields[dir.Kind].Type, Layout: value.Width32, Len: len(out.kinds), Int32: out.kinds}
	return &r.kinds
}

// encode adds a column of a step to each output of a row group.
func (r *replayer) encode(g *group, step *Step, i int) (err error) {
	var c *staged
	for o, target := range g.outputs {
		switch out := &step.outputs[o]; {
		case target == nil || len(out.picks) == 0:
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
