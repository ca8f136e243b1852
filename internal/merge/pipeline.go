package merge

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/parquet"
)

const (
	// replayerMemory is the share of a merge's memory for each core that it uses.
	replayerMemory = 24 << 20
	// columnsPerReplayer are in the pipeline: fetched ahead, being encoded, or waiting for their turn to be written.
	columnsPerReplayer = 3
	parallelFetches    = 16
	// A lookup that hits at least one in so many rows needs about every page.
	denseHits = 4096
)

// pipeline encodes and writes the row groups of a sink. Each column of each group is a task with a
// goroutine, which fetches its pages, and then waits for a replayer. One more writes them out in order.
type pipeline struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	sink   *sink
	window int

	groups    chan *group
	tasks     chan *task
	replayers chan *replayer
	running   sync.WaitGroup

	// kept is the buffers that each column keeps for the next group, and allowance how much more they may be.
	kept      []int64
	allowance atomic.Int64
}

type task struct {
	*group
	column          int
	isFirst, isLast bool
	encoded         chan struct{}
}

func startPipeline(ctx context.Context, k *sink) *pipeline {
	cores := max(min(runtime.GOMAXPROCS(0), int(k.memory/replayerMemory)), 1)
	p := &pipeline{
		sink: k, window: columnsPerReplayer * cores, groups: make(chan *group, maxPending+1),
		replayers: make(chan *replayer, cores), kept: make([]int64, len(k.stream.dir.Fields)),
	}
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.tasks = make(chan *task, p.window-1)
	p.allowance.Store(k.memory / 4)
	for range cores {
		p.replayers <- &replayer{stream: k.stream}
	}
	p.running.Go(p.feed)
	p.running.Go(p.write)
	return p
}

func (p *pipeline) send(g *group) { p.groups <- g }

func (p *pipeline) await(g *group) error {
	<-g.done
	return context.Cause(p.ctx)
}

// stop waits for all goroutines, which a cause makes give up. It returns the first failure.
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
	if err := work(); err != nil {
		p.cancel(err)
	}
}

func (p *pipeline) feed() {
	defer close(p.tasks)
	// Keys go first, as files start with copies of them.
	keys := p.sink.stream.dir.Table.Key
	columns := slices.Concat(keys, slices.DeleteFunc(slices.Clone(p.sink.columns), func(i int) bool { return slices.Contains(keys, i) }))
	previous := make([]chan struct{}, len(columns))
	for g := range p.groups {
		for at, i := range columns {
			t, before := &task{g, i, at == 0, at == len(columns)-1, make(chan struct{})}, previous[at]
			previous[at] = t.encoded
			p.tasks <- t
			go func() {
				defer close(t.encoded)
				if before != nil { // Files read forward only.
					<-before
				}
				p.try(func() error { return p.encode(t.group, i) })
			}()
		}
	}
}

func (p *pipeline) write() {
	for t := range p.tasks {
		<-t.encoded
		for o, w := range p.sink.writers {
			if w != nil && t.isFirst && t.startsFile[o] {
				p.try(w.EndFile)
			}
			if w != nil {
				p.try(func() error {
					bytes, err := w.Add(t.outputs[o], t.column)
					t.written[o] += bytes
					return err
				})
			}
		}
		if t.isLast {
			close(t.done)
		}
	}
}

func (p *pipeline) encode(g *group, i int) error {
	var err error
	if rows := g.copied; rows != nil {
		reader := rows.in.reader
		err = g.outputs[dataOutput].Copy(i, reader, rows.first, rows.first+int64(rows.rows), stepRows(reader.RowSize().Decoded))
	} else if p.sink.stream.early[i] == nil {
		err = p.replay(g, i)
	}
	for _, target := range g.outputs {
		if target != nil && err == nil {
			err = target.End(i)
		}
	}
	return err
}

func (p *pipeline) replay(g *group, i int) error {
	if err := prefetch(g, i); err != nil {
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

// prefetch reads a column's pages from all inputs at once.
func prefetch(g *group, i int) error {
	type rows struct{ first, end, wanted int64 }
	needed := map[*input]rows{}
	for _, step := range g.steps {
		for _, s := range step.segments {
			first, end := s.first, s.first+int64(s.rows)
			if s.positions != nil {
				first, end = s.positions[0], s.positions[s.rows-1]+1
			}
			if before, has := needed[s.in]; has {
				first = before.first
			}
			needed[s.in] = rows{first, end, needed[s.in].wanted + int64(s.rows)}
		}
	}
	var fetches errgroup.Group
	fetches.SetLimit(parallelFetches)
	for in, r := range needed {
		if in.File.Size > parquet.WholeFileSize && r.wanted*denseHits >= r.end-r.first {
			fetches.Go(func() error { return in.reader.Prefetch(i, r.first, r.end-r.first) })
		}
	}
	return fetches.Wait()
}

// keepOrPark lets a column's buffers stay for the next row group, if the allowance has room for them.
func (p *pipeline) keepOrPark(g *group, i int) {
	for _, in := range g.finished {
		in.reader.Park(i)
	}
	var held int64
	for _, in := range g.inputs {
		held += in.reader.Held(i)
	}
	if p.allowance.Add(p.kept[i]-held) >= 0 {
		p.kept[i] = held
		return
	}
	p.allowance.Add(held)
	p.kept[i] = 0
	for _, in := range g.inputs {
		in.reader.Park(i)
	}
}
