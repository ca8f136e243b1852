package merge

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

const (
	maxGroupRows = 512 << 10
	// minGroupRows keeps a tiny target size from making a file of each row.
	minGroupRows = 1000
	// maxPending is how many row groups may be unwritten while the next is decided.
	maxPending = 2
)

// sink cuts a stream into row groups and files. It decides each group, and hands it to a pipeline to be encoded and written.
type sink struct {
	// writers has nil for an output that is not wanted.
	writers [outputCount]*datafile.Writer
	columns []int
	memory  int64
	oneCore bool
	// rowSize is the expected bytes of a stored row; each row group corrects it.
	rowSize float64
	// progress, if set, is told of input rows as they are done.
	progress func(rows int64)

	stream   *Stream
	pipeline *pipeline
	pending  []*rowGroup
	// filled is what each output's open file holds, pending groups included.
	filled [outputCount]*filling
}

// filling is how much a file holds so far.
type filling struct {
	bytes float64
	rows  int64
}

// rowGroup is one row group for each output. It has either the rows of some steps, or rows that are copied.
type rowGroup struct {
	steps   []*Step
	copied  *segment
	outputs [outputCount]*datafile.Group
	// startsFile is set for an output that must end its file before this row group.
	startsFile [outputCount]bool
	// inputs are the open inputs. Those in finished can be closed once this row group is written.
	inputs, finished []*input
	// bytes estimates the stored size of each column. held estimates the memory that the row group takes besides.
	bytes []float64
	held  int64
	// largest is the column with the most bytes.
	largest int

	// files is the file that each output's rows go to. The expected bytes count towards that file
	// until the pipeline has set written, the true number, and closed done.
	files    [outputCount]*filling
	rows     [outputCount]int64
	expected [outputCount]float64
	written  [outputCount]int64
	done     chan struct{}
}

func rowSize(files []*manifest.File) float64 {
	var bytes, rows int64
	for _, f := range files {
		bytes += f.Size
		rows += f.Rows
	}
	return float64(bytes) / float64(max(rows, 1))
}

// drain returns the files of each output. On failure it removes them all.
func (k *sink) drain(ctx context.Context, s *Stream) (files [outputCount][]*manifest.File, err error) {
	k.stream = s
	k.pipeline = startPipeline(ctx, k)
	err = k.decideAll()
	err = cmp.Or(k.pipeline.stop(err), err)
	for o, w := range k.writers {
		if w != nil && err == nil {
			files[o], err = w.Close()
		}
	}
	for _, w := range k.writers {
		if w != nil && err != nil {
			w.Abort()
		}
	}
	return files, err
}

// decideAll sends row groups to the pipeline until the stream ends, and waits for them to be written.
func (k *sink) decideAll() error {
	afterCut := false
	for {
		if err := k.retireWhile(k.mustWait); err != nil {
			return err
		}
		g := k.newGroup(afterCut)
		if err := k.decide(g); err != nil {
			return err
		}
		// A row group without rows means that the stream has paused at a cut, or has ended.
		afterCut = g.copied == nil && len(g.steps) == 0
		if afterCut && !k.stream.passCut() {
			return k.retireWhile(func() bool { return true })
		}
		k.send(g)
	}
}

func (k *sink) newGroup(afterCut bool) *rowGroup {
	const slack = 32 // The last 1/32 of a file is not worth a row group.
	g := &rowGroup{bytes: make([]float64, len(k.stream.dir.Fields)), done: make(chan struct{})}
	for o, w := range k.writers {
		if w == nil {
			continue
		}
		bytes, rows := w.Limits()
		f := k.filled[o]
		isFull := f != nil && (f.bytes >= float64(bytes-bytes/slack) || f.rows >= rows)
		if f == nil || isFull || afterCut && o != changelogOutput {
			k.filled[o] = new(filling)
			g.startsFile[o] = true
		}
		g.outputs[o] = w.NewGroup()
		g.files[o] = k.filled[o]
	}
	return g
}

// wantedRows returns how many keys the next row group should have.
func (k *sink) wantedRows() int {
	rowSize := max(k.rowSize, 1)
	wanted := min(float64(k.stream.dir.Table.RowGroupSize)/rowSize, maxGroupRows)
	w := k.writers[dataOutput]
	f := k.filled[dataOutput]
	if w != nil {
		bytes, rows := w.Limits()
		wanted = min(wanted, max((float64(bytes)-f.bytes)/rowSize, minGroupRows), float64(rows-f.rows))
	}
	return int(math.Ceil(max(wanted, 1)))
}

// decide fills a group with rows to copy, or else with steps, whose early columns it encodes.
func (k *sink) decide(g *rowGroup) error {
	s := k.stream
	wanted := k.wantedRows()
	var keys, staged int
	var early float64 // the encoded bytes of the early columns
	hasRoom := func() bool {
		largestColumn := max(early/2, slices.Max(g.bytes))
		return keys < wanted-wanted/64 && // The last 1/64 is not worth a step.
			staged < 2*maxGroupRows &&
			largestColumn <= k.pipeline.largestColumn() &&
			!s.files.crowded(0)
	}
	for hasRoom() {
		untouched, err := s.source.untouched(int64(wanted))
		switch {
		case err != nil:
			return err
		case untouched != nil && len(g.steps) > 0:
			return nil // Those rows get the next row group.
		case untouched != nil:
			return k.copy(g, untouched)
		}
		step, err := s.next(min(wanted-keys, maxStepRows))
		if step == nil || err != nil {
			return err
		}
		if early, err = k.encodeEarly(g, step); err != nil {
			return err
		}
		g.add(step)
		staged += step.staged
		keys = int(g.rows[dataOutput] + g.rows[keptOutput])
		g.held = int64(early) + stepBytesPerRow*int64(staged)
	}
	return nil
}

func (g *rowGroup) add(step *Step) {
	g.steps = append(g.steps, step)
	for o := range step.outputs {
		g.rows[o] += int64(len(step.outputs[o].selected))
	}
	for _, rows := range step.segments {
		rows.addSizes(g.bytes)
	}
	addScaled(g.bytes, step.sizes, step.staged)
}

// stepBytesPerRow is the memory that a step keeps for a row: its position and its kind.
const stepBytesPerRow = 8

// encodeEarly adds a step's early columns to a row group, and returns the bytes that those columns have there so far.
func (k *sink) encodeEarly(g *rowGroup, step *Step) (bytes float64, err error) {
	for _, i := range k.columns {
		if k.stream.early[i] == nil {
			continue
		}
		if err := k.stream.encode(g, step, i); err != nil {
			return 0, err
		}
		bytes += float64(g.encodedSize(i))
	}
	return bytes, nil
}

func (g *rowGroup) encodedSize(i int) (bytes int64) {
	for _, target := range g.outputs {
		if target != nil {
			bytes += target.Size(i)
		}
	}
	return bytes
}

// copy fills a row group with untouched rows, or with as many of them as fit.
func (k *sink) copy(g *rowGroup, rows *segment) error {
	rows.addSizes(g.bytes)
	if share := k.pipeline.largestColumn() / slices.Max(g.bytes); share < 1 {
		rows.rows = int(share*float64(rows.rows)) + 1
		aligned, err := k.stream.source.untouched(int64(rows.rows)) // ends at the end of a page
		if err != nil {
			return err
		}
		if aligned != nil {
			rows = aligned
		}
		clear(g.bytes)
		rows.addSizes(g.bytes)
	}
	g.copied = rows
	g.rows[dataOutput] = int64(rows.rows)
	k.stream.files.pass(rows)
	return nil
}

func (k *sink) send(g *rowGroup) {
	expected := k.rowSize
	if g.copied != nil {
		expected = rowSize([]*manifest.File{g.copied.in.File})
	}
	for o, f := range g.files {
		if f != nil {
			g.expected[o] = expected * float64(g.rows[o])
			f.bytes += g.expected[o]
			f.rows += g.rows[o]
		}
	}
	k.stream.files.handOver(g)
	k.pending = append(k.pending, g)
	k.pipeline.send(g)
}

// mustWait reports whether the sink must wait for a pending row group before it decides the next. It must if they
// hold too much memory, or if so much of a file is only estimated that the sink cannot tell when the file is full.
func (k *sink) mustWait() bool {
	if k.oneCore {
		return true
	}
	var held int64
	var pending [outputCount]filling
	for _, g := range k.pending {
		held += g.held
		for o, f := range pending {
			pending[o] = filling{f.bytes + g.expected[o], f.rows + g.rows[o]}
		}
	}
	for o, w := range k.writers {
		if w == nil {
			continue
		}
		if bytes, rows := w.Limits(); pending[o].bytes > float64(bytes/2) || pending[o].rows > rows/2 {
			return true
		}
	}
	return len(k.pending) > maxPending || held > k.memory/8
}

// retireWhile waits for the oldest pending row groups to be written, and replaces their estimated sizes by the true ones.
// It never asks which of them are done already, so the sizes of row groups and files do not depend on timing.
func (k *sink) retireWhile(wanted func() bool) error {
	for len(k.pending) > 0 && wanted() {
		g := k.pending[0]
		k.pending = slices.Delete(k.pending, 0, 1)
		if err := k.pipeline.await(g); err != nil {
			return err
		}
		var bytes, rows int64
		for o, f := range g.files {
			if f != nil {
				f.bytes = f.bytes + float64(g.written[o]) - g.expected[o]
				bytes += g.written[o]
				rows += g.rows[o]
			}
		}
		if rows > 0 {
			k.rowSize = float64(bytes) / float64(rows)
		}
		k.stream.files.close(g.finished)
		k.report(g)
	}
	return nil
}

func (k *sink) report(g *rowGroup) {
	var rows int64
	if g.copied != nil {
		rows = int64(g.copied.rows)
	}
	for _, step := range g.steps {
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
