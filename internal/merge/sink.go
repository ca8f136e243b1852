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
	pending  []*group
	// filled is what each output's open file holds, pending groups included.
	filled [outputCount]*filling
}

type filling struct {
	bytes float64
	rows  int64
}

// group is a row group of each output: the rows of some steps, or some that are copied.
type group struct {
	steps   []*Step
	copied  *segment
	outputs [outputCount]*datafile.Group
	// startsFile has an output end its file before this group.
	startsFile [outputCount]bool
	// inputs are those that are open, and finished those of them that can be closed after it.
	inputs, finished []*input
	// bytes estimates each column as stored, and held the memory that the group takes besides those.
	bytes []float64
	held  int64
	// largest is the column with the most bytes.
	largest int

	// rows and expected count towards files until the pipeline has set written, and closed done.
	files    [outputCount]*filling
	rows     [outputCount]int64
	expected [outputCount]float64
	written  [outputCount]int64
	done     chan struct{}
}

func rowSize(files []*manifest.File) float64 {
	var bytes, rows int64
	for _, f := range files {
		bytes, rows = bytes+f.Size, rows+f.Rows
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

func (k *sink) decideAll() error {
	for isCut := false; ; {
		if err := k.retire(k.oneCore); err != nil {
			return err
		}
		g := k.newGroup(isCut)
		if err := k.decide(g); err != nil {
			return err
		}
		if isCut = g.copied == nil && len(g.steps) == 0; isCut && !k.stream.passCut() {
			return k.retire(true)
		}
		k.send(g)
	}
}

func (k *sink) newGroup(isCut bool) *group {
	const slack = 32 // The last 1/32 of a file is not worth a row group.
	g := &group{bytes: make([]float64, len(k.stream.dir.Fields)), done: make(chan struct{})}
	for o, w := range k.writers {
		if w == nil {
			continue
		}
		bytes, rows := w.Limits()
		if f := k.filled[o]; f == nil || f.bytes >= float64(bytes-bytes/slack) || f.rows >= rows || isCut && o != changelogOutput {
			k.filled[o], g.startsFile[o] = new(filling), true
		}
		g.outputs[o], g.files[o] = w.NewGroup(), k.filled[o]
	}
	return g
}

// wantedRows returns how many keys the next row group should have.
func (k *sink) wantedRows() int {
	rowSize := max(k.rowSize, 1)
	wanted := min(float64(k.stream.dir.Table.RowGroupSize)/rowSize, maxGroupRows)
	w, f := k.writers[dataOutput], k.filled[dataOutput]
	if w != nil {
		bytes, rows := w.Limits()
		wanted = min(wanted, max((float64(bytes)-f.bytes)/rowSize, minGroupRows), float64(rows-f.rows))
	}
	return int(math.Ceil(max(wanted, 1)))
}

// decide fills a group with rows to copy, or else with steps, whose early columns it encodes.
func (k *sink) decide(g *group) error {
	s, wanted := k.stream, k.wantedRows()
	var keys, staged int
	var early float64
	for keys < wanted-wanted/64 && staged < 2*maxGroupRows && max(early/2, slices.Max(g.bytes)) <= k.pipeline.largestColumn() && !s.files.crowded(0) {
		if untouched, err := s.source.untouched(int64(wanted)); err != nil {
			return err
		} else if untouched != nil && len(g.steps) > 0 {
			break
		} else if untouched != nil {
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
		keys, g.held = int(g.rows[dataOutput]+g.rows[keptOutput]), int64(early)+stepBytesPerRow*int64(staged)
	}
	return nil
}

func (g *group) add(step *Step) {
	g.steps = append(g.steps, step)
	for o := range step.outputs {
		g.rows[o] += int64(len(step.outputs[o].picks))
	}
	for _, rows := range step.segments {
		rows.weigh(g.bytes)
	}
	addScaled(g.bytes, step.sizes, step.staged)
}

// stepBytesPerRow is what a step remembers of a row.
const stepBytesPerRow = 8

// encodeEarly returns the bytes that the early columns have so far.
func (k *sink) encodeEarly(g *group, step *Step) (bytes float64, err error) {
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

func (g *group) encodedSize(i int) (bytes int64) {
	for _, target := range g.outputs {
		if target != nil {
			bytes += target.Size(i)
		}
	}
	return bytes
}

// copy makes a group of as many of some untouched rows as fit.
func (k *sink) copy(g *group, rows *segment) error {
	rows.weigh(g.bytes)
	if share := k.pipeline.largestColumn() / slices.Max(g.bytes); share < 1 {
		rows.rows = int(share*float64(rows.rows)) + 1
		if aligned, err := k.stream.source.untouched(int64(rows.rows)); err != nil {
			return err
		} else if aligned != nil {
			rows = aligned
		}
		clear(g.bytes)
		rows.weigh(g.bytes)
	}
	g.copied, g.rows[dataOutput] = rows, int64(rows.rows)
	k.stream.files.pass(rows)
	return nil
}

func (k *sink) send(g *group) {
	expected := k.rowSize
	if g.copied != nil {
		expected = rowSize([]*manifest.File{g.copied.in.File})
	}
	for o, f := range g.files {
		if f != nil {
			g.expected[o] = expected * float64(g.rows[o])
			f.bytes, f.rows = f.bytes+g.expected[o], f.rows+g.rows[o]
		}
	}
	k.stream.files.handOver(g)
	k.pending = append(k.pending, g)
	k.pipeline.send(g)
}

// mustWait reports that the pending groups hold too much memory, or so much of a file that its size is in doubt.
func (k *sink) mustWait() bool {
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

// retire waits for pending groups to be written, and learns from their sizes. What it learns when does not depend on timing.
func (k *sink) retire(all bool) error {
	for len(k.pending) > 0 && (all || k.mustWait()) {
		g := k.pending[0]
		k.pending = slices.Delete(k.pending, 0, 1)
		if err := k.pipeline.await(g); err != nil {
			return err
		}
		var bytes, rows int64
		for o, f := range g.files {
			if f != nil {
				f.bytes = f.bytes + float64(g.written[o]) - g.expected[o]
				bytes = bytes + g.written[o]
				rows = rows + g.rows[o]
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

func (k *sink) report(g *group) {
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
