package merge

import (
	"context"
	"fmt"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/parquet"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/manifest"
)

// Input is a file to merge.
type Input struct {
	File *manifest.File
	// Deleted is its deletion vector, or nil.
	Deleted *roaring.Bitmap
}

// Inputs pairs files with their vectors.
func Inputs(files []*manifest.File, vectors datafile.Vectors) []Input {
	inputs := make([]Input, len(files))
	for i, f := range files {
		inputs[i] = Input{f, vectors[f.Name]}
	}
	return inputs
}

// input is a file being merged. It is opened when the merge reaches it.
type input struct {
	Input
	dir *datafile.Dir
	// origin is its place among the merge's inputs; a spill file has one in each row instead.
	origin         int32
	spilled        bool
	minKey, maxKey []value.Datum

	reader *datafile.Reader
	// keys buffers the rows from first on; those before next are staged already, and those before end wanted.
	keys, spare      []*column.Vector
	first, next, end int64
}

func newInput(dir *datafile.Dir, in Input, origin int) (*input, error) {
	opened := &input{Input: in, dir: dir, origin: int32(origin), end: in.File.Rows}
	if !dir.Table.Keyed() {
		return opened, nil
	}
	var err error
	if opened.minKey, err = value.DecodeRow(dir.Table.KeyTypes, in.File.MinKey); err == nil {
		opened.maxKey, err = value.DecodeRow(dir.Table.KeyTypes, in.File.MaxKey)
	}
	if err != nil {
		return nil, fmt.Errorf("the key range of %s: %w", in.File.Name, err)
	}
	return opened, nil
}

func newKeys(dir *datafile.Dir) (keys []*column.Vector) {
	for _, t := range dir.Table.KeyTypes {
		keys = append(keys, column.New(t))
	}
	return keys
}

// buffered is the row after the last whose key is at hand.
func (in *input) buffered() int64 {
	if in.keys == nil {
		return in.first
	}
	return in.first + int64(in.keys[0].Len)
}

// readKeys buffers the keys up to a row.
func (in *input) readKeys(upTo int64) error {
	if in.keys == nil {
		in.keys, in.spare = newKeys(in.dir), newKeys(in.dir)
	}
	from := in.buffered()
	for k, i := range in.dir.Table.Key {
		if err := in.reader.Read(i, in.keys[k], from, int(upTo-from)); err != nil {
			return err
		}
		if in.keys[k].HasNulls() {
			return in.reader.Explain(fmt.Errorf("the key column %s has a null", in.dir.Fields[i].Name))
		}
		in.keys[k].Nulls = in.keys[k].Nulls[:0]
	}
	return nil
}

// dropKeys forgets the keys before next, which may lie beyond the buffer.
func (in *input) dropKeys() {
	for k, v := range in.keys {
		in.spare[k].Reset(v.Type)
		in.spare[k].AppendRange(v, min(int(in.next-in.first), v.Len), v.Len)
	}
	in.keys, in.spare, in.first = in.spare, in.keys, in.next
}

func (in *input) isDeleted(row int64) bool {
	return in.Deleted != nil && in.Deleted.Contains(uint32(row))
}

// segment is rows of one input that a step stages: a range, or some positions.
type segment struct {
	in        *input
	first     int64
	rows      int
	positions []int64
}

// loadSegments implements source.load for files.
func loadSegments(step *Step, i int, dst *column.Vector) (*column.Vector, error) {
	for _, s := range step.segments {
		if i == s.in.dir.Origin && !s.in.spilled {
			fill(column.Extend(&dst.Int32, s.rows), s.in.origin)
			dst.Grew(s.rows, false)
			continue
		}
		if s.positions == nil {
			if err := s.in.reader.Read(i, dst, s.first, s.rows); err != nil {
				return nil, err
			}
		}
		for at := 0; at < len(s.positions); {
			n := 1
			for at+n < len(s.positions) && s.positions[at+n] == s.positions[at]+int64(n) {
				n++
			}
			if err := s.in.reader.Read(i, dst, s.positions[at], n); err != nil {
				return nil, err
			}
			at += n
		}
	}
	return dst, nil
}

func fill[T any](s []T, v T) {
	for i := range s {
		s[i] = v
	}
}

func errBadKind(step *Step) error {
	var paths []string
	for _, s := range step.segments {
		paths = append(paths, s.in.dir.Path(s.in.File.Name))
	}
	return fmt.Errorf("a row of %s has an unknown kind", strings.Join(paths, " or "))
}

// openFiles tracks a stream's open inputs. One whose keys are all staged stays
// open until its other columns have been replayed.
type openFiles struct {
	ctx      context.Context
	options  Options
	open     map[*input]bool
	finished []*input
	// finishedCost is roughly the memory that finished inputs hold.
	finishedCost int64
}

func newOpenFiles(ctx context.Context, options Options) *openFiles {
	return &openFiles{ctx: ctx, options: options, open: map[*input]bool{}}
}

func (o *openFiles) openInput(in *input) (err error) {
	if in.reader, err = in.dir.Open(o.ctx, in.File); err != nil {
		return err
	}
	if o.open[in], in.reader.Strict = true, o.options.Strict; o.options.Key == nil {
		in.reader.Ahead = 2 * maxStepRows
	}
	return nil
}

func (o *openFiles) finish(in *input) {
	if in.reader == nil {
		return
	}
	for _, i := range in.dir.Table.Key {
		in.reader.Park(i)
	}
	in.keys, in.spare = nil, nil
	o.finished = append(o.finished, in)
	o.finishedCost += footerCost(in)
}

// crowded reports whether finished inputs, and others of the given cost, hold enough memory to be replayed and closed.
func (o *openFiles) crowded(more int64) bool {
	return o != nil && o.finishedCost+more > o.options.Memory/8
}

// footerCost estimates the memory of an open file, apart from its pages.
func footerCost(in *input) int64 {
	const perColumn = 2 << 10
	return min(in.File.Size, parquet.WholeFileSize) + perColumn*int64(len(in.dir.Fields))
}

func (o *openFiles) closeFinished() {
	if o == nil {
		return
	}
	for _, in := range o.finished {
		in.reader.Close()
		in.reader = nil
		delete(o.open, in)
	}
	o.finished, o.finishedCost = o.finished[:0], 0
}

func (o *openFiles) closeAll() {
	if o == nil {
		return
	}
	for in := range o.open {
		in.reader.Close()
	}
	clear(o.open)
}

// keepOrPark lets a column's buffers stay for the next row group if they fit
// what is left of the allowance, and returns what is left then.
func (o *openFiles) keepOrPark(i int, allowance int64) int64 {
	if o == nil {
		return allowance
	}
	for _, in := range o.finished {
		in.reader.Park(i)
	}
	var held int64
	for in := range o.open {
		held += in.reader.Held(i)
	}
	if held <= allowance {
		return allowance - held
	}
	for in := range o.open {
		in.reader.Park(i)
	}
	return allowance
}
