package merge

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/tamp-lake/tamp/internal/guard"
)

const (
	// replayerMemory is the share of a merge's memory for each core that it uses.
	replayerMemory = 24 << 20
	maxTasks       = 64
)

// pipeline encodes and writes the row groups of a sink. Each column of each group is a task with a
// goroutine, which fetches its pages, and then waits for a replayer. One more writes them out in order.
type pipeline struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	sink   *sink
	// room bounds the bytes of the columns that are fetched, being encoded, or waiting to be written.
	room, fetches *semaphore.Weighted
	budget        int64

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
	room            int64
	encoded         chan struct{}
}

func startPipeline(ctx context.Context, k *sink) *pipeline {
	cores := max(min(runtime.GOMAXPROCS(0), int(k.memory/replayerMemory)), 1)
	if k.oneCore {
		cores = 1
	}
	p := &pipeline{
		sink: k, budget: k.memory / 4, room: semaphore.NewWeighted(k.memory / 4), fetches: semaphore.NewWeighted(parallelFetches),
		groups: make(chan *group, maxPending+1), tasks: make(chan *task, maxTasks),
		replayers: make(chan *replayer, cores), kept: make([]int64, len(k.stream.dir.Fields)),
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

// largestColumn is the bytes at which a row group should end, so that such a column, as read and as encoded, leaves room for others.
func (p *pipeline) largestColumn() float64 { return float64(p.budget) / 3 }

// weight is the room that a column takes while it is fetched and encoded.
func (p *pipeline) weight(g *group, i int) int64 {
	bytes := g.bytes[i]
	if g.copied == nil && p.sink.stream.files != nil {
		bytes *= 2
	}
	return int64(min(max(bytes, 0), float64(p.budget))) // A damaged footer may claim anything.
}

// shrink leaves an encoded column only the room of its pages, so that others go on while it waits to be written.
func (p *pipeline) shrink(t *task) {
	freed := max(t.room-t.encodedSize(t.column), 0)
	t.room -= freed
	p.room.Release(freed)
}

func (p *pipeline) send(g *group) {
	g.largest = slices.MaxFunc(p.sink.columns, func(a, b int) int { return cmp.Compare(g.bytes[a], g.bytes[b]) })
	p.groups <- g
}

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
	if err := guard.Run(work); err != nil {
		p.cancel(err)
	}
}

// order starts with the largest column, which would otherwise leave the other cores
// idle at the end, and then the keys, as files start with copies of them.
func (p *pipeline) order(g *group) []int {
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
	defer close(p.tasks)
	previous := make([]chan struct{}, len(p.kept))
	for g := range p.groups {
		columns := p.order(g)
		for at, i := range columns {
			t, before := &task{g, i, at == 0, at == len(columns)-1, p.weight(g, i), make(chan struct{})}, previous[i]
			previous[i] = t.encoded
			_ = p.room.Acquire(context.Background(), t.room) // Tasks end, and give it back, whatever happens.
			p.tasks <- t
			go func() {
				defer close(t.encoded)
				if before != nil && p.sink.stream.files != nil { // Files read forward only.
					<-before
				}
				p.try(func() error { return p.encode(t.group, i) })
				p.shrink(t)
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
		if t.isLast && t.copied != nil {
			p.try(t.checkCopiedKeys)
		}
		p.room.Release(t.room)
		if t.isLast {
			close(t.done)
		}
	}
}

func (p *pipeline) encode(g *group, i int) error {
	var err error
	if rows := g.copied; rows != nil {
		err = p.copy(g, rows, i)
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

// copy mostly waits for the store, so it takes a core only where there is to be just one.
func (p *pipeline) copy(g *group, rows *segment, i int) error {
	if p.sink.oneCore {
		r := <-p.replayers
		defer func() { p.replayers <- r }()
	}
	reader := rows.in.reader
	return g.outputs[dataOutput].Copy(i, reader, rows.first, rows.first+int64(rows.rows), stepRows(reader.RowSize(), p.sink.memory))
}

func (p *pipeline) replay(g *group, i int) error {
	if err := p.prefetch(g, i); err != nil {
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

// keepOrPark lets a column's buffers stay for the next row group, if the allowance has room for them.
// Those of the largest column always stay: they are in use most of the time, and cost the most to decode again.
func (p *pipeline) keepOrPark(g *group, i int) {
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
