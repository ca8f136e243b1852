package merge

import (
	"context"
	"slices"
	"sort"
	"sync"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/fold"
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
	// Rows are the bucket's positions in the buffer, ascending. Their sequence numbers count up from FirstSequence.
	Rows          []int32
	FirstSequence int64
	// Changelog also writes every row, unmerged.
	Changelog bool
}

// sortedRun is the rows of one file or series of files. order has their positions
// in Flush.Rows, by key, and ends has the end of each key's versions in order.
type sortedRun struct{ order, ends []int32 }

var sorters = sync.Pool{New: func() any { return new(sorter) }}

// Write sorts the rows and writes them to level 0. On failure it leaves no files behind.
func (f *Flush) Write(ctx context.Context) (written Written, err error) {
	t := f.Dir.Table
	all := f.sort()
	if f.Changelog {
		if written.Changelog, err = f.writeRun(ctx, all, Rules{Unmerged: true}, t.ChangelogPrefix); err != nil {
			return Written{}, err
		}
	}
	for _, run := range f.splitIntoRuns(all) {
		files, err := f.writeRun(ctx, run, Rules{asStored: !t.Keyed()}, t.DataPrefix)
		if err != nil {
			f.Dir.Discard(ctx, append(written.Data, written.Changelog...))
			return Written{}, err
		}
		written.Data = append(written.Data, files...)
	}
	return written, nil
}

func (f *Flush) sort() (sorted sortedRun) {
	if !f.Dir.Table.Keyed() {
		return sortedRun{order: column.Elements(nil, column.Span{Len: uint32(len(f.Rows))})}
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

// splitIntoRuns keeps apart the versions of a key that cannot be folded yet; see fold.Parts.
// The nth part of each key goes to the nth run. Most tables need just one run.
func (f *Flush) splitIntoRuns(all sortedRun) (runs []sortedRun) {
	t := f.Dir.Table
	if t.InsertsFoldAnywhere() && (t.RetractsFoldAnywhere() || !slices.ContainsFunc(f.Kinds, value.IsRetract)) {
		return []sortedRun{all}
	}
	var orderedBy []*column.Vector
	for _, i := range t.Sequence {
		orderedBy = append(orderedBy, f.Columns[i])
	}
	descending := t.SequenceOrder == "descending"
	var versions []int32
	start := int32(0)
	for _, end := range all.ends {
		versions = versions[:0]
		for _, at := range all.order[start:end] {
			versions = append(versions, f.Rows[at])
		}
		slices.SortStableFunc(versions, func(a, b int32) int { return compareSequenceFields(orderedBy, descending, a, b) })
		for n, part := range fold.Parts(t, f.Columns, f.Kinds, versions) {
			if n == len(runs) {
				runs = append(runs, sortedRun{})
			}
			for _, row := range part {
				at, _ := slices.BinarySearch(f.Rows, row)
				runs[n].order = append(runs[n].order, int32(at))
			}
			runs[n].ends = append(runs[n].ends, int32(len(runs[n].order)))
		}
		start = end
	}
	return runs
}

func (f *Flush) writeRun(ctx context.Context, run sortedRun, rules Rules, prefix string) ([]*manifest.File, error) {
	src := &bufferSource{ctx: ctx, flush: f, sortedRun: run, unmerged: rules.Unmerged}
	for _, v := range f.Columns {
		size := float64(v.Size()) / float64(len(f.Kinds))
		src.rowSize += size
		src.sizes = append(src.sizes, size)
	}
	k := sink{columns: f.Dir.Columns(), memory: flushMemory, rowSize: src.rowSize}
	target := datafile.Target{Prefix: prefix, Changelog: rules.Unmerged, FirstSequence: f.FirstSequence}
	k.writers[dataOutput] = f.Dir.NewWriter(ctx, target, k.columns)
	files, err := k.drain(ctx, newStream(f.Dir, src, rules))
	return files[dataOutput], err
}

// bufferSource stages a run's rows in their sorted order.
type bufferSource struct {
	ctx   context.Context
	flush *Flush
	sortedRun
	unmerged bool
	done     int32 // how many rows of order have been staged
	// rowSize is the bytes of a buffered row, and sizes those of each column.
	rowSize float64
	sizes   []float64
}

func (b *bufferSource) next(sorted *sortedKeys, step *Step, limit int) (bool, error) {
	rest := b.order[b.done:]
	if err := b.ctx.Err(); err != nil || len(rest) == 0 {
		return false, err
	}
	step.staged = min(limit, stepRows(b.rowSize, flushMemory), len(rest))
	sorted.ends = sorted.ends[:0]
	if len(b.ends) > 0 { // End the step at the end of a key, and take at least one key.
		keys := 1 + sort.Search(len(b.ends)-1, func(i int) bool { return int(b.ends[i+1]-b.done) > step.staged })
		for _, end := range b.ends[:keys] {
			sorted.ends = append(sorted.ends, end-b.done)
		}
		step.staged = int(sorted.ends[keys-1])
		b.ends = b.ends[keys:]
	}
	step.arrivals = rest[:step.staged]
	step.rows = make([]int32, step.staged)
	for i, at := range step.arrivals {
		step.rows[i] = b.flush.Rows[at]
	}
	sorted.order = column.Elements(sorted.order[:0], column.Span{Len: uint32(step.staged)})
	b.done += int32(step.staged)
	step.sizes = b.sizes
	return true, nil
}

func (b *bufferSource) load(step *Step, i int, c *staged) (*column.Vector, error) {
	f := b.flush
	scratch := &c.scratch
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
