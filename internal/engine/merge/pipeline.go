package merge

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/tamp-lake/tamp/internal/base/guard"
)

const (
	// replayerMemory is the share of a merge's memory for each core that it uses.
	replayerMemory = 24 << 20
	maxChunks      = 64
)

// pipeline encodes and writes the row groups of a sink.
//
// One goroutine, feed, splits each row group into chunks, one for each column. Each chunk gets a goroutine
// that fetches the column's pages, waits for a free replayer, and encodes. There is one replayer for
// each core in use. A last goroutine, write, adds the chunks to their files in order.
type pipeline struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	sink   *sink
	// room bounds the bytes of the columns that are fetched, being encoded, or waiting to be written.
	room    *semaphore.Weighted
	budget  int64 // the size of room
	fetcher fetcher

	groups    chan *rowGroup
	chunks    chan *chunk
	replayers chan *replayer
	running   sync.WaitGroup

	// kept is the bytes of read buffers that each column keeps for the next row group.
	// allowance is how many more bytes all columns together may keep.
	kept      []int64
	allowance atomic.Int64
}

// chunk is one column of one row group.
type chunk struct {
	*rowGroup
	column          int
	isFirst, isLast bool          // of the row group
	room            int64         // what it holds of pipeline.room
	encoded         chan struct{} // closed once it can be written
}

func startPipeline(ctx context.Context, k *sink) *pipeline {
	cores := max(min(runtime.GOMAXPROCS(0), int(k.memory/replayerMemory)), 1)
	if k.oneCore {
		cores = 1
	}
	p := &pipeline{
		sink:      k,
		room:      semaphore.NewWeighted(k.memory / 4),
		budget:    k.memory / 4,
		fetcher:   newFetcher(),
		groups:    make(chan *rowGroup, maxPending+1),
		chunks:    make(chan *chunk, maxChunks),
		replayers: make(chan *replayer, cores),
		kept:      make([]int64, len(k.stream.dir.Fields)),
	}
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.allowance.Store(k.memory / 4)
	for range cores {
		p.replayers <- &replayer{stream: k.stream}
	}
	p.running.Go(p.feed)
	p.running.Go(p.write)
	return p
}

// largestColumn is the size of a column at which its row group should end. Such a column
// takes two thirds of the room, once as read and once as encoded, and leaves a third for the others.
func (p *pipeline) largestColumn() float64 { return float64(p.budget) / 3 }

// weight is the room that a column takes while it is fetched and encoded.
func (p *pipeline) weight(g *rowGroup, i int) int64 {
	bytes := g.bytes[i]
	if g.copied == nil && p.sink.stream.files != nil {
		bytes *= 2
	}
	return int64(min(max(bytes, 0), float64(p.budget))) // A damaged footer may claim anything.
}

// shrink leaves an encoded column only the room of its pages, so that others go on while it waits to be written.
func (p *pipeline) shrink(c *chunk) {
	freed := max(c.room-c.encodedSize(c.column), 0)
	c.room -= freed
	p.room.Release(freed)
}

func (p *pipeline) send(g *rowGroup) {
	g.largest = slices.MaxFunc(p.sink.columns, func(a, b int) int { return cmp.Compare(g.bytes[a], g.bytes[b]) })
	p.groups <- g
}

func (p *pipeline) await(g *rowGroup) error {
	<-g.done
	return context.Cause(p.ctx)
}

// stop waits for all goroutines, and returns the first failure. With a cause that is not nil, they give up their work.
func (p *pipeline) stop(cause error) error {
	if cause != nil {
		p.cancel(cause)
	}
	close(p.groups)
	p.running.Wait()
	defer p.cancel(nil)
	return context.Cause(p.ctx)
}

// try does some work unless the pipeline has failed.
func (p *pipeline) try(work func() error) {
	if p.ctx.Err() != nil {
		return
	}
	if err := guard.Run(work); err != nil {
		p.cancel(err)
	}
}

// order returns the columns in the order in which to encode them. The largest goes first, or the other cores would
// be idle while it finishes. The keys go next, since a data file starts with copies of them.
func (p *pipeline) order(g *rowGroup) []int {
	rank := func(i int) int {
		switch {
		case i == g.largest:
			return 0
		case slices.Contains(p.sink.stream.dir.Table.Key, i):
			return 1
		}
		return 2
	}
	return slices.SortedStableFunc(slices.Values(p.sink.columns), func(a, b int) int { return rank(a) - rank(b) })
}

func (p *pipeline) feed() {
	defer close(p.chunks)
	previous := make([]chan struct{}, len(p.kept))
	for g := range p.groups {
		columns := p.order(g)
		for at, i := range columns {
			c := &chunk{
				rowGroup: g,
				column:   i,
				isFirst:  at == 0,
				isLast:   at == len(columns)-1,
				room:     p.weight(g, i),
				encoded:  make(chan struct{}),
			}
			before := previous[i]
			previous[i] = c.encoded
			_ = p.room.Acquire(context.Background(), c.room) // Even after a failure, every chunk gives its room back.
			p.chunks <- c
			go func() {
				defer close(c.encoded)
				if before != nil && p.sink.stream.files != nil { // Files are read forward only, so wait for the column's last chunk.
					<-before
				}
				p.try(func() error { return p.encode(c.rowGroup, i) })
				p.shrink(c)
			}()
		}
	}
}

func (p *pipeline) write() {
	for c := range p.chunks {
		<-c.encoded
		for o, w := range p.sink.writers {
			if w == nil {
				continue
			}
			if c.isFirst && c.startsFile[o] {
				p.try(w.EndFile)
			}
			p.try(func() error {
				bytes, err := w.Add(c.outputs[o], c.column)
				c.written[o] += bytes
				return err
			})
		}
		if c.isLast && c.copied != nil {
			p.try(c.checkCopiedKeys)
		}
		p.room.Release(c.room)
		if c.isLast {
			close(c.done)
		}
	}
}

func (p *pipeline) encode(g *rowGroup, i int) error {
	var err error
	if rows := g.copied; rows != nil {
		err = p.copy(g, rows, i)
	} else if p.sink.stream.early[i] == nil { // The sink has encoded the early columns.
		err = p.replay(g, i)
	}
	for _, target := range g.outputs {
		if target != nil && err == nil {
			err = target.End(i)
		}
	}
	return err
}

// copy mostly waits for the store, so it takes no replayer, unless the merge must stay on one core.
func (p *pipeline) copy(g *rowGroup, rows *segment, i int) error {
	if p.sink.oneCore {
		r := <-p.replayers
		defer func() { p.replayers <- r }()
	}
	reader := rows.in.reader
	return g.outputs[dataOutput].Copy(i, reader, rows.first, rows.first+int64(rows.rows), stepRows(reader.RowSize(), p.sink.memory))
}

func (p *pipeline) replay(g *rowGroup, i int) error {
	if err := p.fetchLate(g, i); err != nil {
		return err
	}
	r := <-p.replayers
	defer func() { p.replayers <- r }()
	for _, step := range g.steps {
		if err := r.encode(g, step, i); err != nil {
			return err
		}
	}
	p.keepOrPark(g, i)
	return nil
}

// keepOrPark keeps a column's read buffers for the next row group if the allowance has room, and otherwise frees them.
// The buffers of the largest column always stay: they are in use most of the time, and cost the most to decode again.
func (p *pipeline) keepOrPark(g *rowGroup, i int) {
	if len(g.inputs) == 0 {
		return
	}
	for _, in := range g.finished {
		in.reader.Park(i)
	}
	var held int64
	for _, in := range g.inputs {
		held += in.reader.Held(i)
	}
	if i == g.largest {
		held = 0
	}
	if p.allowance.Add(p.kept[i]-held) >= 0 || held == 0 {
		p.kept[i] = held
		return
	}
	p.allowance.Add(held)
	p.kept[i] = 0
	for _, in := range g.inputs {
		in.reader.Park(i)
	}
}
