package merge

import (
	"context"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/format/parquet"
)

// openFiles tracks a stream's open inputs. An input is finished once all of its keys are
// staged, but stays open until its late columns have been replayed.
type openFiles struct {
	ctx     context.Context
	options Options
	// open has every open input. The value turns false when a row group takes over the closing of a finished one.
	open     map[*input]bool
	finished []*input
	// finishedCost is roughly the memory that finished inputs hold.
	finishedCost int64
	// spareKeys is the buffers of finished inputs, to be reused by those that are opened next.
	spareKeys   []keyBuffers
	hasWideSlot bool
}

type keyBuffers struct{ keys, spare []*column.Vector }

const keptKeyBuffers = 8

func newOpenFiles(ctx context.Context, options Options) *openFiles {
	return &openFiles{ctx: ctx, options: options, open: map[*input]bool{}}
}

func (o *openFiles) openInput(in *input) (err error) {
	if in.reader, err = in.dir.Open(o.ctx, in.File); err != nil {
		return err
	}
	if last := len(o.spareKeys) - 1; last >= 0 {
		in.keys = o.spareKeys[last].keys
		in.spare = o.spareKeys[last].spare
		o.spareKeys = o.spareKeys[:last]
		for _, v := range in.keys {
			v.Reset(v.Type)
		}
	}
	o.open[in] = true
	in.reader.Strict = o.options.Strict
	if o.options.Key == nil {
		in.reader.Ahead = 2 * maxStepRows
	}
	return o.awaitWideSlot(in)
}

func (o *openFiles) finish(in *input) {
	if in.reader == nil {
		return
	}
	for _, i := range in.dir.Table.Key {
		in.reader.Park(i)
	}
	if in.keys != nil && len(o.spareKeys) < keptKeyBuffers {
		o.spareKeys = append(o.spareKeys, keyBuffers{in.keys, in.spare})
	}
	in.keys = nil
	in.spare = nil
	o.finished = append(o.finished, in)
	o.finishedCost += footerCost(in)
}

// crowded reports whether the finished inputs, plus so many bytes more, hold too much memory.
// The step or row group should then end, so that those inputs can be closed.
func (o *openFiles) crowded(more int64) bool {
	return o != nil && o.finishedCost+more > o.options.Memory/8
}

// footerCost estimates the memory of an open file, apart from its pages.
func footerCost(in *input) int64 {
	const perColumn = 2 << 10
	return parquet.TailSize(in.File.Size) + perColumn*int64(len(in.dir.Fields))
}

// pass moves an input beyond rows that are copied.
func (o *openFiles) pass(rows *segment) {
	in := rows.in
	in.next += int64(rows.rows)
	in.dropKeys()
	if in.next == in.end {
		o.finish(in)
	}
}

// handOver tells a row group which inputs it may read. The finished ones are closed once that row group is written.
func (o *openFiles) handOver(g *rowGroup) {
	if o == nil {
		return
	}
	for in, isWanted := range o.open {
		if isWanted {
			g.inputs = append(g.inputs, in)
		}
	}
	for _, in := range o.finished {
		o.open[in] = false
	}
	g.finished = o.finished
	g.held += o.finishedCost
	o.finished = nil
	o.finishedCost = 0
}

func (o *openFiles) closeFinished() {
	if o != nil {
		o.close(o.finished)
		o.finished = o.finished[:0]
		o.finishedCost = 0
	}
}

func (o *openFiles) close(inputs []*input) {
	for _, in := range inputs {
		in.reader.Close()
		in.reader = nil
		delete(o.open, in)
	}
}

func (o *openFiles) closeAll() {
	if o == nil {
		return
	}
	for in := range o.open {
		in.reader.Close()
	}
	clear(o.open)
	o.releaseWideSlot()
}
