package merge

import (
	"math"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

const (
	maxGroupBytes = 32 << 20
	maxGroupRows  = 1 << 20
	// minGroupRows keeps a tiny target size from making a file of each row.
	minGroupRows = 1000
)

// sink writes a stream to files, one row group at a time and, within that, one column at a time.
type sink struct {
	// writers has nil for an output that is not wanted.
	writers [outputCount]*datafile.Writer
	columns []int
	memory  int64
	// rowSize is the expected bytes of a stored row; each row group corrects it.
	rowSize float64
	// progress, if set, is told of input rows as they are done.
	progress func(rows int64)
}

func rowSize(files []*manifest.File) float64 {
	var bytes, rows int64
	for _, f := range files {
		bytes, rows = bytes+f.Size, rows+f.Rows
	}
	return float64(bytes) / float64(max(rows, 1))
}

// drain returns the files of each output. On failure it removes them all.
func (k *sink) drain(s *Stream) (files [outputCount][]*manifest.File, err error) {
	defer func() {
		if err != nil {
			_ = k.each(func(_ int, w *datafile.Writer) error { w.Abort(); return nil })
		}
	}()
	for more := true; more; {
		if more, err = k.writeGroup(s); err != nil {
			return files, err
		}
		if !more && s.passCut() {
			if more, err = true, k.endFiles(); err != nil {
				return files, err
			}
		}
	}
	err = k.each(func(o int, w *datafile.Writer) (err error) {
		files[o], err = w.Close()
		return err
	})
	return files, err
}

func (k *sink) endFiles() error {
	return k.each(func(o int, w *datafile.Writer) error {
		if o == changelogOutput {
			return nil
		}
		return w.EndFile()
	})
}

func (k *sink) each(do func(output int, w *datafile.Writer) error) error {
	for o, w := range k.writers {
		if w == nil {
			continue
		}
		if err := do(o, w); err != nil {
			return err
		}
	}
	return nil
}

// groupRows returns the keys to put in the next row group, and the bytes written so far.
func (k *sink) groupRows(s *Stream) (keys int, written int64) {
	rowSize := max(k.rowSize, 1)
	budget := min(k.memory/4, maxGroupBytes, s.dir.Table.RowGroupSize)
	rows := min(float64(budget)/rowSize, maxGroupRows)
	_ = k.each(func(o int, w *datafile.Writer) error {
		if written += w.Written(); o == dataOutput {
			roomBytes, roomRows := w.Room()
			rows = min(rows, max(float64(roomBytes)/rowSize, minGroupRows), float64(roomRows))
		}
		return nil
	})
	return int(math.Ceil(max(rows, 1))), written
}

func (k *sink) writeGroup(s *Stream) (more bool, err error) {
	wanted, before := k.groupRows(s)
	steps, keys, err := k.decideGroup(s, wanted)
	if err != nil {
		return false, err
	}
	allowance := k.memory / 4
	for _, i := range k.columns {
		if s.early[i] == nil {
			expect(steps, i)
			for _, step := range steps {
				if err := k.writeColumn(s, step, i); err != nil {
					return false, err
				}
			}
			allowance = s.files.keepOrPark(i, allowance)
		}
		if err := k.each(func(_ int, w *datafile.Writer) error { return w.EndColumn(i) }); err != nil {
			return false, err
		}
	}
	if _, after := k.groupRows(s); keys > 0 && after > before {
		k.rowSize = float64(after-before) / float64(keys)
	}
	s.files.closeFinished()
	k.report(steps)
	return len(steps) > 0, k.each(func(_ int, w *datafile.Writer) error { return w.EndGroup() })
}

// decideGroup takes steps for about the wanted keys, and writes their early columns.
func (k *sink) decideGroup(s *Stream, wanted int) (steps []*Step, keys int, err error) {
	for staged := 0; keys < wanted-wanted/64 && staged < 2*maxGroupRows && !s.files.crowded(0); {
		step, err := s.next(min(wanted-keys, maxStepRows))
		if step == nil || err != nil {
			return steps, keys, err
		}
		for _, i := range k.columns {
			if s.early[i] == nil {
				continue
			}
			if err := k.writeColumn(s, step, i); err != nil {
				return nil, 0, err
			}
		}
		steps, staged = append(steps, step), staged+step.staged
		keys += step.Len() + len(step.outputs[keptOutput].picks)
	}
	return steps, keys, nil
}

// expect tells each input how much of a column the steps are about to read.
func expect(steps []*Step, i int) {
	rows := map[*input]int64{}
	for _, step := range steps {
		for _, s := range step.segments {
			rows[s.in] += int64(s.rows)
		}
	}
	for in, n := range rows {
		in.reader.Expect(i, n)
	}
}

func (k *sink) writeColumn(s *Stream, step *Step, i int) error {
	var c *staged
	return k.each(func(o int, w *datafile.Writer) (err error) {
		out := &step.outputs[o]
		switch {
		case len(out.picks) == 0:
			return nil
		case i == s.dir.Kind:
			return w.Write(i, s.kindsOf(out))
		case c == nil:
			if c, err = s.stageFolded(step, i); err != nil {
				return err
			}
		}
		return w.Write(i, s.take(c, out))
	})
}

func (k *sink) report(steps []*Step) {
	var rows int64
	for _, step := range steps {
		for _, s := range step.segments {
			if s.positions == nil {
				rows += int64(s.rows)
			}
		}
	}
	if k.progress != nil && rows > 0 {
		k.progress(rows)
	}
}
