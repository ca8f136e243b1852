package merge

import (
	"context"
	"slices"
	"sort"
	"sync"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/fold"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/manifest"
)

// flushMemory lets a flush use up to six cores.
const flushMemory = 6 * replayerMemory

// Buffered is rows in memory, in the order in which they arrived. Flushes only read it.
type Buffered struct {
	Columns []*column.Vector
	Kinds   []value.RowKind
}

// Flush is one bucket's share of a buffer.
type Flush struct {
	Dir *datafile.Dir
	Buffered
	// Rows ascend. They are numbered from FirstSequence on.
	Rows          []int32
	FirstSequence int64
	// Changelog also writes every row, unmerged.
	Changelog bool
}

// layer is rows that make one sorted run: positions in Flush.Rows, and the end of each key's.
type layer struct{ order, ends []int32 }

var sorters = sync.Pool{New: func() any { return new(sorter) }}

// Write sorts the rows and writes them to level 0. On failure it leaves no files behind.
func (f *Flush) Write(ctx context.Context) (written Written, err error) {
	t, all := f.Dir.Table, f.sort()
	if f.Changelog {
		if written.Changelog, err = f.writeLayer(ctx, all, Rules{Unmerged: true}, t.ChangelogPrefix); err != nil {
			return Written{}, err
		}
	}
	for _, l := range f.layers(all) {
		files, err := f.writeLayer(ctx, l, Rules{asStored: !t.Keyed()}, t.DataPrefix)
		if err != nil {
			f.Dir.Discard(ctx, append(written.Data, written.Changelog...))
			return Written{}, err
		}
		written.Data = append(written.Data, files...)
	}
	return written, nil
}

func (f *Flush) sort() (sorted layer) {
	if !f.Dir.Table.Keyed() {
		return layer{order: column.Elements(nil, column.Span{Len: uint32(len(f.Rows))})}
	}
	var keys []*column.Vector
	for _, i := range f.Dir.Table.Key {
		keys = append(keys, column.Take(f.Columns[i], f.Rows))
	}
	s, _ := sorters.Get().(*sorter)
	defer sorters.Put(s)
	s.load(keys, len(f.Rows))
	s.sortShuffled()
	sorted.order, sorted.ends = s.group(nil, nil)
	return sorted
}

// layers keeps apart the versions of a key that cannot be folded yet: the nth part of each key goes to the nth run.
func (f *Flush) layers(all layer) (layers []layer) {
	t := f.Dir.Table
	if t.InsertsFoldAnywhere() && (t.RetractsFoldAnywhere() || !slices.ContainsFunc(f.Kinds, value.IsRetract)) {
		return []layer{all}
	}
	var orderedBy []*column.Vector
	for _, i := range t.Sequence {
		orderedBy = append(orderedBy, f.Columns[i])
	}
	var versions []int32
	start := int32(0)
	for _, end := range all.ends {
		versions = versions[:0]
		for _, at := range all.order[start:end] {
			versions = append(versions, f.Rows[at])
		}
		slices.SortStableFunc(versions, func(a, b int32) int { return compareSequenceFields(orderedBy, t.SequenceOrder == "descending", a, b) })
		for n, part := range fold.Parts(t, f.Columns, f.Kinds, versions) {
			if n == len(layers) {
				layers = append(layers, layer{})
			}
			for _, row := range part {
				at, _ := slices.BinarySearch(f.Rows, row)
				layers[n].order = append(layers[n].order, int32(at))
			}
			layers[n].ends = append(layers[n].ends, int32(len(layers[n].order)))
		}
		start = end
	}
	return layers
}

func (f *Flush) writeLayer(ctx context.Context, l layer, rules Rules, prefix string) ([]*manifest.File, error) {
	src := &bufferSource{ctx: ctx, flush: f, layer: l, unmerged: rules.Unmerged}
	for _, v := range f.Columns {
		size := float64(v.Size()) / float64(len(f.Kinds))
		src.rowSize, src.sizes = src.rowSize+size, append(src.sizes, size)
	}
	k := sink{columns: f.Dir.Columns(), memory: flushMemory, rowSize: src.rowSize}
	target := datafile.Target{Prefix: prefix, Changelog: rules.Unmerged, FirstSequence: f.FirstSequence}
	k.writers[dataOutput] = f.Dir.NewWriter(ctx, target, k.columns)
	files, err := k.drain(ctx, newStream(f.Dir, src, rules))
	return files[dataOutput], err
}

// bufferSource stages a layer's rows in their sorted order.
type bufferSource struct {
	ctx   context.Context
	flush *Flush
	layer
	unmerged bool
	done     int32 // rows of order
	// rowSize is the bytes of a buffered row, and sizes those of each column.
	rowSize float64
	sizes   []float64
}

func (b *bufferSource) next(st *stretch, step *Step, limit int) (bool, error) {
	rest := b.order[b.done:]
	if err := b.ctx.Err(); err != nil || len(rest) == 0 {
		return false, err
	}
	step.staged, st.ends = min(limit, stepRows(b.rowSize, flushMemory), len(rest)), st.ends[:0]
	if len(b.ends) > 0 {
		keys := 1 + sort.Search(len(b.ends)-1, func(i int) bool { return int(b.ends[i+1]-b.done) > step.staged })
		for _, end := range b.ends[:keys] {
			st.ends = append(st.ends, end-b.done)
		}
		step.staged, b.ends = int(st.ends[keys-1]), b.ends[keys:]
	}
	step.arrivals, step.rows = rest[:step.staged], make([]int32, step.staged)
	for i, at := range step.arrivals {
		step.rows[i] = b.flush.Rows[at]
	}
	st.order = column.Elements(st.order[:0], column.Span{Len: uint32(step.staged)})
	b.done, step.sizes = b.done+int32(step.staged), b.sizes
	return true, nil
}

func (b *bufferSource) load(step *Step, i int, c *staged) (*column.Vector, error) {
	f, scratch := b.flush, &c.scratch
	switch {
	case i == f.Dir.Sequence:
		for _, at := range step.arrivals {
			scratch.Int64 = append(scratch.Int64, f.FirstSequence+int64(at))
		}
		scratch.Grew(step.staged, false)
	case i == f.Dir.Kind:
		scratch.AppendRows(&column.Vector{Int32: f.Kinds}, step.rows)
	case f.Dir.Table.Folds(): // Folds append to the vector, so it cannot be a view of the buffer.
		scratch.AppendRows(f.Columns[i], step.rows)
		if !b.unmerged {
			isAdd := func(row int) bool { return !value.IsRetract(f.Kinds[step.rows[row]]) }
			return scratch, fold.Normalize(&f.Dir.Table.Columns[i], scratch, isAdd)
		}
	default:
		return c.taker.Take(f.Columns[i], step.rows), nil
	}
	return scratch, nil
}
