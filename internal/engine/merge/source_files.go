package merge

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/schema"
)

// minKeyRead keeps an input with a small share of the rows from reading them one by one.
const minKeyRead = 256

var errUnsorted = errors.New("its keys are not in order, or not within the range that its manifest gives")

// fileSource merges the keys of sorted files.
//
// A step takes one or more rounds. In a round, every open file offers its share of the rows that the step still wants.
// The least of the last keys on offer is the bound. No file can have a key up to the bound beyond what it has offered,
// so the round takes all rows up to there. If A offers 1 4 9 and B offers 2 4 6, the bound is 6, and 9 is left for later.
type fileSource struct {
	files   *openFiles
	types   []schema.Type
	waiting []*input // by first key
	active  []*input // open, with rows left

	early    []int // the columns that every step reads
	isNested bool  // whether any column is
	fetcher  fetcher

	sorter sorter
	bound  []value.Datum
	fence  fence
}

// Options are what a merge needs besides its files and rules.
type Options struct {
	// Memory bounds the merge's buffers. More files than fit are merged in passes, through temporary files.
	Memory int64
	// Columns are those that will be read; nil is all.
	Columns []int
	// Key limits the merge to one key, of which it reads only the pages.
	Key []value.Datum
	// Strict fails on a value that overflows a column's new type.
	Strict bool

	keys    keyLimits
	oneCore bool
	// usesWideSlot makes the merge wait for wideSlot. Only rewrites do, since the caller of a read could keep the slot for ever.
	usesWideSlot bool
	// leastCopied is the fewest bytes of untouched rows that are copied. If it is zero, nothing is copied.
	leastCopied int64
}

// Open merges files of one bucket, given newest first. The context governs the stream's life.
func Open(ctx context.Context, dir *datafile.Dir, files []Input, rules Rules, options Options) (*Stream, error) {
	var inputs []*input
	var levels []int
	for origin, f := range slices.Concat(files, rules.Above) {
		in, err := newInput(dir, f, origin)
		if err != nil {
			return nil, err
		}
		inputs = append(inputs, in)
		levels = append(levels, f.File.Level)
		rules.hasRetracts = rules.hasRetracts || f.File.MayHoldRetracts()
	}
	above := inputs[len(files):]
	inputs = slices.Clip(inputs[:len(files)]) // reduce appends to it
	passes := spiller{dir: dir, rules: rules, options: options}
	passes.options.keys.cutAfter = nil
	inputs, err := passes.reduce(ctx, inputs)
	if err != nil {
		passes.cleanUp()
		return nil, err
	}
	for _, in := range inputs {
		if rules.passesOn(in) {
			in.allowCopies(options.leastCopied)
		}
	}
	s := openInputs(ctx, dir, inputs, rules, options)
	s.sorted.levels = levels
	s.cleanUp = passes.cleanUp
	if rules.LeavesLevel0 && len(above) > 0 {
		s.lookup = newLookup(s, above)
	}
	return s, nil
}

func openInputs(ctx context.Context, dir *datafile.Dir, inputs []*input, rules Rules, options Options) *Stream {
	src := &fileSource{files: newOpenFiles(ctx, options), types: dir.Table.KeyTypes, early: rules.earlyColumns(dir), fetcher: newFetcher()}
	src.isNested = slices.ContainsFunc(dir.Fields, func(f schema.Field) bool { return f.Type.Kind.IsNested() })
	src.waiting = slices.SortedStableFunc(slices.Values(inputs), func(a, b *input) int {
		return value.CompareAll(src.types, a.minKey, b.minKey)
	})
	s := newStream(dir, src, rules)
	s.files = src.files
	s.sorted.keys = newKeys(dir)
	return s
}

func (f *fileSource) load(step *Step, i int, c *staged) (*column.Vector, error) {
	return loadSegments(step, i, &c.scratch)
}

func (f *fileSource) next(sorted *sortedKeys, step *Step, limit int) (bool, error) {
	if err := f.files.ctx.Err(); err != nil {
		return false, err
	}
	if f.isNested {
		limit = min(limit, maxNestedStepRows)
	}
	var touched []*input // the inputs that give rows to this step
	var endedCost int64  // the memory of the inputs that end in this step
	keys := 0
	for len(f.active)+len(f.waiting) > 0 && !f.fence.reached {
		isFull := keys >= limit-limit/4 // The last quarter is not worth a round.
		if isFull || keys > 0 && f.files.crowded(endedCost) {
			break
		}
		var err error
		if limit, err = f.findBound(limit, keys); err != nil {
			return false, err
		}
		f.checkFence()
		for _, in := range f.active {
			taken, err := f.advance(in)
			if err != nil {
				return false, err
			}
			keys += int(taken)
			if taken > 0 && in.next-taken == in.first {
				touched = append(touched, in)
			}
			if in.next == in.end {
				endedCost += footerCost(in)
			}
		}
		f.dropEnded()
	}
	if len(touched) == 0 {
		return false, nil
	}
	return true, f.stage(sorted, step, touched)
}

func (f *fileSource) dropEnded() {
	f.active = slices.DeleteFunc(f.active, func(in *input) bool { return in.next == in.end })
}

// findBound sets the bound for the rest of a step, opening the files that it
// reaches. It returns the step's limit, which wide rows lower.
func (f *fileSource) findBound(limit, staged int) (int, error) {
	for {
		var totalRows int64
		for _, in := range f.active {
			totalRows += in.File.Rows
			limit = min(limit, stepRows(in.reader.RowSize(), f.files.options.Memory))
		}
		var least *input
		var leastRow int
		for _, in := range f.active {
			// Three quarters of the rows are shared out by the size of the files, and one quarter evenly.
			share := 0.75*float64(in.File.Rows)/float64(totalRows) + 0.25/float64(len(f.active))
			upTo := min(in.next+1+int64(share*float64(max(limit-staged-1, 0))), in.end)
			if in.buffered() < upTo {
				if err := f.fetchEarly(in, upTo); err != nil {
					return 0, err
				}
				if err := in.readKeys(min(max(upTo, in.buffered()+minKeyRead), in.end)); err != nil {
					return 0, err
				}
			}
			if row := int(upTo - 1 - in.first); least == nil || column.CompareRows(in.keys, row, least.keys, leastRow) < 0 {
				least, leastRow = in, row
			}
		}
		if least != nil {
			f.bound = column.Datums(f.bound, least.keys, leastRow)
		}
		if len(f.waiting) == 0 || least != nil && value.CompareAll(f.types, f.waiting[0].minKey, f.bound) > 0 {
			return limit, nil
		}
		if err := f.openNext(); err != nil {
			return 0, err
		}
	}
}

func (f *fileSource) openNext() error {
	in := f.waiting[0]
	f.waiting = f.waiting[1:]
	if err := f.files.openInput(in); err != nil {
		return err
	}
	if only := f.files.options.Key; only != nil {
		found, err := in.seekKey(only)
		if err != nil {
			return err
		}
		in.end = in.next
		if found {
			in.end++
			in.dropKeys()
		}
	}
	if from := f.files.options.keys.from; from != nil {
		if _, err := in.seekKey(from); err != nil {
			return err
		}
		in.dropKeys()
	}
	if in.next == in.end {
		f.files.finish(in)
	} else {
		f.active = append(f.active, in)
	}
	return nil
}

// advance takes an input's rows up to the bound, and returns their number.
func (f *fileSource) advance(in *input) (int64, error) {
	// Only in a spill file can a key go on beyond the buffer.
	for in.spilled && in.buffered() < in.end && column.CompareTo(in.keys, in.keys[0].Len-1, f.bound) <= 0 {
		if err := in.readKeys(min(in.buffered()+minKeyRead, in.end)); err != nil {
			return 0, err
		}
	}
	from := int(in.next - in.first)
	taken := int64(sort.Search(int(min(in.buffered(), in.end)-in.next), func(i int) bool { return f.isBeyond(in, from+i) }))
	if taken == 0 && !f.isBeyond(in, from) {
		taken = 1 // Keys out of order misled the search; stage will say so.
	}
	in.next += taken
	return taken, nil
}

// stage lays the taken keys end to end, and sorts them.
func (f *fileSource) stage(sorted *sortedKeys, step *Step, touched []*input) error {
	for _, v := range sorted.keys {
		v.Reset(v.Type)
	}
	for _, in := range touched {
		rows := int(in.next - in.first)
		for k, v := range sorted.keys {
			v.AppendRange(in.keys[k], 0, rows)
		}
		step.segments = append(step.segments, segment{in: in, first: in.first, rows: rows})
		step.staged += rows
	}
	f.sorter.load(sorted.keys, step.staged)
	live := f.sorter.entries[:0]
	rest := f.sorter.entries
	for _, s := range step.segments {
		if err := f.checkOrder(s, rest[:s.rows]); err != nil {
			return err
		}
		live = appendLive(live, rest[:s.rows], s)
		rest = rest[s.rows:]
		s.in.dropKeys()
		if s.in.next == s.in.end {
			f.files.finish(s.in)
		}
	}
	f.sorter.entries = live
	f.sorter.sort()
	sorted.order, sorted.ends = f.sorter.group(sorted.order, sorted.ends)

	origins, err := loadSegments(step, touched[0].dir.Origin, &column.Vector{Layout: value.Width32, Int32: sorted.origins[:0]})
	if err == nil {
		sorted.origins = origins.Int32
	}
	return err
}

// checkOrder fails if a segment's keys do not ascend, or leave their file's key range.
// Without that check, a merge would turn a damaged file into one that looks sound.
func (f *fileSource) checkOrder(s segment, entries []entry) error {
	in := s.in
	last := s.rows - 1
	ordered := column.CompareTo(in.keys, 0, in.minKey) >= 0 && column.CompareTo(in.keys, last, in.maxKey) <= 0
	for i := 1; i < len(entries) && ordered && !in.spilled; i++ {
		ordered = f.sorter.less(&entries[i-1], &entries[i])
	}
	if ordered && in.next < in.end {
		if in.buffered() == in.next {
			if err := in.readKeys(min(in.next+minKeyRead, in.end)); err != nil {
				return err
			}
		}
		ordered = column.CompareRows(in.keys, last, in.keys, last+1) < 0
	}
	if !ordered {
		return in.reader.Explain(fmt.Errorf("near row %d, %w", s.first, errUnsorted))
	}
	return nil
}

// appendLive appends the entries of a segment's rows to live, but for those of deleted rows.
// live may end where entries starts, or earlier in the same array.
func appendLive[T any](live, entries []T, s segment) []T {
	from := 0
	if s.in.Deleted != nil {
		deleted := s.in.Deleted.Iterator()
		for deleted.AdvanceIfNeeded(uint32(s.first)); deleted.HasNext(); {
			at := int(int64(deleted.Next()) - s.first)
			if at >= len(entries) {
				break
			}
			live = append(live, entries[from:at]...)
			from = at + 1
		}
	}
	return append(live, entries[from:]...)
}
